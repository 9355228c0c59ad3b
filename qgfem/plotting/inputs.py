"""The picture of `qgfem check`: a case's mesh, stations, topography, forcing and start."""

import datetime
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree
from shapely import Polygon, contains_xy

from qgfem.analysis import geometry
from qgfem.case import Case
from qgfem.case.values import DAY, YEAR
from qgfem.meshes._basin import Basin, edges
from qgfem.plotting import labels
from qgfem.plotting.curves import CURVES_HEIGHT, layer_colours
from qgfem.plotting.page import HEADER, MIN_WIDTH, Page, house_style
from qgfem.plotting.painter import Painter
from qgfem.plotting.scales import Scale

type Fields = Mapping[str, np.ndarray]
"""By name: tau_x, tau_y and curl, or else F_1, F_2 and so on."""

_LEFT, _RIGHT, _ABOVE, _BELOW = 0.7, 0.85, 0.4, 0.5  # inches round a map
_WIDEST = 14.0
_ARROWS = 200
_ARROW_STYLE: dict[str, Any] = {"pivot": "middle", "units": "inches", "scale": 1, "width": 0.014}
_ARROW_STYLE |= {"color": "w", "edgecolor": "k", "linewidth": 0.4}


class History(NamedTuple):
    times: np.ndarray
    ranges: Fields  # the least and the greatest value in the basin, at each time


class Forcing(NamedTuple):
    mean: Fields
    strongest: tuple[float, Fields] | None = None  # the time and the fields, of a forcing that changes
    histories: Sequence[History] = ()
    seasonal: bool = False  # whether t = 0 is 1 January


class _Map(NamedTuple):
    title: str
    values: np.ndarray
    arrows: tuple[np.ndarray, np.ndarray] | None = None  # of the vector whose size the values are


def draw_inputs(
    case: Case,
    cells: Basin | tuple[np.ndarray, np.ndarray] | None,
    start: xr.Dataset,
    topography: np.ndarray | None,
    forcing: Forcing,
    target: Path,
) -> Path:
    """`cells` is a mesh file's content, or the edges of a rectangle's cells along each axis."""
    si, unit = labels.is_si(start), labels.time_unit(start, case.time.end)
    maps = [] if topography is None else [_Map("topography (m)" if si else "topography η", topography)]
    maps += (mean := _forcing_maps(forcing.mean, si, ", time mean" * bool(forcing.strongest)))
    absent = ["a flat bottom"] * (topography is None) + ["no forcing"] * (not (mean or case.exact.psi))
    subject = "the mesh and the inputs" + f", with {' and '.join(absent)}" * bool(absent)
    if forcing.strongest:
        time, fields = forcing.strongest
        day = datetime.date(2001, 1, 1) + datetime.timedelta(seconds=time % YEAR)  # not a leap year
        when = (
            f"t = {time / unit.size:.3g} {unit.symbol}".strip() + f" ({day.day} {day:%b})" * forcing.seasonal
        )
        maps += _forcing_maps(fields, si, f"\nat its strongest, {when}")
    if case.initial.psi or case.initial.run or case.exact.psi:
        psi = geometry.less_wall_value("psi", start["psi"].values[0], start)
        less = ",\nless its value on the wall" * geometry.has_wall_value("psi", start)
        maps.append(_Map(f"{labels.layer_label(start['psi'], 0)}, at the start{less}", psi))
    painter, count = Painter(start, 11 if maps else 25), len(maps) + 1
    width, height = painter.size
    slot = max(width, 1.2) + _LEFT + _RIGHT, max(height, 0.8) + _ABOVE + _BELOW
    rows = math.ceil(count / max(1, int(_WIDEST / slot[0])))
    columns, bottom = math.ceil(count / rows), HEADER + rows * slot[1]
    with house_style():
        size = max(MIN_WIDTH, columns * slot[0]), bottom + len(forcing.histories) * CURVES_HEIGHT
        page = Page(*size, labels.heading(start, subject))
        for index, shown in enumerate([None, *maps]):
            row, column = divmod(index, columns)
            left = (page.width - columns * slot[0]) / 2 + column * slot[0] + _LEFT
            axes = page.panel(left, top := HEADER + row * slot[1] + _ABOVE, width, height)
            title = shown.title if shown else "cells" + " and stations" * bool(case.output.points)
            painter.frame(axes, title, leftmost=True)
            if shown:
                _paint(
                    axes, page.axes(left + width + 0.08, top, 0.1, max(height, 0.8)), painter, start, shown
                )
            else:
                _draw_cells(axes, case, cells, start)
                _number_islands(axes, start)
                _draw_stations(axes, case, start)
        for row, history in enumerate(forcing.histories):
            axes = page.panel(0.8, bottom + row * CURVES_HEIGHT + 0.35, page.width - 1.9, CURVES_HEIGHT - 0.9)
            own = labels.time_unit(start, YEAR) if row else unit
            _draw_history(axes, history, own, si, "the first year" if row else "the run")
            if forcing.seasonal and history.times[-1] <= 3 * YEAR:
                _name_months(axes, history.times[-1], own)
        target.parent.mkdir(parents=True, exist_ok=True)
        return page.save(target)


def _forcing_maps(fields: Fields, si: bool, when: str) -> list[_Map]:
    if "curl" not in fields:
        return [_Map(f"forcing F, layer {name[2:]}{when}", values) for name, values in fields.items()]
    tau = fields["tau_x"], fields["tau_y"]
    stress = _Map(f"wind stress τ{' (Pa)' * si}{when}", np.hypot(*tau), tau)
    return [stress, _Map(f"curl τ{' (Pa m⁻¹)' * si}{when}", fields["curl"])] if np.any(tau) else []


