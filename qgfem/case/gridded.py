"""Wind and topography from gridded NetCDF files, at the points of a basin."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qgfem.errors import InputError

# Patterns for the CF standard names, and for the names that common data sets use.
_EAST = r"surface_downward_(eastward|x)_stress|tau_?x|tauuo?|utau|ustress|sustr|(avg_)?iews|metss|ewss"
_NORTH = r"surface_downward_(northward|y)_stress|tau_?y|tauvo?|vtau|vstress|svstr|(avg_)?inss|mntss|nsss"
_ELEVATION = r"height_above_(mean_sea_level|geoid|reference_ellipsoid)|(bedrock_|surface_)?altitude|elevation"
_DEPTH = r"sea_floor_depth.*|deptho?"
_HEIGHT = r"bottom_height|h_bottom"
_BOTTOM = rf"{_HEIGHT}|{_ELEVATION}|{_DEPTH}|bathymetry|topo(graphy)?|height|eta|z"
_AXES = {"lon": "lon(g|gitude)?", "lat": "lat(itude)?", "x": "x|projection_x.*", "y": "y|projection_y.*"}
_TIME = r"t|.*time.*|month|season|year|date"
# Units, spelled without blanks, dots, stars and carets. A variable without any is taken as it is.
_PASCALS = {
    "(pa|pascals?)?|(n|newtons?)(/m(eter)?2|m-2)|kgm-1s-2": 1.0,
    "dyn(es?)?(/cm2|cm-2|/centimeter2)": 0.1,
}
_METRES = {"(1|m|meters?|metres?)?": 1.0, "km|kilomet(er|re)s?": 1e3}
# Nodes kept beyond the basin, for centred differences at its edge.
_MARGIN = 2
# A window with more nodes a side than this is thinned, so that a global bathymetry fits in memory.
_MOST_NODES = 4096

type _Points = tuple[np.ndarray, np.ndarray]


def sample(
    path: str | os.PathLike[str],
    variable: str | None,
    x: np.ndarray,
    y: np.ndarray,
    lonlat: _Points | None,
    key: str,
    total_depth: float | None = None,
) -> np.ndarray:
    """The height of the bottom above the flat floor at the points, in metres.

    An elevation or a depth is measured from a floor `total_depth` below the surface, and land
    counts as sea level. A height is returned as it is, and is all that can be read without `total_depth`.
    """
    with _open(path, key) as dataset:
        name = _find(dataset, variable, _BOTTOM, "the bottom")
        upward = _upward(dataset[name], total_depth)
        scale = _factor(dataset[name], _METRES)
        window = _read_window(dataset, name, (x, y), lonlat)
        if upward is None or total_depth is None:
            return window.interpolate(scale * window.values)
        elevation = window.interpolate(np.minimum(upward * scale * window.values, 0))
        if (elevation >= 0).mean() > 0.5:
            raise InputError(
                f"as {'an elevation' if upward > 0 else 'a depth'}, {name} puts most of the basin on land; "
                f'set its attribute positive = "{"down" if upward > 0 else "up"}", '
                "or name it bottom_height if it is a height above the floor"
            )
        return total_depth + np.minimum(elevation, 0)


def wind_curl(
    path: str | os.PathLike[str],
    east: str | None,
    north: str | None,
    x: np.ndarray,
    y: np.ndarray,
    lonlat: _Points | None,
    key: str,
) -> np.ndarray:
    """∂τʸ/∂x − ∂τˣ/∂y of the time-mean wind stress, in Pa/m, at points that span the basin."""

    def slope(dataset: xr.Dataset, name: str, axis: int) -> np.ndarray:
        scale = _factor(dataset[name], _PASCALS, "a stress in Pa, N m-2 or dyn cm-2")
        if _attribute(dataset[name], "positive") == "up":  # the stress of the ocean on the air
            scale = -scale
        window = _read_window(dataset, name, (x, y), lonlat)
        if window.geographic:
            # The projection is linear in each angle, so the points themselves give its degrees per metre.
            scale *= np.ptp(window.points[axis]) / np.ptp((y, x)[axis])
        return scale * window.interpolate(window.derivative(axis))

    with _open(path, key) as dataset:
        east = _find(dataset, east, _EAST, "the eastward stress")
        north = _find(dataset, north, _NORTH, "the northward stress")
        return slope(dataset, north, 1) - slope(dataset, east, 0)


@contextlib.contextmanager
def _open(path: str | os.PathLike[str], key: str) -> Iterator[xr.Dataset]:
    """The file, with the key and the path put in front of any complaint about it."""
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
        with dataset:
            yield dataset
    except InputError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    except (OSError, RuntimeError) as error:  # netCDF4 raises the second for damaged data
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{key}: cannot read {path} ({reason}); give the path of a NetCDF file") from None


def _find(dataset: xr.Dataset, given: str | None, usual: str, what: str) -> str:
    fields = {str(name): dataset[name] for name, field in dataset.variables.items() if field.ndim >= 2}
    listing = ", ".join(fields) or "it has none"
    if given is not None:
        if given not in fields:
            raise InputError(f"there is no gridded variable {given!r}; name one of its own ({listing})")
        return given
    found = [
        name for name, field in fields.items() if re.fullmatch(usual, _attribute(field, "standard_name"))
    ]
    found = found or [name for name in fields if re.fullmatch(usual, name.lower())]
    if not found and usual is _BOTTOM:
        found = list(fields)
    if len(found) != 1:
        raise InputError(f"cannot tell which variable is {what}; name one of its own ({listing})")
    return found[0]


def _upward(field: xr.DataArray, total_depth: float | None) -> int | None:
    """1 for an elevation, -1 for a depth, and None for a height above the floor."""
    name, positive = str(field.name).lower(), _attribute(field, "positive")
    if re.fullmatch(_HEIGHT, name):
        return None
    signs = [{"up": 1, "down": -1}.get(positive)]
    for label in _attribute(field, "standard_name"), name:
        signs.append(bool(re.fullmatch(_ELEVATION, label)) - bool(re.fullmatch(_DEPTH, label)))
    sign = next(filter(None, signs), None)
    if total_depth is None and sign:
        raise InputError(
            f"{field.name} is measured from the sea surface, which needs the layers' depths; "
            "give the case in SI units, or name it bottom_height if it is a height above the floor"
        )
    if total_depth is not None and not sign:
        raise InputError(
            f'{field.name} could be an elevation, a depth or a height; set its attribute positive = "up" '
            'for an elevation or "down" for a depth, or name it bottom_height for a height above the floor'
        )
    return sign


def _factor(variable: xr.DataArray, known: dict[str, float], wanted: str = "a length in m or km") -> float:
    """What turns the variable into SI units."""
    units = re.sub(r"[ .*^{}]", "", _attribute(variable, "units").replace("²", "2"))
    for pattern, factor in known.items():
        if re.fullmatch(pattern, units):
            return factor
    raise InputError(f"{variable.name} is in {variable.attrs['units']!r}; give {wanted}")


@dataclass(frozen=True)
class _Window:
    """Values over (y, x), NaN where masked, with ascending axes and the basin's points on them."""

    values: np.ndarray
    axes: _Points
    points: _Points
    geographic: bool

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """A field on this grid at the points, bilinearly, with gaps filled from the nearest value."""
        from scipy.interpolate import RegularGridInterpolator
        from scipy.ndimage import distance_transform_edt

        def at_points(field: np.ndarray) -> np.ndarray:
            return RegularGridInterpolator(self.axes, field, bounds_error=False, fill_value=None)(self.points)

        masked = np.isnan(values)
        if masked.any():
            if (at_points(masked.astype(float)) > 0.999).mean() > 0.5:
                raise InputError("it is masked over most of the basin; give a file with values there")
            spacing = [np.diff(axis).mean() for axis in self.axes]
            nearest = distance_transform_edt(masked, spacing, return_distances=False, return_indices=True)
            values = values[tuple(nearest)]
        return at_points(values)

    def derivative(self, axis: int) -> np.ndarray:
        """Centred differences, one-sided next to masked nodes, so that a coast is not taken for a slope."""
        values, nodes = np.moveaxis(self.values, axis, -1), self.axes[axis]
        slope = np.gradient(values, nodes, axis=-1, edge_order=2 if len(nodes) > 2 else 1)
        between = np.diff(values) / np.diff(nodes)
        for side in slope[:, :-1], slope[:, 1:]:
            np.copyto(side, between, where=np.isnan(side))
        slope[np.isnan(values)] = np.nan
        return np.moveaxis(slope, -1, axis)


