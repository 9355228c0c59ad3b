"""A run's diagnostics against time."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from qgfem.analysis.geometry import is_box
from qgfem.analysis.results import Run
from qgfem.plotting import labels

CURVES_HEIGHT = 2.4  # inches, with the title and the time axis
_FEW_LAYERS = ("#1f5c99", "#d1603d", "#3b8f6b", "#8a5fa8")


def quantities(run: Run) -> dict[str, list[str]]:
    """The columns of each quantity: one for each layer, or one in all."""
    groups: dict[str, list[str]] = {}
    for column in (str(name) for name in run.diagnostics if name != "time"):
        groups.setdefault(re.sub(r"_\d+$", "", column), []).append(column)
    return groups


def draw_curves(axes: Axes, run: Run, quantity: str) -> None:
    """Draw one quantity, with the window of the means shaded and a legend to the right."""
    columns = quantities(run).get(quantity, [])
    times = run.diagnostics["time"].values
    unit = labels.time_unit(run.fields, times.max(initial=0))
    count = len(columns)
    shades, named = layer_colours(count), np.linspace(0, count - 1, min(count, 6)).round()
    # In SI cases ∫(βy)² swamps what changes, except in a box, whose enstrophy leaves it out.
    from_first = quantity == "enstrophy" and labels.is_si(run.fields) and not is_box(run.fields)
    for index, column in enumerate(columns):
        kind = "island" if quantity == "island_transport" else "layer"
        label = f"{kind} {index + 1}" if column != quantity and index in named else None
        marker = "o" if len(times) == 1 else None
        values = run.diagnostics[column].values
        values = values - values[:1] if from_first else values
        axes.plot(times / unit.size, values, color=shades[index], lw=0.9, marker=marker, label=label)
    title, since = quantity, ", change since the start" * from_first
    if columns:
        first = run.diagnostics[columns[0]]
        title = labels.unit_of(first).label(first.attrs["long_name"] + since)
    finish(axes, run, unit, title)


def logarithmic_x(axes: Axes, decades: float) -> None:
    axes.set_xscale("log")
    logarithmic_ticks(axes.xaxis, decades)


def logarithmic_ticks(axis: Axis, decades: float) -> None:
    """Matplotlib's own labels run into each other on a short axis of about one decade."""
    axis.set_minor_formatter(NullFormatter())
    if decades < 2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")


def term_colours(table: Iterable[Any]) -> dict[str, str]:
    """By the term's name, for a budget or for spectra. Both list all the terms, in the same order."""
    terms = [str(name).removeprefix("energy_") for name in table if str(name).startswith("energy_")]
    return {term: f"C{k % 10}" for k, term in enumerate(terms)}


def layer_colours(count: int) -> Any:
    return _FEW_LAYERS if count <= 4 else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))


def finish(axes: Axes, run: Run, unit: labels.Unit, title: str) -> None:
    """The window of the means, the title, the time axis and the legend."""
    if run.mean is not None:
        start, end = (run.mean.attrs[key] / unit.size for key in ("average_from", "average_to"))
        axes.axvspan(start, end, color="0.94", lw=0, zorder=0, label="averaged")
    axes.set_title(title, y=1, parse_math=False)
    axes.set_xlabel(unit.label("t"))
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)
