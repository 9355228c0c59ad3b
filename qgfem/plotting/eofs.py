"""The leading EOFs of a field, with their principal components."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from qgfem.analysis.geometry import STREAM_FUNCTIONS
from qgfem.plotting import labels
from qgfem.plotting.choosing import Window, check_variable, open_with, span
from qgfem.plotting.curves import CURVES_HEIGHT
from qgfem.plotting.page import HEADER, Page, house_style
from qgfem.plotting.painter import Painter
from qgfem.plotting.scales import ANOMALY, Limits, scale_of

_MAPS, _BARS = 4, 10  # the modes that have a map, and those that have a bar


def eofs(
    path: str | Path, target: Path, field: str = "psi", window: Window = None, limits: Limits = None
) -> Path:
    """A column of maps for each of the first modes, with one colour scale for each layer."""
    run = open_with(path, field)
    with run.fields as fields, house_style():
        check_variable(fields, field)
        found = run.eofs(field, span(run, window), modes=_BARS)
        patterns, times = found["eof"].values[:_MAPS], found["time"].values
        painter, unit = Painter(fields, 3.4), labels.time_unit(fields, times[-1])
        (width, height), layers = painter.size, fields.sizes["layer"]
        across, down = max(width, 1.3) + 0.45, max(height, 0.8) + 0.4
        whole, below = 1.5 + len(patterns) * across, HEADER + 0.5 + layers * down
        subject = f"EOFs of {labels.field_name(fields[field])}, from {len(times)} states"
        page = Page(max(whole, 9), below + CURVES_HEIGHT + 0.2, labels.heading(fields, subject))
        left, kind = (page.width - whole) / 2 + 0.95, field if field in STREAM_FUNCTIONS else ANOMALY
        for layer in range(layers):
            scale, top = scale_of(kind, patterns[:, layer], False, limits), HEADER + 0.3 + layer * down
            for mode, pattern in enumerate(patterns[:, layer]):
                axes = page.panel(left + mode * across, top, width, height)
                title = f"EOF {mode + 1}: {found['explained_variance'].values[mode]:.1%}"
                painter.frame(axes, title * (layer == 0), leftmost=mode == 0)
                axes.tick_params(labelleft=mode == 0, labelbottom=layer == layers - 1)
                axes.xaxis.label.set_visible(layer == layers - 1)
                axes.set_ylabel(f"layer {layer + 1}\n{axes.get_ylabel()}" * (mode == 0))
                filled, *_ = painter.contours(axes, kind, pattern, scale)
            bar = page.axes(left + mode * across + width + 0.12, top, 0.1, max(height, 0.8))
            painter.colour_bar(bar, filled, scale)

        axes = page.panel(0.8, below + 0.45, page.width - 4.6, CURVES_HEIGHT - 0.8)
        for mode, component in enumerate(found["pc"].values.T[:_MAPS], 1):
            axes.plot(times / unit.size, component, lw=0.9, label=f"{mode}", zorder=3 - mode / 10)
        axes.set_title(labels.unit_of(found["pc"]).label("principal components"), y=1)
        axes.set(xlabel=unit.label("t"), xmargin=0)
        axes.legend(title="mode", loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, fontsize=8)
        axes = page.panel(page.width - 2.5, below + 0.45, 2.2, CURVES_HEIGHT - 0.8)
        colours = [f"C{k}" if k < _MAPS else "0.6" for k in range(found.sizes["mode"])]
        axes.bar(found["mode"], np.multiply(100, found["explained_variance"]), color=colours)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_title("explained variance (%)", y=1)
        axes.set_xlabel("mode")
        return page.save(target)
