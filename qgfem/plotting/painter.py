"""One map of one field: its frame, its contours and its colour bar."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.contour import ContourSet
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from qgfem.analysis import geometry
from qgfem.analysis.geometry import STREAM_FUNCTIONS
from qgfem.plotting import labels
from qgfem.plotting.scales import Scale

if TYPE_CHECKING:
    import xarray as xr

_LAND, _COAST = "0.8", "0.15"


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
            most, fewest = min(5, int(1.6 * inches) + 1), 2 if inches > 1 else 1
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5], min_n_ticks=fewest))
        if not geometry.is_rectangle(self._dataset):
            axes.set_facecolor(_LAND)
            axes.add_collection(LineCollection(list(self._coast), colors=_COAST, linewidths=0.7, zorder=3))

    def contours(self, axes: Axes, name: str, values: np.ndarray, scale: Scale) -> list[Any]:
        """The filled ones, and then any lines."""
        is_flow = name in STREAM_FUNCTIONS
        # Zero is the middle of a band, so that round-off in still water draws nothing.
        bands = 10 if is_flow else 16
        levels = np.linspace(scale.low, scale.high, 2 * bands + 2)
        from_zero = scale.low == 0 <= np.nanmin(values)  # so the colour bar needs no arrow below 0
        fill: dict[str, Any] = {
            "levels": levels,
            "cmap": scale.colours,
            "extend": "max" if from_zero else "both",
        }
        crossed = levels[(np.nanmin(values) < levels) & (levels < np.nanmax(values))]
        lines: dict[str, Any] = {"levels": crossed, "colors": "k", "linewidths": 0.35, "alpha": 0.55}
        paint: Callable[..., Any] = axes.tricontourf
        trace: Callable[..., ContourSet] = axes.tricontour
        if "thinned" in self._dataset.attrs:
            where: tuple = self._chart(self._dataset["x"].values, self._dataset["y"].values)
            paint, trace = partial(self._image, axes), axes.contour
        elif geometry.is_rectangle(self._dataset):
            x, y, values = geometry.to_the_wall(name, values, self._dataset)
            where = self._chart(x, y)
            paint, trace = axes.contourf, axes.contour
        else:
            where = (self._mesh,)
        filled = paint(*where, values.clip(0) if from_zero else values, **fill)
        return [filled, trace(*where, values, **lines)] if is_flow and len(crossed) else [filled]

    def _image(
        self, axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, levels: np.ndarray, **fill: Any
    ) -> AxesImage:
        """In place of filled contours, whose memory would grow with the detail in the field."""
        if (land := np.isnan(values)).any():
            axes.set_facecolor(_LAND)
            axes.contour(x, y, land, [0.5], colors=_COAST, linewidths=0.7, zorder=3)
        norm = BoundaryNorm(levels, fill["cmap"].N, extend=fill["extend"])
        (west, east), (south, north) = self._limits
        place: dict[str, Any] = {"origin": "lower", "extent": (west, east, south, north), "aspect": "auto"}
        return axes.imshow(values, fill["cmap"], norm, interpolation="nearest", **place)

    def colour_bar(self, bar: Axes, filled: ContourSet | AxesImage, scale: Scale) -> None:
        locator = MaxNLocator(8 if self.size[1] > 1.5 else 4, steps=[1, 2, 2.5, 5])
        ticks = np.asarray(locator.tick_values(scale.low, scale.high))
        ticks = ticks[np.abs(2 * ticks - scale.low - scale.high) <= (scale.high - scale.low) * (1 + 1e-9)]
        bar.figure.colorbar(filled, bar, ticks=ticks, format=FuncFormatter(_tick), extendfrac=0.025)
        bar.minorticks_off()


def _tick(value: float, _position: int) -> str:
    return f"{value:.4g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