def _attribute(variable: xr.DataArray, name: str) -> str:
    """An attribute in lower case, or "" if there is none."""
    return str(variable.attrs.get(name, "")).strip().lower()


def _read_window(dataset: xr.Dataset, name: str, xy: _Points, lonlat: _Points | None) -> _Window:
    """Read the time mean of a variable round the points."""
    variable = dataset[name]
    found = {_axis_kind(line): line for line in _lines(dataset, variable)}
    if "lon" in found and "lat" in found:
        if lonlat is None:
            raise InputError(
                "its axes are longitude and latitude, but the basin has no place on the globe; "
                "make the mesh with `qgfem mesh` from an outline in degrees, or give a file with x and y axes"
            )
        geographic, lines, points = True, (found["lat"], found["lon"]), (lonlat[1], lonlat[0])
    elif "x" in found and "y" in found:
        geographic, lines, points = False, (found["y"], found["x"]), (xy[1], xy[0])
    else:
        raise InputError(
            f"{name} is over {variable.dims}, without one-dimensional longitude and latitude, or x and y; "
            "regrid it to such axes"
        )
    dims = [str(line.dims[0]) for line in lines]
    if dims[0] == dims[1]:
        raise InputError(f"{name} is a list of points, not a grid; regrid it")

    rows, y = _ascending(lines[0], lines[0].values * (1.0 if geographic else _factor(lines[0], _METRES)))
    if geographic:
        columns, x = _longitudes(lines[1], points[1])
    else:
        columns, x = _ascending(lines[1], lines[1].values * _factor(lines[1], _METRES))
    if not (_covers(y, points[0]) and _covers(x, points[1])):
        names = ("longitude", "latitude") if geographic else ("x", "y")
        shown = x if np.ptp(x) < 360 or not geographic else lines[1].values
        raise InputError(
            f"the grid covers {_extent(names, shown, y)}, but the basin needs "
            f"{_extent(names, points[1], points[0])}; give a file that covers the basin"
        )

    (j, row_step), (i, column_step) = _around(y, points[0]), _around(x, points[1])
    variable = _without_extra_axes(variable, dims)
    row_runs, row_order = _runs(rows[j], row_step)
    column_runs, column_order = _runs(columns[i], column_step)
    values = np.block([[_time_mean(variable[..., r, c]) for c in column_runs] for r in row_runs])
    return _Window(values[np.ix_(row_order, column_order)], (y[j], x[i]), points, geographic)


