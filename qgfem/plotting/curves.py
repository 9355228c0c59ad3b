"""A run's diagnostics against time."""

import re

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from qgfem.analysis.results import Run
from qgfem.plotting import labels

# The label and SI unit of each quantity.
_QUANTITIES = {
    "enstrophy": ("enstrophy ∫q²", "m² s⁻²"),
    "kinetic_energy": ("kinetic energy ½∫|∇ψ|²", "m⁴ s⁻²"),
    "cfl": ("Courant number", ""),
}
_FEW_LAYERS = ("#1f5c99", "#d1603d", "#3b8f6b", "#8a5fa8")


def quantities(run: Run) -> dict[str, list[str]]:
    """The columns of each quantity: one for each layer, or one in all."""
    groups: dict[str, list[str]] = {}
    for column in map(str, run.diagnostics):
        groups.setdefault(re.sub(r"_\d+$", "", column), []).append(column)
    return groups


def draw_curves(axes: Axes, run: Run, quantity: str) -> None:
    """Draw one quantity, with the window of the means shaded and a legend to the right."""
    columns = quantities(run).get(quantity, [])
    times = run.diagnostics["time"].values
    unit = labels.time_unit(run.fields, times.max(initial=0))
    count = len(columns)
    shades = _FEW_LAYERS if count <= 4 else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
    named = np.linspace(0, count - 1, min(count, 6)).round()
    for index, column in enumerate(columns):
        label = f"layer {index + 1}" if column != quantity and index in named else None
        marker = "o" if len(times) == 1 else None
        values = run.diagnostics[column].values
        axes.plot(times / unit.size, values, color=shades[index], lw=0.9, marker=marker, label=label)
    if run.mean is not None:
        start, end = (run.mean.attrs[key] / unit.size for key in ("average_from", "average_to"))
        axes.axvspan(start, end, color="0.94", lw=0, zorder=0, label="averaged")
    name, si = _QUANTITIES.get(quantity, (quantity.replace("_", " "), ""))
    axes.set_title(labels.Unit(si if labels.is_si(run.fields) else "").label(name), y=1, parse_math=False)
    axes.set_xlabel(unit.label("t"))
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, fontsize=8)
