"""Finding a variable's horizontal coordinates, and on them the window that lies round the basin."""

import re

import numpy as np

from qgfem.errors import InputError

from . import projected
from .rectilinear import ascending, cut, longitudes, require_cover
from .variables import Variable, attribute, factor, text, values
from .windows import Places, Window

_ROTATED = "rlon|rlat|grid_longitude|grid_latitude"
_AXES = {
    "lon": r"(nav_|geo|[tux])?lon(g|gitude)?(_\w+)?",
    "lat": r"(nav_|geo|[tux])?lat(itude)?(_\w+)?",
    "x": "x|projection_x.*|rlon|grid_longitude",
    "y": "y|projection_y.*|rlat|grid_latitude",
}
# Of a curvilinear grid, as models name them.
_X_DIMENSION = r"n?[xi][a-z]?(_\w+)?|[nr]?lon\w*|west_east\w*"
_Y_DIMENSION = r"n?[yj][a-z]?(_\w+)?|[nr]?lat\w*|south_north\w*|eta_\w+"


def window_of(variable: Variable, places: Places, reach: float = 0) -> Window:
    """It goes on for `reach` metres beyond the basin, where the grid does."""
    found = _coordinates(variable)
    lon, lat, x, y = map(found.get, _AXES)
    has_angles = lon is not None and lat is not None
    if has_angles and _are_axes(lon, lat) and projected.is_rotated(projected.mapping_of(variable, lon)):
        x, y, has_angles = lon, lat, False
    if has_angles and (places.lonlat or not _are_axes(x, y)):
        return _on_the_globe(variable, lat, lon, places, reach)
    if not _are_axes(x, y):
        raise InputError(
            f"{variable.name} is over {variable.dimensions}, without longitude and latitude, or x and y; "
            "give a file that has them"
        )
    return _on_x_and_y(variable, y, x, places, reach)


def _coordinates(variable: Variable) -> dict[str, Variable]:
    """The best of each kind."""
    named = text(variable, "coordinates").split()

    def rank(x: Variable) -> tuple:
        # A model's axes in degrees are often only nominal, beside the true angles over both dimensions.
        is_true = x.ndim == 2 and attribute(x, "units").startswith("degree")
        return x.name in named, is_true, x.dimensions == (x.name,), -x.ndim

    others = [x for x in variable.group().variables.values() if x is not variable and x.ndim in (1, 2)]
    others = [x for x in others if set(x.dimensions) <= set(variable.dimensions)]
    return {_kind(x): x for x in sorted(others, key=rank) if np.dtype(x.dtype).kind in "fiu"}


def _kind(line: Variable) -> str:
    labels = attribute(line, "standard_name"), line.name.lower(), attribute(line, "long_name")
    if not _is_rotated(line) and (side := _side(line)):
        return "lon" if side in "ew" else "lat"
    for label in labels:
        for kind, pattern in _AXES.items():
            if re.fullmatch(pattern, label):
                return kind
    return attribute(line, "axis")


def _side(line: Variable) -> str:
    """The initial of the compass point in a unit such as degrees_east."""
    found = re.fullmatch(
        r"degrees?+[_ ]?(?:([nsew])|(n)orth|(s)outh|(e)ast|(w)est)", attribute(line, "units")
    )
    return "".join(found.groups("")) if found else ""


def _is_rotated(line: Variable) -> bool:
    return any(re.fullmatch(_ROTATED, x) for x in (attribute(line, "standard_name"), line.name.lower()))


def _are_axes(x: Variable | None, y: Variable | None) -> bool:
    return x is not None and y is not None and x.ndim == y.ndim == 1 and x.dimensions != y.dimensions


def _metres(line: Variable, default: float = 1.0) -> float:
    units = text(line, "units")
    if (scale := default if units in ("", "1") else factor(units, "m")) is None:
        raise InputError(
            f"the axis {line.name} is in {units!r}, which is not a length; "
            "if it is in degrees, give domain.origin"
        )
    return scale


def _degrees(line: Variable) -> np.ndarray:
    """East or north."""
    units = text(line, "units")
    if (scale := 1.0 if re.fullmatch("(?i)(deg.*|°.*|1)?", units) else factor(units, "degree")) is None:
        raise InputError(f"{line.name} is in {units!r}, which is not an angle; give a file in degrees")
    return values(line) * (-scale if _side(line) in ("w", "s") else scale)


