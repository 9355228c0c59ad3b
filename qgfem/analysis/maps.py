"""Maps of a run's layers, side by side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap
from matplotlib.contour import ContourSet
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from qgfem.analysis import geometry, labels
from qgfem.analysis.sheet import HEADER, MIN_WIDTH, Sheet

_STREAM_FUNCTIONS = ("psi", "transport")
# Inches round a map: for the y axis, the colour bar, the title and the x axis.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.7, 0.75, 0.35, 0.5


def colours(name: str) -> Colormap:
    return matplotlib.colormaps["RdBu_r" if name in _STREAM_FUNCTIONS else "BrBG_r"]


def colour_limit(name: str, values: np.ndarray) -> float:
    """The end of a colour scale centred on zero."""
    size = np.abs(values)
    # The extremes of q are a few cells at the wall, which would leave the interior pale.
    limit = 1.02 * size.max() if name in _STREAM_FUNCTIONS else np.quantile(size, 0.99)
    return float(next((value for value in (limit, size.max()) if value > 1e-100), 1.0))


@dataclass
class _Panel:
    name: str
    layer: int
    axes: Axes
    bar: Axes


class Maps:
    """One map for each layer of each variable in `names`, to the basin's true shape."""

    def __init__(self, dataset: xr.Dataset, names: Sequence[str]) -> None:
        self._dataset, self._names, self._layers = dataset, names, dataset.sizes["layer"]
        self._unit = labels.length_unit(dataset)
        self._bounds = dataset.attrs["basin_bounds"] / self._unit.size
        self._panels: list[_Panel] = []
        self._contours: list[ContourSet] = []
        if not geometry.is_rectangle(dataset):
            nodes = np.column_stack([dataset["x"], dataset["y"]]) / self._unit.size
            self._mesh = Triangulation(nodes[:, 0], nodes[:, 1], geometry.triangles(dataset))
            self._coast = nodes[geometry.coast(dataset)]

        count = len(names) * self._layers
        x0, x1, y0, y1 = self._bounds
        area = 12.0 if count <= 2 else 7.5 if count <= 8 else 3.0
        scale = min(math.sqrt(area / ((x1 - x0) * (y1 - y0))), 8 / (x1 - x0), 6 / (y1 - y0))
        self._size = scale * (x1 - x0), scale * (y1 - y0)
        self._slot = max(self._size[0], 0.8) + _LEFT + _RIGHT, max(self._size[1], 0.8) + _ABOVE + _BELOW
        # The shape nearest to a screen's, with few gaps.
        self._columns = min((*range(1, self._layers + 1), count), key=self._misfit)
        self.width = max(MIN_WIDTH, self._columns * self._slot[0] + 0.2)
        self.height = HEADER + self._rows(self._columns) * self._slot[1]

    def _rows(self, columns: int) -> int:
        """All in one row, or each variable in rows of its own."""
        return 1 if columns > self._layers else len(self._names) * math.ceil(self._layers / columns)

    def _misfit(self, columns: int) -> float:
        rows = self._rows(columns)
        shape = columns * self._slot[0] / (rows * self._slot[1] + 2)
        return abs(math.log(shape / 1.7)) + 4 * math.log(rows * columns / (len(self._names) * self._layers))

    def place(self, sheet: Sheet) -> None:
        """Put the empty axes at the top of `sheet`."""
        (width, height), (slot_width, slot_height) = self._size, self._slot
        margin = (sheet.width - self._columns * slot_width) / 2
        stride = self._rows(self._columns) * self._columns // len(self._names)
        for block, name in enumerate(self._names):
            for layer in range(self._layers):
                row, column = divmod(block * stride + layer, self._columns)
                left, top = margin + column * slot_width + _LEFT, HEADER + row * slot_height + _ABOVE
                axes = sheet.axes(left, top, width, height)
                bar = sheet.axes(left + width + 0.08, top, 0.1, max(height, 0.8))
                self._frame(axes, f"{labels.field_label(self._dataset[name])}, layer {layer + 1}", column)
                self._panels.append(_Panel(name, layer, axes, bar))

    def _frame(self, axes: Axes, title: str, column: int) -> None:
        # A title with its own y spares Matplotlib from measuring every tick to place it.
        axes.set_title(title, y=1)
        axes.set(xlim=self._bounds[:2], ylim=self._bounds[2:], xlabel=self._unit.label("x"))
        if column == 0:
            axes.set_ylabel(self._unit.label("y"), labelpad=1)
        for axis, inches in zip((axes.xaxis, axes.yaxis), self._size, strict=True):
            axis.set_major_locator(MaxNLocator(min(5, int(1.6 * inches) + 1), steps=[1, 2, 5], min_n_ticks=1))
        if not geometry.is_rectangle(self._dataset):
            axes.set_facecolor("0.8")
            axes.add_collection(LineCollection(list(self._coast), colors="0.15", linewidths=0.7, zorder=3))

    def draw(self, state: xr.Dataset, limits: Sequence[float] | None = None) -> None:
        """Show `state` in place of what was there, on colour scales of its own or up to each `limit`."""
        first = not self._contours
        while self._contours:
            self._contours.pop().remove()
        for index, panel in enumerate(self._panels):
            values = state[panel.name].values[panel.layer]
            limit = colour_limit(panel.name, values) if limits is None else limits[index]
            filled = self._contour(panel, values, limit)
            if first:
                self._colour_bar(panel, filled, limit)

    def _contour(self, panel: _Panel, values: np.ndarray, limit: float) -> ContourSet:
        axes, is_flow = panel.axes, panel.name in _STREAM_FUNCTIONS
        # Zero is the middle of a band, so that round-off in still water draws nothing.
        bands = 10 if is_flow else 16
        levels = (np.arange(-bands - 1, bands + 1) + 0.5) * limit / (bands + 0.5)
        fill: dict[str, Any] = {"levels": levels, "cmap": colours(panel.name), "extend": "both"}
        crossed = levels[(values.min() < levels) & (levels < values.max())]
        lines: dict[str, Any] = {"levels": crossed, "colors": "k", "linewidths": 0.35, "alpha": 0.55}
        paint: Callable[..., ContourSet] = axes.tricontourf
        trace: Callable[..., ContourSet] = axes.tricontour
        if geometry.is_rectangle(self._dataset):
            x, y, values = geometry.to_the_wall(values, self._dataset)
            where: tuple = (x / self._unit.size, y / self._unit.size)
            paint, trace = axes.contourf, axes.contour
        else:
            where = (self._mesh,)
        filled = paint(*where, values, **fill)
        self._contours.append(filled)
        if is_flow and len(crossed):
            self._contours.append(trace(*where, values, **lines))
        return filled

    def _colour_bar(self, panel: _Panel, filled: ContourSet, limit: float) -> None:
        count = 8 if self._size[1] > 1.5 else 4
        ticks = np.asarray(
            MaxNLocator(count, steps=[1, 2, 2.5, 5], symmetric=True).tick_values(-limit, limit)
        )
        ticks = ticks[np.abs(ticks) <= limit * (1 + 1e-9)]
        panel.bar.figure.colorbar(
            filled, panel.bar, ticks=ticks, format=FuncFormatter(_tick), extendfrac=0.025
        )


def _tick(value: float, _position: int) -> str:
    return f"{value:.4g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
