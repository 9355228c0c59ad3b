"""The scores of some runs, with the picture of their fields."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from qgfem.analysis.scores import Folder, score
from qgfem.errors import InputError, argument
from qgfem.output.files import staged, writing
from qgfem.plotting.gallery import gallery

TABLE, FIGURE = "comparison.csv", "comparison.png"


def compare(
    runs: Folder | Iterable[Folder], reference: Folder, *, odd: bool = False, out: Folder | None = None
) -> pd.DataFrame:
    """Score the time means of some runs against those of a reference.

    `reference` is a run's folder, or "case1", "case2" or "case2-long", which come with qgfem.
    The table has a row for the reference, one for the noise floor of a DNS, and one for each run.
    Each setting of an ensemble has two: the mean of its members' scores, and its standard error.
    `odd` scores only the part of each mean field that is odd about the basin's middle latitude.
    The folder `out` gets the table as comparison.csv, and the fields as comparison.png.
    """
    if out is not None and os.path.exists(out) and not os.path.isdir(out):
        raise InputError(f"{out} is a file, not a folder: choose another {argument('out')}")
    table, mean, fields = score(runs, reference, odd)
    if out is not None:
        with writing(Path(out)):
            Path(out).mkdir(parents=True, exist_ok=True)
        with staged(Path(out) / TABLE) as temporary:
            table.to_csv(temporary, errors="replace")
        gallery(mean, fields, table, odd, Path(out) / FIGURE)
    return table