def _on_x_and_y(variable: Variable, y: Variable, x: Variable, places: Places, reach: float) -> Window:
    mapping, dimensions = projected.mapping_of(variable, x), y.dimensions + x.dimensions
    if projected.is_rotated(mapping) or _is_rotated(x):
        _metres_per_degree(places)
        if mapping is None:
            raise InputError(
                f"{x.name} and {y.name} lie round a rotated pole, and nothing says where that is; "
                "give a file with a grid_mapping, or with true longitudes and latitudes"
            )
    if places.lonlat and mapping is not None:
        system = projected.system_of(mapping, factor(text(x, "units") or "m", "m") or 1)
        if system.is_geographic and not system.is_derived:
            return _on_the_globe(variable, y, x, places, reach)
        metres = _metres_per_degree(places)
        unit = system.axis_info[0].unit_conversion_factor
        lines = [_degrees(a) if system.is_geographic else values(a) * _metres(a, unit) for a in (y, x)]
        axes, take, direction = projected.regridded(
            system, lines, dimensions, places.pair(True), metres, reach
        )
        note = (
            f"Its axes {x.name} and {y.name} are in the map projection of {mapping.name} "
            f"({projected.name_of(system)}), and it is {_regridded(axes)}."
        )
        return Window(axes, take, places, metres, dimensions, (x, y), note, direction)
    if places.lonlat and _look_like_degrees(x, y, places):
        return _on_the_globe(variable, y, x, places, reach)
    pairs = [ascending(a.name, values(a) * _metres(a)) for a in (y, x)]
    require_cover(pairs, places.pair(False), ("x", "y"))
    axes, take, thinned = cut(pairs, dimensions, places.pair(False), (reach, reach))
    why = (
        "the file has no grid_mapping" if mapping is None else "the basin has no origin for its grid_mapping"
    )
    note = f"Its axes {x.name} and {y.name} are taken as the basin's own x and y, since {why}{thinned}."
    note += " They have no unit, so they are taken to be in the model's." * (not text(x, "units"))
    return Window(axes, take, places, None, dimensions, (x, y), note)


def _look_like_degrees(x: Variable, y: Variable, places: Places) -> bool:
    """As GMT writes them. No ocean is 360 m wide."""
    fits = np.abs(values(x)).max() <= 360 and np.abs(values(y)).max() <= 90 < np.ptp(places.y)
    return bool(fits and re.fullmatch("(degree.*)?", attribute(x, "units")))


def _metres_per_degree(places: Places) -> tuple[float, float]:
    if places.lonlat is None:
        raise InputError(
            "its axes are longitude and latitude, but the basin has no place on the globe; give domain.origin"
        )
    # The projection is linear in each angle, so the points themselves give its metres in a degree.
    lon, lat = places.lonlat
    return float(np.ptp(places.y) / np.ptp(lat)), float(np.ptp(places.x) / np.ptp(lon))


def _on_the_globe(variable: Variable, lat: Variable, lon: Variable, places: Places, reach: float) -> Window:
    metres, points = _metres_per_degree(places), places.pair(True)
    meridian = projected.prime_meridian(variable, lon)
    north, east, dimensions = _degrees(lat), _degrees(lon) + meridian, lat.dimensions + lon.dimensions
    note = f"Its longitude and latitude are {lon.name} and {lat.name}"
    note += f", from a prime meridian at {meridian:g}°E" * bool(meridian)
    note += ", so its grid_mapping is not needed" * bool(text(variable, "grid_mapping") and not meridian)
    planar = lat.dimensions == lon.dimensions and lat.ndim == 2
    if planar and (north == north[:, :1]).all() and (east == east[:1]).all():
        north, east, dimensions = north[:, 0], east[0], lat.dimensions
    if north.ndim == east.ndim == 1 and len(set(dimensions)) == 2:
        lines = [ascending(lat.name, north), longitudes(lon.name, east, points[1])]
        require_cover(lines, points, ("longitude", "latitude"))
        axes, take, thinned = cut(lines, dimensions, points, tuple(reach / unit for unit in metres))
        return Window(axes, take, places, metres, dimensions, (lon, lat), f"{note}{thinned}.")
    if lat.dimensions != lon.dimensions:
        raise InputError(f"{lon.name} and {lat.name} are over different dimensions; give a file with a grid")
    from .curvilinear import regridded

    axes, take, directions = regridded(north, east, lat.dimensions, points, metres, reach)
    note += f". They form {'a curvilinear grid' if planar else 'a list of points'}, {_regridded(axes)}."
    direction = None if directions is None else _x_direction(lat, directions)
    return Window(axes, take, places, metres, lat.dimensions, (lon, lat), note, direction)


def _regridded(axes: tuple) -> str:
    return f"interpolated to steps of {axes[1][1] - axes[1][0]:.2g}° by {axes[0][1] - axes[0][0]:.2g}°"


def _x_direction(lat: Variable, directions: np.ndarray) -> np.ndarray | None:
    """Of a curvilinear grid, from those of its two dimensions. By CF, y is to the left of x."""
    lines = [lat.group().variables.get(name) for name in lat.dimensions]

    def is_along(k: int, kinds: tuple[str, str], pattern: str) -> bool:
        kind = "" if lines[k] is None else _kind(lines[k])
        return kind in kinds if kind else bool(re.fullmatch(pattern, lat.dimensions[k].lower()))

    said = {k for k in (0, 1) if is_along(k, ("x", "lon"), _X_DIMENSION)}
    said |= {1 - k for k in (0, 1) if is_along(k, ("y", "lat"), _Y_DIMENSION)}
    if len(said) != 1 and np.nanmean((directions[0] * directions[1].conj()).imag) < 0:
        return None  # the array is either transposed or upside down
    k = said.pop() if len(said) == 1 else 1
    line = lines[k]
    descends = line is not None and line.dtype is not str and (np.diff(values(line)) < 0).all()
    return np.exp(1j * np.angle(-directions[k] if descends else directions[k]))
