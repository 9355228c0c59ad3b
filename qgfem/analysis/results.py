"""A run's folder, opened in xarray."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qgfem.errors import InputError
from qgfem.output import holds_run, layout
from qgfem.output.series_csv import read_table


@dataclass(frozen=True, eq=False)
class Run:
    """The results of a run, as they stood when it was opened."""

    path: Path
    #: q, q_filtered and psi at each output time, read from the disk on demand.
    fields: xr.Dataset = field(repr=False)
    #: Their time means, or None if the run has none.
    mean: xr.Dataset | None = field(repr=False)
    #: The columns of diagnostics.csv, over time.
    diagnostics: xr.Dataset = field(repr=False)
    #: summary.json; empty if the run has not written it yet.
    summary: dict[str, Any] = field(repr=False)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open the folder of a run, which may be finished, stopped or still going."""
    folder = Path(path if os.path.exists(path) else os.path.expanduser(path))
    if not os.path.isfile(folder / layout.FIELDS):
        if holds_run(folder):
            raise InputError(f"the run in {folder} has no {layout.FIELDS}: resume it, or run it again")
        raise InputError(f"{folder} holds no run: give the folder that `qgfem run` wrote, such as runs/case1")
    summary = _summary(folder / layout.SUMMARY)
    mean = None
    if (folder / layout.MEAN).exists():
        with _dataset(folder / layout.MEAN) as dataset:
            mean = dataset.load()
    with _reading(folder / layout.DIAGNOSTICS):
        columns, rows, _ = read_table(folder / layout.DIAGNOSTICS)
    columns = columns or ["time"]
    table = np.reshape(rows, (len(rows), len(columns)))
    diagnostics = xr.Dataset({name: ("time", values) for name, values in zip(columns, table.T, strict=True)})
    fields = _dataset(folder / layout.FIELDS)
    # The file's reference date is only for CF's sake.
    unit = "1" if fields["x"].attrs["units"] == "1" else "s"
    for series in (fields, diagnostics):
        series["time"].attrs = {"long_name": "model time", "units": unit, "axis": "T"}
    return Run(folder, fields, mean, diagnostics, summary)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from error
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged, or not qgfem's: restore a copy, or run again") from error


def _dataset(path: Path) -> xr.Dataset:
    with _reading(path):
        source = str(path.absolute())  # or xarray would expand a folder that is really called ~
        engine = "netcdf4" if source.isprintable() else "scipy"  # netCDF4 takes only UTF-8 paths
        dataset = xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False)
        layout.check_format(dataset.attrs["qgfem_format"], path)
        return dataset


def _summary(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with _reading(path):
        summary = json.loads(path.read_bytes())
        layout.check_format(summary["format"], path)
        return summary
