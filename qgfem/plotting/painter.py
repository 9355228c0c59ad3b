"""One map of one field: its frame, its contours and its colour bar."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from qgfem.analysis import geometry
from qgfem.analysis.geometry import STREAM_FUNCTIONS
from qgfem.plotting import labels
from qgfem.plotting.scales import Scale


class Painter:
    """Draws fields of `dataset`'s grid to the basin's true shape, on `area` square inches or fewer."""

    def __init__(self, dataset: xr.Dataset, area: float) -> None:
        self._dataset, self._chart, bounds = dataset, labels.Chart(dataset), dataset.attrs["basin_bounds"]
        self._limits = self._chart(bounds[:2], bounds[2:])
        width, height = np.ptp(bounds[:2]), np.ptp(bounds[2:])
        scale = min((area / (width * height)) ** 0.5, 8 / width, 6 / height)
        self.size = scale * width, scale * height
        if not geometry.is_rectangle(dataset):
            nodes = np.column_stack(self._chart(*geometry.points(dataset)))
            self._mesh = Triangulation(nodes[:, 0], nodes[:, 1], geometry.triangles(dataset))
            self._coast = nodes[geometry.coast(dataset)]

    def frame(self, axes: Axes, title: str, leftmost: bool) -> None:
        # A title with its own y spares Matplotlib from measuring every tick to place it.
        axes.set_title(title, y=1, parse_math=False)
        axes.set(xlim=self._limits[0], ylim=self._limits[1], xlabel=self._chart.titles[0])
        if leftmost:
            axes.set_ylabel(self._chart.titles[1], labelpad=1)
        for axis, inches in zip((axes.xaxis, axes.yaxis), self.size, strict=True):
            axis.set_major_locator(MaxNLocator(min(5, int(1.6 * inches) + 1), steps=[1, 2, 5], min_n_ticks=1))
        if not geometry.is_rectangle(self._dataset):
            axes.set_facecolor("0.8")
            axes.add_collection(LineCollection(list(self._coast), colors="0.15", linewidths=0.7, zorder=3))

    def contours(self, axes: Axes, name: str, values: np.ndarray, scale: Scale) -> list[ContourSet]:
        """The filled ones, and then any lines."""
        is_flow = name in STREAM_FUNCTIONS
        # Zero is the middle of a band, so that round-off in still water draws nothing.
        bands = 10 if is_flow else 16
        levels = np.linspace(scale.low, scale.high, 2 * bands + 2)
        fill: dict[str, Any] = {"levels": levels, "cmap": scale.colours, "extend": "both"}
        crossed = levels[(values.min() < levels) & (levels < values.max())]
        lines: dict[str, Any] = {"levels": crossed, "colors": "k", "linewidths": 0.35, "alpha": 0.55}
        paint: Callable[..., ContourSet] = axes.tricontourf
        trace: Callable[..., ContourSet] = axes.tricontour
        if geometry.is_rectangle(self._dataset):
            x, y, values = geometry.to_the_wall(name, values, self._dataset)
            where: tuple = self._chart(x, y)
            paint, trace = axes.contourf, axes.contour
        else:
            where = (self._mesh,)
        filled = paint(*where, values, **fill)
        return [filled, trace(*where, values, **lines)] if is_flow and len(crossed) else [filled]

    def colour_bar(self, bar: Axes, filled: ContourSet, scale: Scale) -> None:
        locator = MaxNLocator(8 if self.size[1] > 1.5 else 4, steps=[1, 2, 2.5, 5])
        ticks = np.asarray(locator.tick_values(scale.low, scale.high))
        ticks = ticks[np.abs(2 * ticks - scale.low - scale.high) <= (scale.high - scale.low) * (1 + 1e-9)]
        bar.figure.colorbar(filled, bar, ticks=ticks, format=FuncFormatter(_tick), extendfrac=0.025)


def _tick(value: float, _position: int) -> str:
    return f"{value:.4g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
