"""Runs scored against a reference: errors of the mean fields, statistics, and cost."""

import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from qgfem.analysis import climate, geometry
from qgfem.analysis.climate import Climate
from qgfem.analysis.resample import resample
from qgfem.case.messages import time_text
from qgfem.data.sameness import other_physics
from qgfem.errors import InputError, argument
from qgfem.output.members import holds_ensemble

log = logging.getLogger("qgfem")

NOISE, SPREAD = "noise floor", "standard error"
_FIELDS = ("psi", "q", "q_filtered")
_OTHER_COAST = 0.1  # of the area: two meshes of one coastline differ by less

type Folder = str | os.PathLike[str]
type Fields = dict[str, np.ndarray]  # by layer, at the reference's points


class Scores(NamedTuple):
    table: pd.DataFrame
    reference: xr.Dataset  # its mean
    fields: dict[str, Fields]  # of each row


def score(runs: Folder | Iterable[Folder], reference: Folder, odd: bool) -> Scores:
    truth = climate.of_reference(reference)
    if odd and not geometry.is_rectangle(truth.mean):
        raise InputError(f"the odd part needs a reference on a rectangle: leave out {argument('odd', True)}")
    groups: dict[str, list[Climate]] = {}
    for name, path in _named(runs, (truth.name, NOISE)).items():
        groups |= (
            climate.of_ensemble(path, name) if holds_ensemble(path) else {name: [climate.of_run(path, name)]}
        )
    for first, *_ in groups.values():
        _refuse_another_ocean(first, truth)
    for first, *_ in groups.values():
        _remark_on_window(first, truth)

    fields = {truth.name: _on_reference(truth.mean, truth.mean, odd)}
    exact, areas = fields[truth.name], geometry.areas(truth.mean)
    rows = {truth.name: _row(truth, truth, {})}
    if truth.halves:
        before, after = (_on_reference(half, truth.mean, odd) for half in truth.halves)
        rows[NOISE] = _errors(before, after, exact, areas) | _noise_of_statistics(truth)
    columns: dict[str, Any] = {}
    for name, group in groups.items():
        means = [_on_reference(member.mean, truth.mean, odd) for member in group]
        fields[name] = {field: np.mean([mean[field] for mean in means], axis=0) for field in _FIELDS}
        own = [
            _row(x, truth, _errors(mean, exact, exact, areas)) for x, mean in zip(group, means, strict=True)
        ]
        rows |= _of_members(name, own) if len(own) > 1 else {name: own[0]}
        columns |= rows[name]
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="run"), list(columns))
    counts = dict.fromkeys({"unknowns", "ranks", "members"} & set(columns), "Int64")
    return Scores(table.astype(counts), truth.mean, fields)


