"""A table with one line for each time."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from qgfem.errors import InputError, QgfemError, SolutionError
from qgfem.output.files import appending, replacing, writing


def read_table(path: Path) -> tuple[list[str], list[list[float]], list[int]]:
    """The columns, the whole rows, and the offsets where the header and each row end.

    A missing file has none of them. What follows the last whole row is a write that was cut short.
    """
    if not path.exists():
        return [], [], []
    header, *lines = path.read_bytes().splitlines(keepends=True) or [b""]
    columns = next(csv.reader([header.decode("utf-8-sig", "replace").strip("\0")]), [])
    if not columns:
        return [], [], []
    damaged = InputError(f"{path} is damaged, or was saved by another program: restore it, or move it away")
    if "time" not in columns:
        raise damaged
    rows, ends = [], [len(header)]
    for line in lines:
        if not line.endswith(b"\n") or b"\0" in line or line.isspace():
            break
        try:
            row = [float(value) for value in line.split(b",")]
        except ValueError:
            raise damaged from None
        if len(row) != len(columns):
            raise damaged
        rows.append(row)
        ends.append(ends[-1] + len(line))
    return columns, rows, ends


class CsvSeries:
    """The file as it stands, ready for more rows. It appears with its first row."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._columns, rows, self._ends = read_table(path)
        self._times = [row[self._columns.index("time")] for row in rows]

    def append(self, row: Mapping[str, float]) -> None:
        if self._times and row["time"] == self._times[-1]:
            return
        for name, value in row.items():
            if not math.isfinite(value):
                raise SolutionError(f"{name} is not finite at t = {row['time']:g}: try a smaller time.dt")
        if not self._columns:
            header = _header(row)
            with replacing(self.path) as file:
                file.write(header)
            self._columns, self._ends = list(row), [len(header)]
        if set(row) != set(self._columns):
            raise QgfemError(f"{self.path} has other columns than this run writes: move it away, and resume")
        line = (",".join([repr(float(row[name])) for name in self._columns]) + "\n").encode()
        with appending(self.path, self._ends[-1]) as file:
            file.write(line)
        self._times.append(row["time"])
        self._ends.append(self._ends[-1] + len(line))

    def cut(self, time: float) -> None:
        """Drop the rows after `time`, and a torn last line."""
        if self._columns:
            count = sum(stored <= time for stored in self._times)
            del self._times[count:], self._ends[count + 1 :]
            with writing(self.path):
                os.truncate(self.path, self._ends[-1])


def _header(names: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(names)
    return text.getvalue().encode(errors="replace")
