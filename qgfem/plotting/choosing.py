"""The field and the time that a picture shows."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qgfem.analysis import geometry
from qgfem.analysis.results import Run, open_run
from qgfem.case.messages import plain
from qgfem.case.values import duration_in, is_list
from qgfem.errors import InputError, argument
from qgfem.forms.statistics import DERIVABLE
from qgfem.plotting import labels

if TYPE_CHECKING:
    import xarray as xr

type Window = Sequence[float | str] | None  # a first and a last time


def open_with(path: str | Path, field: str | None) -> Run:
    return open_run(path, extra=[field] if field in DERIVABLE else [])


def check_variable(dataset: xr.Dataset, name: str) -> None:
    if name not in (known := geometry.field_names(dataset)):
        choices = ", ".join(dict.fromkeys([*known, *DERIVABLE]))
        raise InputError(
            f"this run has no {plain(name)} for this picture: choose {argument('field')} from {choices}"
        )


def seconds(run: Run, time: float | str, option: str = "time", times: np.ndarray | None = None) -> float:
    """A model time within `times`, by default those of the stored states. In SI cases it may have a unit."""
    times, si = _times(run) if times is None else times, labels.is_si(run.fields)
    unit = labels.time_unit(run.fields, times[-1])
    name, choices = argument(option).rstrip("="), f"{times[0] / unit.size:.5g} to {unit.amount(times[-1])}"
    try:
        value = duration_in(time, si)
    except ValueError as error:
        raise InputError(f"{name}: {str(error).partition(';')[0]}; choose from {choices}") from None
    slack = 1e-3 * times[-1]  # for a time that was typed with few digits
    if not times[0] - slack <= value <= times[-1] + slack:
        raise InputError(f"{name} {plain(time)} is outside this run: choose from {choices}")
    return value


def state_at(run: Run, time: float | str | None) -> xr.Dataset:
    """The stored state nearest to `time`, by default the last."""
    times = _times(run)
    return run.fields.isel(time=-1 if time is None else np.abs(times - seconds(run, time)).argmin()).load()


def ends(run: Run, window: Sequence[float | str], times: np.ndarray) -> list[float]:
    """The two model times of a window within `times`."""
    if not is_list(window) or len(window) != 2:
        raise InputError(f"{argument('window').rstrip('=')} needs two times: give the first and the last")
    return [seconds(run, time, "window", times) for time in window]


def span(run: Run, window: Window) -> slice | None:
    """The window in model time."""
    times, name = _times(run), argument("window").rstrip("=")
    if window is None:
        return None
    start, end = ends(run, window, times)
    slack = 1e-9 * times[-1]  # a stored time may be a rounding error away from the one that was typed
    if not ((start - slack <= times) & (times <= end + slack)).any():
        raise InputError(f"{name} holds no stored state: give a longer one, with its earlier time first")
    return slice(start - slack, end + slack)


def _times(run: Run) -> np.ndarray:
    if not run.fields.sizes["time"]:
        raise InputError(f"{run.path} has no fields yet: let the run go on, or resume it")
    return run.fields["time"].values