def _paint(axes: Axes, bar: Axes, painter: Painter, start: xr.Dataset, shown: _Map) -> None:
    """The colours reach the extremes, since a stray value is what a check should show."""
    limit = float(np.abs(shown.values).max()) or 1.0
    scale = Scale(-limit, limit, matplotlib.colormaps["RdBu_r"])
    if shown.arrows:
        scale = Scale(0, limit, matplotlib.colormaps["YlGnBu"])
    x, y = geometry.points(start)
    painter.colour_bar(bar, painter.contours(axes, "input", shown.values.reshape(x.shape), scale)[0], scale)
    if shown.arrows:
        x0, x1, y0, y1 = start.attrs["basin_bounds"]
        gap = min(math.sqrt((x1 - x0) * (y1 - y0) / _ARROWS), x1 - x0, y1 - y0)
        places = np.mgrid[x0 + gap / 2 : x1 : gap, y0 + gap / 2 : y1 : gap].reshape(2, -1)
        places = places[:, contains_xy(geometry.outline(start), *places)]
        nearest = KDTree(np.column_stack([x.ravel(), y.ravel()])).query(places.T)[1]
        inches = 0.9 * gap * painter.size[0] / (x1 - x0)
        axes.quiver(
            *labels.Chart(start)(*places),
            *(inches / limit * component[nearest] for component in shown.arrows),
            **_ARROW_STYLE,
        )


def _draw_cells(axes: Axes, case: Case, cells: Basin | tuple | None, start: xr.Dataset) -> None:
    if isinstance(cells, Basin):
        lines, count = cells.points[np.unique(np.sort(edges(cells.cells)), axis=0)], len(cells.cells)
        axes.tripcolor(
            *labels.Chart(start)(*geometry.points(start)),
            np.zeros(start.sizes["node"]),
            triangles=geometry.triangles(start),
            cmap="Greys",
        )
    else:
        assert cells
        x, y = cells
        segments = [[(a, y[0]), (a, y[-1])] for a in x] + [[(x[0], b), (x[-1], b)] for b in y]
        if case.domain.cell == "triangle":
            segments += [[(x[i], y[j]), (x[i + 1], y[j + 1])] for i, j in np.ndindex(len(x) - 1, len(y) - 1)]
        lines, count = np.array(segments), len(x) * len(y)
    lines = np.stack(labels.Chart(start)(lines[..., 0], lines[..., 1]), axis=-1)
    axes.add_collection(LineCollection(list(lines), colors="#1f5a8a", linewidths=min(0.6, 25 / count**0.5)))


def _number_islands(axes: Axes, start: xr.Dataset) -> None:
    """As in the diagnostics: from west to east by their westernmost points, and then from south to north."""
    width = np.ptp(start.attrs["basin_bounds"][:2])
    coasts = geometry.outline(start).interiors
    for number, coast in enumerate(
        sorted(coasts, key=lambda c: min((round(x / width, 9), y) for x, y in c.coords)), 1
    ):
        x, y = labels.Chart(start)(*np.array(Polygon(coast).representative_point().coords[0]))
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
        axes.text(
            float(x), float(y), f"island {number}", size=8, ha="center", va="center", bbox=box, zorder=4
        )


def _draw_stations(axes: Axes, case: Case, start: xr.Dataset) -> None:
    """Numbered as in points.csv. The frame grows to show one that lies outside it."""
    for number, point in enumerate(case.output.points, 1):
        x, y = map(float, labels.Chart(start)(*np.array(point)))
        axes.plot(x, y, "o", color="#c2452d", markeredgecolor="w", zorder=4, clip_on=False)
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
        axes.annotate(str(number), (x, y), (4, 4), textcoords="offset points", bbox=box, zorder=4)
        (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
        axes.set(xlim=(min(x0, x), max(x1, x)), ylim=(min(y0, y), max(y1, y)))


def _name_months(axes: Axes, end: float, unit: labels.Unit) -> None:
    """By their initials, along the inside of the time axis."""
    axes.set_ymargin(0.2)
    for month, middle in enumerate(np.arange(15.2 * DAY, end, YEAR / 12)):
        place = axes.get_xaxis_transform()
        axes.text(middle / unit.size, 0.02, "JFMAMJJASOND"[month % 12], transform=place, size=7, ha="center")


def _draw_history(axes: Axes, history: History, unit: labels.Unit, si: bool, span: str) -> None:
    names = {"tau_x": "τ eastward", "tau_y": "τ northward"}
    ranges = {name: x for name, x in history.ranges.items() if name != "curl"}
    for (name, extremes), colour in zip(ranges.items(), layer_colours(len(ranges)), strict=False):
        label = names.get(name, f"F, layer {name[2:]}")
        axes.fill_between(history.times / unit.size, *extremes.T, color=colour, alpha=0.2, lw=0, label=label)
        axes.plot(history.times / unit.size, extremes, color=colour, lw=0.9)
    what = "wind stress" + " (Pa)" * si if "tau_x" in ranges else "forcing"
    axes.set_title(f"{what} during {span}: its least and greatest value in the basin", y=1)
    axes.set_xlabel(unit.label("t"))
    axes.set_xlim(0, history.times[-1] / unit.size)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, fontsize=8)