def _of_members(name: str, rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The mean of each member's own scores, and its standard error."""
    table = pd.DataFrame(rows).select_dtypes(float).drop(columns=["average_from", "average_to"])
    return {
        name: rows[0] | table.mean().to_dict() | {"members": len(rows)},
        f"{name} {SPREAD}": table.sem().to_dict(),
    }


def _named(runs: Folder | Iterable[Folder], taken: tuple[str, ...]) -> dict[str, Path]:
    """Each folder by its own name, or by its path where that is not enough."""
    paths = list(dict.fromkeys(map(Path, [runs] if isinstance(runs, str | os.PathLike) else runs)))
    if not paths:
        raise InputError("there is nothing to compare: give the folder of at least one run")
    names = [Path(os.path.abspath(path)).name for path in paths]
    if len(set(names)) < len(names):
        names = list(map(str, paths))
    # A spreadsheet would take a name with these first letters for a formula.
    return {
        f"./{name}" if name in taken or name.lstrip().startswith(tuple("=+-@")) else name: path
        for name, path in zip(names, paths, strict=True)
    }


def _refuse_another_ocean(run: Climate, truth: Climate) -> None:
    causes = other_physics(run.case, truth.case, geometry.probe(truth.mean))
    own, wanted = geometry.outline(run.mean), geometry.outline(truth.mean)
    boxes = all(math.isclose(shape.area, shape.envelope.area) for shape in (own, wanted))
    if own.symmetric_difference(wanted).area > (1e-6 if boxes else _OTHER_COAST) * wanted.area:
        causes.append("its basin has another shape")
    if causes:
        raise InputError(
            f"{run.name} has other physics than the {truth.name}: {', '.join(causes)}; "
            "choose a reference of the same case"
        )


def _remark_on_window(run: Climate, truth: Climate) -> None:
    (start, end), (their_start, their_end) = run.window, truth.window
    remarks = []
    if end - start < (1 - 1e-6) * (their_end - their_start):
        remarks.append("cover a shorter window, so they are noisier")
    if start < their_start:
        remarks.append("start sooner, perhaps during the spin-up")
    if remarks:
        si = run.mean["x"].attrs["units"] == "m"
        own, theirs = (" to ".join(time_text(t, si) for t in x.window) for x in (run, truth))
        log.warning(
            f"The means of {run.name} {', and '.join(remarks)}: t = {own}, "
            f"against the {truth.name}'s {theirs}."
        )


def _on_reference(mean: xr.Dataset, reference: xr.Dataset, odd: bool) -> Fields:
    x, y = geometry.points(reference)
    fields = {name: resample(mean[name], mean, x, y).reshape(-1, *x.shape) for name in _FIELDS}
    return {name: (f - f[:, ::-1]) / 2 for name, f in fields.items()} if odd else fields


def _errors(a: Fields, b: Fields, scale: Fields, areas: np.ndarray) -> dict[str, float]:
    """‖a − b‖ / ‖scale‖ in L², which has no value for a layer at rest."""
    errors = {}
    for name in _FIELDS:
        for k, (gap, size) in enumerate(zip(a[name] - b[name], scale[name], strict=True), 1):
            errors[f"error_{name}_{k}"] = math.sqrt(
                np.vdot(areas, gap**2) / (np.vdot(areas, size**2) or math.nan)
            )
    return errors


def _row(run: Climate, truth: Climate, errors: dict[str, float]) -> dict[str, Any]:
    case, summary = run.case, run.summary
    statistics = _statistics(run, *run.window)
    for name, means in summary["means"].items():  # summed at every step, so better than the samples'
        statistics |= {f"{name}_{k}": mean for k, mean in enumerate(means, 1)}
    return {
        "discretization": case.space.discretization,
        "unknowns": run.mean["psi"][0].size,
        "filter": case.filter.indicator or case.filter.kind,
        "alpha": None if case.filter.kind == "none" else case.filter.alpha,
        "scheme": case.time.scheme,
        **dict(zip(("average_from", "average_to"), run.window, strict=True)),
        **errors,
        **statistics,
        "seconds": summary["steps"] * summary["seconds_per_step"],
        "ranks": summary["ranks_used"],
        "speed_up": _cost(truth) / _cost(run),
    }


def _cost(run: Climate) -> float:
    """Core seconds for a unit of model time."""
    summary = run.summary
    return summary["ranks_used"] * summary["steps"] * summary["seconds_per_step"] / summary["time"]


def _statistics(run: Climate, start: float, end: float) -> dict[str, float]:
    samples = run.diagnostics.to_pandas().loc[start:end]  # type: ignore[misc]
    layers = range(1, run.case.layers + 1)
    found: dict[str, float] = {}
    for k in layers:
        series = samples[f"enstrophy_{k}"]
        found |= {f"enstrophy_{k}": series.mean(), f"enstrophy_{k}_min": series.min()}
        found |= {f"enstrophy_{k}_max": series.max()}
    return found | {
        name: samples[name].mean() for name in (*(f"kinetic_energy_{k}" for k in layers), "energy")
    }


def _noise_of_statistics(truth: Climate) -> dict[str, float]:
    start, end = truth.window
    first, second = (
        _statistics(truth, *half) for half in ((start, (start + end) / 2), ((start + end) / 2, end))
    )
    return {name: abs(first[name] - second[name]) for name in first}
