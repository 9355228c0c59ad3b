"""Points in other units and coordinate systems, as degrees and as metres."""

from typing import Any

import numpy as np

from qgfem.errors import InputError, QgfemError

from ._basin import Basin, make_basin
from ._projection import Origin, to_plane

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "mi": 1609.344, "nmi": 1852.0}


def fit_degrees(points: np.ndarray) -> bool:
    return bool((np.abs(points) <= [360, 90]).all())


def system_named(name: str) -> Any:
    """pyproj's, or None if it knows none that lies on the globe."""
    try:
        import pyproj
    except ImportError:
        raise QgfemError("a coordinate system needs pyproj; install it with `pip install pyproj`") from None
    try:
        system = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        return None
    return system if system.is_geographic or system.is_projected else None


def to_degrees(points: np.ndarray, system: Any) -> np.ndarray:
    """Longitude and latitude."""
    import pyproj

    result = np.column_stack(
        pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform(*points.T)
    )
    if not np.isfinite(result).all():
        raise InputError(f"its points do not lie in {system.name}; give their true coordinate system")
    return result


def in_metres(basin: Basin, units: str, origin: Origin | None) -> Basin:
    """`units` is a length, "degrees", or a coordinate system."""
    if units == "m":
        return basin
    if basin.origin:
        raise InputError("it was made by qgfem, so it is in metres; leave domain.units out")
    if (word := units.lower()) in ("m", "km"):
        return Basin(basin.points * METRES[word], basin.cells)
    points = basin.points
    if word not in ("degrees", "lonlat"):
        if (system := system_named(units)) is None:
            raise InputError(f"domain.units = {units!r} is unknown; give m, km, degrees, or an EPSG code")
        points = to_degrees(points, system)
    if not fit_degrees(points):
        raise InputError("its points are not longitudes and latitudes; correct domain.units")
    if origin is None:
        centre = np.angle(np.exp(1j * np.radians(points[:, 0])).mean(), deg=True)
        lon = (points[:, 0] - centre + 180) % 360 - 180 + centre
        origin = tuple(round(float(a.min() + a.max()) / 2, 4) for a in (lon, points[:, 1]))  # type: ignore[assignment]
    assert origin
    return make_basin(np.column_stack(to_plane(points[:, 0], points[:, 1], origin)), basin.cells, origin)
