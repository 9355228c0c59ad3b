"""Still pictures of a run. Each takes its folder, and returns the file that it drew."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qgfem.analysis.results import Run, open_run
from qgfem.errors import InputError, argument
from qgfem.output.layout import OVERVIEW
from qgfem.plotting import labels
from qgfem.plotting.choosing import check_variable, open_with, state_at
from qgfem.plotting.curves import CURVES_HEIGHT, draw_curves, quantities
from qgfem.plotting.maps import Maps
from qgfem.plotting.page import HEADER, Page, house_style
from qgfem.plotting.scales import Limits
from qgfem.plotting.thinned import open_thinned

if TYPE_CHECKING:
    import xarray as xr


def overview(path: str | Path, target: Path | None = None) -> Path:
    """The mean flow and q of each layer, or else their last state, above the enstrophy against time."""
    run = open_thinned(path)
    if run.mean is not None:
        subject = labels.window(run.mean)
    else:
        subject = f"last state, {labels.moment(run.fields, float(run.fields['time'].values))} (no time mean)"
    return _draw(run, run.fields, subject, None, ["enstrophy"], target or run.path / OVERVIEW)


def means(path: str | Path, target: Path, field: str | None = None, limits: Limits = None) -> Path:
    """The time mean of `field`, by default of the flow and q."""
    run = open_with(path, field)
    with run.fields:
        if run.mean is None:
            raise InputError(f"{run.path} has no means: resume it past time.average_from, or plot a snapshot")
        return _draw(run, run.mean, labels.window(run.mean), field, [], target, limits)


def snapshot(
    path: str | Path,
    target: Path,
    field: str | None = None,
    time: float | str | None = None,
    limits: Limits = None,
) -> Path:
    """The stored state nearest to `time`, by default the last."""
    run = open_with(path, field)
    with run.fields:
        state = state_at(run, time)
        return _draw(
            run, state, labels.moment(state, run.fields["time"].values[-1]), field, [], target, limits
        )


def series(path: str | Path, target: Path) -> Path:
    """Every diagnostic against time."""
    run = open_run(path)
    with run.fields, house_style():
        if not run.diagnostics.sizes["time"]:
            raise InputError(f"{run.path} has no diagnostics yet: let the run go on, or resume it")
        names = list(quantities(run))
        page = Page(10, HEADER + len(names) * CURVES_HEIGHT, labels.heading(run.fields, "diagnostics"))
        _add_curves(page, HEADER, run, names)
        return page.save(target)


def _draw(
    run: Run,
    state: xr.Dataset,
    subject: str,
    field: str | None,
    curves: Sequence[str],
    target: Path,
    limits: Limits = None,
) -> Path:
    if field is not None:
        check_variable(state, field)
    elif limits is not None:
        raise InputError(f"colour limits suit only one field: choose it with {argument('field')}")
    with house_style():
        maps = Maps(state, [field] if field else labels.default_fields(state, state.attrs))
        page = Page(maps.width, maps.height + len(curves) * CURVES_HEIGHT, labels.heading(state, subject))
        maps.place(page)
        maps.draw(state, limits=limits)
        _add_curves(page, maps.height, run, curves)
        return page.save(target)


def _add_curves(page: Page, top: float, run: Run, names: Sequence[str]) -> None:
    for row, name in enumerate(names):
        axes = page.panel(0.8, top + row * CURVES_HEIGHT + 0.35, page.width - 1.9, CURVES_HEIGHT - 0.9)
        draw_curves(axes, run, name)
