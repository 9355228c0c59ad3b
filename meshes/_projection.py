"""The map between the sphere and the β-plane: equirectangular, true at the origin's latitude.

y is proportional to latitude, so that f₀ + βy is constant along each parallel.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS = 6_371_000.0

type Origin = tuple[float, float]


def metres_per_degree(origin: Origin) -> tuple[float, float]:
    """The lengths on the plane of one degree of longitude and one of latitude."""
    meridional = math.radians(EARTH_RADIUS)
    return meridional * math.cos(math.radians(origin[1])), meridional


def to_lonlat(x: Any, y: Any, origin: Origin) -> tuple[Any, Any]:
    """Degrees from metres, for arrays or UFL expressions. Longitude runs on past ±180°."""
    zonal, meridional = metres_per_degree(origin)
    return origin[0] + x / zonal, origin[1] + y / meridional


def to_plane(lon: ArrayLike, lat: ArrayLike, origin: Origin) -> tuple[np.ndarray, np.ndarray]:
    """Metres from degrees. A longitude is taken within half a turn of the origin's."""
    zonal, meridional = metres_per_degree(origin)
    east = np.asarray(lon, dtype=float) - origin[0]
    east = east - 360 * np.round(east / 360)
    return east * zonal, (np.asarray(lat, dtype=float) - origin[1]) * meridional


def place(point: ArrayLike, origin: Origin | None) -> str:
    """A point of the plane as a message names it."""
    x, y = np.asarray(point, dtype=float)[:2]
    if origin is None:
        return f"({x:.7g}, {y:.7g})"
    lon, lat = to_lonlat(x, y, origin)
    lon = (lon + 180) % 360 - 180
    return f"{abs(lon):.2f}°{'W' if lon < 0 else 'E'} {abs(lat):.2f}°{'S' if lat < 0 else 'N'}"