def _lines(dataset: xr.Dataset, variable: xr.DataArray) -> list[xr.DataArray]:
    """The one-dimensional variables along its dimensions, proper coordinates last."""
    lines = [dataset[name] for name, line in dataset.variables.items() if line.ndim == 1]
    return sorted((v for v in lines if v.dims[0] in variable.dims), key=lambda v: v.name in v.dims)


def _axis_kind(line: xr.DataArray) -> str | None:
    units = _attribute(line, "units")
    if units.startswith("degree") and (side := units.removeprefix("degree").lstrip("s_ ")[:1]) in ("e", "n"):
        return "lon" if side == "e" else "lat"
    for label in _attribute(line, "standard_name"), str(line.name).lower(), _attribute(line, "long_name"):
        for kind, pattern in _AXES.items():
            if re.fullmatch(pattern, label):
                return kind
    return _attribute(line, "axis")


def _ascending(line: xr.DataArray, values: np.ndarray) -> _Points:
    """The indices of an axis in ascending order, without repeats, and its values there."""
    nodes, indices = np.unique(values.astype(float), return_index=True)
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        raise InputError(f"the axis {line.name} needs two or more values, none missing; give a whole grid")
    return indices, nodes


def _longitudes(line: xr.DataArray, lon: np.ndarray) -> _Points:
    """As `_ascending`, moved by whole turns to the basin, and repeated if it goes round the globe."""
    indices, nodes = _ascending(line, line.values.astype(float).round(9) % 360)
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


def _extent(names: tuple[str, str], x: np.ndarray, y: np.ndarray) -> str:
    return " and ".join(f"{n} {v.min():.6g} to {v.max():.6g}" for n, v in zip(names, (x, y), strict=True))


def _around(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, int]:
    """The indices of the nodes that the points need, and the step between them."""
    first, last = np.searchsorted(nodes, [points.min(), points.max()])
    step = int(last - first) // _MOST_NODES + 1
    wanted = np.arange(first - (_MARGIN + 1) * step, last + (_MARGIN + 1) * step, step)
    return np.unique(wanted.clip(0, len(nodes) - 1)), step


def _runs(indices: np.ndarray, step: int) -> tuple[list[slice], np.ndarray]:
    """The indices as a few slices, which NetCDF reads quickly, and where each lands in what is read."""
    distinct, order = np.unique(indices, return_inverse=True)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) != step) + 1)
    return [slice(run[0], run[-1] + 1, step) for run in runs], order


def _without_extra_axes(variable: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """The variable over (y, x), after any time axes."""
    for dim in set(variable.dims) - set(dims):
        line = variable[dim]
        is_time = re.fullmatch(_TIME, str(dim).lower()) or " since " in _attribute(line, "units")
        if line.size != 1 and not is_time:
            raise InputError(f"{variable.name} has {line.size} values along {dim}; keep one of them")
    return variable.transpose(..., *dims)


def _time_mean(variable: xr.DataArray) -> np.ndarray:
    """The mean of the values that are not masked, read one time after another."""
    total, count = np.zeros(variable.shape[-2:]), np.zeros(variable.shape[-2:], dtype=np.int32)
    for time in np.ndindex(variable.shape[:-2]):
        values = variable.variable[time].values
        # NetCDF's default fill value, near 1e37, marks gaps in files that declare no other.
        known = np.abs(values) < 1e30
        np.add(total, values, out=total, where=known)
        count += known
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
