"""Finding a variable's axes, and on them the window that lies round the basin."""

import re

import numpy as np

from qgfem.errors import InputError

from .variables import Variable, attribute, factor, values
from .windows import Pair, Places, Reader, Window, uncovered

_AXES = {
    "lon": r"(nav_|geo|[tux])?lon(g|gitude)?(_\w+)?",
    "lat": r"(nav_|geo|[tux])?lat(itude)?(_\w+)?",
    "x": "x|projection_x.*",
    "y": "y|projection_y.*",
}
# Nodes kept beyond the basin, for centred differences at its edge.
_MARGIN = 2
# A window with more nodes a side than this is thinned, so that a global bathymetry fits in memory.
_MOST_NODES = 4096


def window_of(variable: Variable, places: Places, reach: float = 0) -> Window:
    """It goes on for `reach` metres beyond the basin, where the grid does."""
    others = [x for x in variable.group().variables.values() if x is not variable and x.ndim in (1, 2)]
    named = attribute(variable, "coordinates").split()
    others = [x for x in others if set(x.dimensions) <= set(variable.dimensions)]
    # The last of each kind wins: a proper coordinate, or else one that the variable names.
    others.sort(key=lambda x: (x.dimensions == (x.name,), x.name.lower() in named, -x.ndim))
    found = {_kind(x): x for x in others if np.dtype(x.dtype).kind in "fiu"}
    plane = "x" in found and "y" in found and found["x"].ndim == found["y"].ndim == 1
    if plane and places.lonlat and "lon" not in found and _look_like_degrees(found["x"], found["y"], places):
        found |= {"lon": found["x"], "lat": found["y"]}
    if "lon" in found and "lat" in found and (places.lonlat or not plane):
        return _on_the_globe(found["lat"], found["lon"], places, reach)
    if not plane or found["x"].dimensions == found["y"].dimensions:
        raise InputError(
            f"{variable.name} is over {variable.dimensions}, without longitude and latitude, or x and y; "
            "give a file that has them"
        )
    lines = [_ascending(found[name].name, values(found[name]) * _metres(found[name])) for name in "yx"]
    dimensions = found["y"].dimensions + found["x"].dimensions
    return _rectilinear(lines, dimensions, (places.y, places.x), (1.0, 1.0), reach, ("x", "y"))


def _kind(line: Variable) -> str:
    units = attribute(line, "units")
    if attribute(line, "standard_name").startswith("grid_"):  # round a rotated pole
        return ""
    if units.startswith("degree") and (side := units.removeprefix("degree").lstrip("s_ ")[:1]) in ("e", "n"):
        return "lon" if side == "e" else "lat"
    for label in attribute(line, "standard_name"), line.name.lower(), attribute(line, "long_name"):
        for kind, pattern in _AXES.items():
            if re.fullmatch(pattern, label):
                return kind
    return attribute(line, "axis")


def _metres(line: Variable) -> float:
    units = attribute(line, "units")
    if (scale := factor("m" if units in ("", "1") else units, "m")) is None:
        raise InputError(f"{line.name} is in {units!r}, no length; for degrees give domain.origin")
    return scale


def _look_like_degrees(x: Variable, y: Variable, places: Places) -> bool:
    """As GMT writes them. No ocean is 360 m wide."""
    fits = np.abs(values(x)).max() <= 360 and np.abs(values(y)).max() <= 90 < np.ptp(places.y)
    return bool(fits and re.fullmatch("(degree.*)?", attribute(x, "units")))


