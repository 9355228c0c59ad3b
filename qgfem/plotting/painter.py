"""One map of one field: its frame, its contours and its colour bar."""

from collections.abc import Callable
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

from qgfem.analysis import geometry
from qgfem.analysis.geometry import STREAM_FUNCTIONS
from qgfem.plotting import labels


def colours(name: str) -> Colormap:
    return matplotlib.colormaps["RdBu_r" if name in STREAM_FUNCTIONS else "BrBG_r"]


def colour_limit(name: str, values: np.ndarray) -> float:
    """The end of a colour scale centred on zero."""
    size = np.abs(values)
    # The extremes of q are a few cells at the wall, which would leave the interior pale.
    limit = 1.02 * size.max() if name in STREAM_FUNCTIONS else np.quantile(size, 0.99)
    return float(next((value for value in (limit, size.max()) if value > 1e-100), 1.0))


class Painter:
    """Draws fields of `dataset`'s grid to the basin's true shape, on `area` square inches or fewer."""

    def __init__(self, dataset: xr.Dataset, area: float) -> None:
        self._dataset, self._unit = dataset, labels.length_unit(dataset)
        x0, x1, y0, y1 = self._bounds = dataset.attrs["basin_bounds"] / self._unit.size
        scale = min((area / ((x1 - x0) * (y1 - y0))) ** 0.5, 8 / (x1 - x0), 6 / (y1 - y0))
        self.size = scale * (x1 - x0), scale * (y1 - y0)
        if not geometry.is_rectangle(dataset):
            nodes = np.column_stack([dataset["x"], dataset["y"]]) / self._unit.size
            self._mesh = Triangulation(nodes[:, 0], nodes[:, 1], geometry.triangles(dataset))
            self._coast = nodes[geometry.coast(dataset)]

    def frame(self, axes: Axes, title: str, leftmost: bool) -> None:
        # A title with its own y spares Matplotlib from measuring every tick to place it.
        axes.set_title(title, y=1, parse_math=False)
        axes.set(xlim=self._bounds[:2], ylim=self._bounds[2:], xlabel=self._unit.label("x"))
        if leftmost:
            axes.set_ylabel(self._unit.label("y"), labelpad=1)
        for axis, inches in zip((axes.xaxis, axes.yaxis), self.size, strict=True):
            axis.set_major_locator(MaxNLocator(min(5, int(1.6 * inches) + 1), steps=[1, 2, 5], min_n_ticks=1))
        if not geometry.is_rectangle(self._dataset):
            axes.set_facecolor("0.8")
            axes.add_collection(LineCollection(list(self._coast), colors="0.15", linewidths=0.7, zorder=3))

    def contours(self, axes: Axes, name: str, values: np.ndarray, limit: float) -> list[ContourSet]:
        """The filled ones, and then any lines."""
        is_flow = name in STREAM_FUNCTIONS
        # Zero is the middle of a band, so that round-off in still water draws nothing.
        bands = 10 if is_flow else 16
        levels = (np.arange(-bands - 1, bands + 1) + 0.5) * limit / (bands + 0.5)
        fill: dict[str, Any] = {"levels": levels, "cmap": colours(name), "extend": "both"}
        crossed = levels[(values.min() < levels) & (levels < values.max())]
        lines: dict[str, Any] = {"levels": crossed, "colors": "k", "linewidths": 0.35, "alpha": 0.55}
        paint: Callable[..., ContourSet] = axes.tricontourf
        trace: Callable[..., ContourSet] = axes.tricontour
        if geometry.is_rectangle(self._dataset):
            x, y, values = geometry.to_the_wall(name, values, self._dataset)
            where: tuple = (x / self._unit.size, y / self._unit.size)
            paint, trace = axes.contourf, axes.contour
        else:
            where = (self._mesh,)
        filled = paint(*where, values, **fill)
        return [filled, trace(*where, values, **lines)] if is_flow and len(crossed) else [filled]

    def colour_bar(self, bar: Axes, filled: ContourSet, limit: float) -> None:
        locator = MaxNLocator(8 if self.size[1] > 1.5 else 4, steps=[1, 2, 2.5, 5], symmetric=True)
        ticks = np.asarray(locator.tick_values(-limit, limit))
        ticks = ticks[np.abs(ticks) <= limit * (1 + 1e-9)]
        bar.figure.colorbar(filled, bar, ticks=ticks, format=FuncFormatter(_tick), extendfrac=0.025)


def _tick(value: float, _position: int) -> str:
    return f"{value:.4g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
