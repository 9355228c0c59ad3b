"""`qgfem compare`."""

import argparse
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from . import launch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", type=Path, nargs="+", metavar="RUN", help="the folder of a run or of an ensemble"
    )
    parser.add_argument(
        "--reference",
        required=True,
        help="case1, case2 or case2-long, which come with qgfem, or a run's folder",
    )
    parser.add_argument(
        "--odd",
        action="store_true",
        help="score only the part of each mean that is odd in y, which is less noisy",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("runs/comparison"),
        metavar="DIR",
        help="the folder for the table and the picture (default: runs/comparison)",
    )


def execute(args: argparse.Namespace) -> int:
    from qgfem.plotting import comparison, labels

    if launch.rank() > 0:
        return 0
    table = comparison.compare(args.runs, args.reference, odd=args.odd, out=args.out)
    shown = table.astype(object).fillna("").apply(lambda column: column.map(partial(_cell, column.name)))
    shown = shown.rename(lambda name: labels.one_line(name, 200)).rename_axis(None)
    print(shown.T.to_string(line_width=shutil.get_terminal_size((110, 24)).columns))
    print(f"Wrote {args.out / comparison.TABLE} and {args.out / comparison.FIGURE}")
    return 0


def _cell(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return format(value, ".2%" if name.startswith("error") else ",.0f" if 1e3 <= value < 1e7 else ".4g")
