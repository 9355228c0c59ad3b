"""Maps of a run's layers, side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.contour import ContourSet

from qgfem.analysis.geometry import less_wall_value
from qgfem.plotting import labels
from qgfem.plotting.page import HEADER, MIN_WIDTH, Page
from qgfem.plotting.painter import Painter
from qgfem.plotting.scales import Limits, Scale, scale_of

if TYPE_CHECKING:
    import xarray as xr

# Inches round a map: for the y axis, the colour bar, the title and the x axis.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.7, 0.75, 0.35, 0.5
_WIDEST = 13.0  # past this, a page or a screen shrinks the labels too far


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
        self._panels: list[_Panel] = []
        self._contours: list[ContourSet] = []
        count = len(names) * self._layers
        area = 12.0 if count <= 2 else 7.5 if count <= 8 else 3.0
        self._size(area)
        # The shape nearest to a screen's, with few gaps.
        self._columns = min((*range(1, self._layers + 1), count), key=self._misfit)
        room = max(_WIDEST / self._columns - _LEFT - _RIGHT, 1.5)
        if room < self._painter.size[0]:
            self._size(area * (room / self._painter.size[0]) ** 2)
        self.width = max(MIN_WIDTH, self._columns * self._slot[0] + 0.2)
        self.height = HEADER + self._rows(self._columns) * self._slot[1]

    def _size(self, area: float) -> None:
        self._painter = Painter(self._dataset, area)
        width, height = self._painter.size
        self._slot = max(width, 0.8) + _LEFT + _RIGHT, max(height, 0.8) + _ABOVE + _BELOW

    def _rows(self, columns: int) -> int:
        """All in one row, or each variable in rows of its own."""
        return 1 if columns > self._layers else len(self._names) * math.ceil(self._layers / columns)

    def _misfit(self, columns: int) -> float:
        rows = self._rows(columns)
        shape = columns * self._slot[0] / (rows * self._slot[1] + 2)
        return abs(math.log(shape / 1.7)) + 4 * math.log(rows * columns / (len(self._names) * self._layers))

    def place(self, page: Page) -> None:
        """Put the empty axes at the top of `page`."""
        (width, height), (slot_width, slot_height) = self._painter.size, self._slot
        page.note(labels.wall_note(self._names, self._dataset))
        margin = (page.width - self._columns * slot_width) / 2
        stride = self._rows(self._columns) * self._columns // len(self._names)
        for block, name in enumerate(self._names):
            for layer in range(self._layers):
                row, column = divmod(block * stride + layer, self._columns)
                left, top = margin + column * slot_width + _LEFT, HEADER + row * slot_height + _ABOVE
                axes = page.panel(left, top, width, height)
                bar = page.axes(left + width + 0.08, top, 0.1, max(height, 0.8))
                self._painter.frame(axes, labels.layer_label(self._dataset[name], layer), leftmost=True)
                self._panels.append(_Panel(name, layer, axes, bar))

    def draw(self, state: xr.Dataset, scales: Sequence[Scale] | None = None, limits: Limits = None) -> None:
        """Show `state` in place of what was there, on these `scales`, between `limits`, or on its own."""
        first = not self._contours
        while self._contours:
            self._contours.pop().remove()
        for index, panel in enumerate(self._panels):
            values = less_wall_value(panel.name, state[panel.name].values[panel.layer], self._dataset)
            scale = scales[index] if scales else scale_of(panel.name, values, labels.is_si(state), limits)
            drawn = self._painter.contours(panel.axes, panel.name, values, scale)
            self._contours += drawn
            if first:
                self._painter.colour_bar(panel.bar, drawn[0], scale)
