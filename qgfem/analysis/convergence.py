"""Errors against the mesh size or the step: their rates, as a table and a CSV file."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

type Row = dict[str, float]


def with_rates(rows: Sequence[Row], size: str) -> list[Row]:
    """Put beside each column named error_… its order since the row before. `size` is the refined one."""
    rated = []
    for before, row in zip([None, *rows], rows, strict=False):
        rated.append({name: value for name, value in row.items() if not name.startswith("error_")})
        for name in (name for name in row if name.startswith("error_")):
            known = before and before[name] > 0 and row[name] > 0
            rate = (
                math.log(before[name] / row[name], before[size] / row[size]) if before and known else math.nan
            )
            rated[-1] |= {name: row[name], name.replace("error", "rate"): rate}
    return rated


def as_text(rows: Sequence[Row]) -> str:
    def cell(name: str, value: float) -> str:
        return (
            ""
            if math.isnan(value)
            else format(value, {"error": ".3e", "rate": ".2f"}.get(name.split("_")[0], ".4g"))
        )

    titles = ["rate" if name.startswith("rate") else name.removeprefix("error_") for name in rows[0]]
    table = [titles, *([cell(*item) for item in row.items()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in table)


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(
            {name: "" if math.isnan(value) else value for name, value in row.items()} for row in rows
        )
