"""The time means of a sweep against a key that it varies, with their standard errors."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from qgfem.analysis.climate import Climate, finished_runs, of_run
from qgfem.case.messages import plain
from qgfem.errors import InputError, argument
from qgfem.output import members
from qgfem.plotting import labels
from qgfem.plotting.curves import logarithmic_x
from qgfem.plotting.page import HEADER, MIN_WIDTH, Page, house_style

_BATCHES = 5  # the parts of a single run's window
_ACROSS, _DOWN = 3.9, 3.0  # inches for a panel


def sweep(path: str | Path, target: Path, field: str | None = None, against: str | None = None) -> Path:
    """A panel for each layer of each mean, or only of `field`. The other varied keys give separate curves."""
    folder = Path(path).expanduser()
    if not members.holds_ensemble(folder):
        raise InputError(f"{folder} holds no sweep: give a folder that `qgfem run --vary` wrote")
    vary = members.read_record(folder)[0]["vary"]
    if not vary:
        raise InputError(f"the ensemble in {folder} varies no key: draw one of its runs, or compare it")
    key = max(vary, key=lambda name: len(vary[name])) if against is None else against
    if key not in vary:
        choices = f"choose {argument('against')} from {', '.join(vary)}"
        raise InputError(f"this sweep does not vary {plain(key)}: {choices}")
    rows = []
    for entry in finished_runs(folder):
        run = of_run(folder / entry.folder, entry.folder)
        curve = ", ".join(f"{name} = {value}" for name, value in entry.keys.items() if name != key)
        place = vary[key].index(entry.keys[key])
        for name, means in run.summary["means"].items():
            for layer, mean in enumerate(means, 1):
                rows.append((name, layer, curve, place, mean, _batch_error(run, f"{name}_{layer}")))
    table = pd.DataFrame(rows, columns=["name", "layer", "curve", "place", "mean", "error"])
    names = list(table["name"].unique())
    if field is not None and field not in names:
        raise InputError(
            f"this sweep has no mean of {plain(field)}: choose {argument('field')} from {', '.join(names)}"
        )
    names = [field] if field else names
    points = table.groupby(["name", "layer", "curve", "place"], sort=False).agg(
        mean=("mean", "mean"), error=("mean", "sem"), members=("mean", "size"), own=("error", "first")
    )
    points["error"] = points["error"].fillna(points["own"])
    sources = {True: "the spread of the members", False: f"{_BATCHES} parts of a single run's window"}
    errors = " or ".join(sources[several] for several in (points["members"] > 1).unique())
    layers, curves = table["layer"].max(), list(table["curve"].unique())
    columns = min(layers, 3)
    down = math.ceil(layers / columns)
    with house_style():
        height = HEADER + len(names) * down * _DOWN + 0.4 + 0.2 * len(curves) * (len(curves) > 1)
        page = Page(max(columns * _ACROSS + 0.3, MIN_WIDTH), height, labels.heading(run.mean, "time means"))
        left, legend = (page.width - columns * _ACROSS) / 2 + 0.75, dict[str, Any]()
        for (name, layer), panel in points.loc[names].reset_index().groupby(["name", "layer"], sort=False):
            row, column = divmod(layer - 1, columns)
            top = HEADER + 0.3 + (names.index(name) * down + row) * _DOWN
            axes = page.panel(left + column * _ACROSS, top, _ACROSS - 0.95, _DOWN - 0.95)
            x = _lay_out_axis(axes, key, vary[key])
            for curve, own in panel.groupby("curve", sort=False):
                own, k = own.sort_values("place", key=x.take), curves.index(curve)
                style: dict[str, Any] = {"c": f"C{k % 10}", "marker": "os^Dv"[k % 5], "ms": 4, "lw": 1}
                legend[curve] = axes.errorbar(x[own["place"]], own["mean"], own["error"], capsize=3, **style)
            quantity = run.diagnostics.get(f"{name}_1", xr.DataArray())
            title = labels.unit_of(quantity).label(name.replace("_", " "))
            axes.set_title(f"{title}, layer {layer}", y=1, parse_math=False)
            axes.grid(alpha=0.25)
        note = f"Each bar is one standard error, estimated from {errors}."
        page.figure.text(0.5, 0.15 / height, note, ha="center", size=8)
        if len(curves) > 1:
            texts, anchor = [labels.one_line(curve, 100) for curve in legend], (0.5, 0.3 / height)
            box = page.figure.legend(legend.values(), texts, loc="lower center", bbox_to_anchor=anchor)
            for text in box.get_texts():
                text.set_parse_math(False)
        return page.save(target)


def _batch_error(run: Climate, column: str) -> float:
    """The standard error of one run's mean, from the means of consecutive parts of its window."""
    if column not in run.diagnostics:
        return math.nan
    samples = run.diagnostics[column].sel(time=slice(*run.window)).values
    if len(samples) < _BATCHES:
        return math.nan
    return np.std([part.mean() for part in np.array_split(samples, _BATCHES)], ddof=1) / math.sqrt(_BATCHES)


def _lay_out_axis(axes: Axes, key: str, values: list[Any]) -> np.ndarray:
    """The place of each value: numbers at their values, and anything else evenly spaced."""
    axes.set_xlabel(key, parse_math=False)
    if all(type(value) in (int, float) and math.isfinite(value) for value in values):
        if min(values) > 0 and max(values) >= 10 * min(values):
            logarithmic_x(axes, math.log10(max(values) / min(values)))
        return np.array(values, float)
    texts = [labels.one_line(str(value), 16) for value in values]
    tilt = 20 * (len(texts) * max(map(len, texts)) > 40)
    axes.set_xticks(range(len(values)), texts, parse_math=False, rotation=tilt)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values), dtype=float)