def _on_the_globe(lat: Variable, lon: Variable, places: Places, reach: float) -> Window:
    if places.lonlat is None:
        raise InputError(
            "its axes are longitude and latitude, but the basin has no place on the globe; give domain.origin"
        )
    points, north, east = places.lonlat[::-1], values(lat), values(lon)
    # The projection is linear in each angle, so the points themselves give its metres in a degree.
    metres = float(np.ptp(places.y) / np.ptp(points[0])), float(np.ptp(places.x) / np.ptp(points[1]))
    dimensions = lat.dimensions + lon.dimensions
    planar = lat.dimensions == lon.dimensions and lat.ndim == 2
    if planar and (north == north[:, :1]).all() and (east == east[:1]).all():
        north, east, dimensions = north[:, 0], east[0], lat.dimensions
    if north.ndim == east.ndim == 1 and len(set(dimensions)) == 2:
        lines = [_ascending(lat.name, north), _longitudes(lon.name, east, points[1])]
        return _rectilinear(lines, dimensions, points, metres, reach, ("longitude", "latitude"))
    if lat.dimensions != lon.dimensions:
        raise InputError(f"{lon.name} and {lat.name} are over different dimensions; give a file with a grid")
    from .curvilinear import regridded

    return regridded(north, east, lat.dimensions, points, metres, reach)


def _rectilinear(
    lines: list[Pair],
    dimensions: tuple,
    points: Pair,
    metres: tuple[float, float],
    reach: float,
    names: tuple,
) -> Window:
    (rows, y), (columns, x) = lines
    if not (_covers(y, points[0]) and _covers(x, points[1])):
        raise uncovered(names, x if np.ptp(x) < 720 or names[0] == "x" else np.array([0, 360]), y, points)
    (j, row_step), (i, column_step) = (
        _around(nodes, at, reach / unit) for nodes, at, unit in zip((y, x), points, metres, strict=True)
    )
    (row_runs, row_order), (column_runs, column_order) = (
        _runs(rows[j], row_step),
        _runs(columns[i], column_step),
    )

    def take(read: Reader) -> np.ndarray:
        blocks = [[read(dict(zip(dimensions, (r, c), strict=True))) for c in column_runs] for r in row_runs]
        return np.block(blocks)[np.ix_(row_order, column_order)]

    return Window((y[j], x[i]), points, metres, dimensions, take)


def _ascending(name: str, line: np.ndarray) -> Pair:
    """The indices of an axis in ascending order, without repeats, and its values there."""
    nodes, indices = np.unique(line, return_index=True)
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        raise InputError(f"the axis {name} needs two or more values, none missing; give a whole grid")
    return indices, nodes


def _longitudes(name: str, line: np.ndarray, lon: np.ndarray) -> Pair:
    """As `_ascending`, moved by whole turns to the basin, and repeated if it goes round the globe."""
    indices, nodes = _ascending(name, line.round(9) % 360)
    gaps = np.diff(nodes, append=nodes[0] + 360)
    periodic = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    start = (gaps.argmax() + 1) % len(nodes)
    indices, nodes = np.roll(indices, -start), np.append(nodes[start:], nodes[:start] + 360)
    nodes += 360 * round((lon.min() + lon.max() - nodes[0] - nodes[-1]) / 720)
    if periodic:
        return np.tile(indices, 3), np.concatenate([nodes - 360, nodes, nodes + 360])
    return indices, nodes


def _covers(nodes: np.ndarray, points: np.ndarray) -> bool:
    # A value stands for its whole cell, which reaches half a step past the last node.
    low, high = nodes[0] - 0.501 * (nodes[1] - nodes[0]), nodes[-1] + 0.501 * (nodes[-1] - nodes[-2])
    return bool(low <= points.min() and points.max() <= high)


def _around(nodes: np.ndarray, points: np.ndarray, reach: float) -> tuple[np.ndarray, int]:
    """The indices of the nodes that the points need, and the step between them."""
    first, last = np.searchsorted(nodes, [points.min() - reach, points.max() + reach])
    step = int(last - first) // _MOST_NODES + 1
    wanted = np.arange(first - (_MARGIN + 1) * step, last + (_MARGIN + 1) * step, step)
    return np.unique(wanted.clip(0, len(nodes) - 1)), step


def _runs(indices: np.ndarray, step: int) -> tuple[list[slice], np.ndarray]:
    """The indices as a few slices, which NetCDF reads quickly, and where each lands in what is read."""
    distinct, order = np.unique(indices, return_inverse=True)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) != step) + 1)
    return [slice(run[0], run[-1] + 1, step) for run in runs], order
