"""The field and the time that a picture shows."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qgfem.analysis.results import Run, open_run
from qgfem.case.messages import plain
from qgfem.case.values import duration_in
from qgfem.errors import InputError
from qgfem.forms.statistics import DERIVABLE
from qgfem.plotting import labels

if TYPE_CHECKING:
    import xarray as xr


def open_with(path: str | Path, field: str | None) -> Run:
    return open_run(path, extra=[field] if field in DERIVABLE else [])


def check_variable(dataset: xr.Dataset, name: str) -> None:
    known = [str(key) for key, x in dataset.items() if "layer" in x.dims and key != "depth"]
    if name not in known:
        choices = ", ".join(dict.fromkeys([*known, *DERIVABLE]))
        raise InputError(f"this run has no {plain(name)} to draw there: choose --field from {choices}")


def seconds(run: Run, time: float | str) -> float:
    """A model time within the run, which in SI cases may have a unit."""
    times, si = run.fields["time"].values, labels.is_si(run.fields)
    unit = labels.time_unit(run.fields, times[-1])
    span = f"{times[0] / unit.size:.5g} to {unit.amount(times[-1])}"
    try:
        value = duration_in(time, si)
    except ValueError as error:
        raise InputError(f"--time: {str(error).partition(';')[0]}; choose from {span}") from None
    slack = 1e-3 * times[-1]  # for a time that was typed with few digits
    if not times[0] - slack <= value <= times[-1] + slack:
        raise InputError(f"--time {plain(time)} is outside this run: choose from {span}")
    return value


def state_at(run: Run, time: float | str | None) -> xr.Dataset:
    """The stored state nearest to `time`, by default the last."""
    times = run.fields["time"].values
    if not len(times):
        raise InputError(f"{run.path} has no fields yet: let the run go on, or resume it")
    return run.fields.isel(time=-1 if time is None else np.abs(times - seconds(run, time)).argmin()).load()
