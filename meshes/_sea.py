"""From an outline in any coordinates to one body of water on the plane."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from qgfem.errors import InputError

from ._projection import Origin, metres_per_degree, place, to_lonlat, to_plane
from ._shapes import Outline, Shape, count
from ._systems import METRES, fit_degrees, system_named, to_degrees
from ._water import SLIVER, WaterFinder, by_area, filled


@dataclass(frozen=True)
class Sea:
    """An outline's water, on the plane.

    Attributes:
        polygon: What lies within the outer coast of the largest body of water.
        islands: The land within that coast, largest first.
        origin: The longitude and latitude of x = y = 0, if known. Lengths are then in metres.
        strays: Any water that is not joined to the rest.
        remarks: Sentences for the user about what was assumed or left out.
    """

    polygon: shapely.Polygon
    islands: list[shapely.Polygon]
    origin: Origin | None
    strays: list[shapely.Polygon]
    remarks: list[str]


def make_sea(
    outline: Outline, coordinates: str | None, origin: Origin | None, points: Sequence[Sequence[float]] = ()
) -> Sea:
    """Project the outline and find its water. The arguments are --coordinates, --origin and --sea."""
    remarks = list(outline.remarks)
    degrees = _in_degrees(outline, coordinates, remarks)
    if degrees is None:
        shapes = _in_plane_units(outline, origin, remarks)
        return _find_sea(shapes, origin, points, remarks)
    if any(abs(lon) > 360 or abs(lat) >= 90 for lon, lat in points):
        raise InputError("--sea must be a longitude and then a latitude, in degrees")
    shapes = _unwrapped(degrees, bool(points), remarks)
    centre = origin or ((points[0][0], points[0][1]) if points else _middle(shapes))
    sea = _find_sea(_projected(shapes, centre), centre, points, remarks)
    if origin:
        return sea
    # The middle of the water is not known until the land and the loose lines are set aside.
    x, y = shapely.total_bounds([sea.polygon, *sea.strays]).reshape(2, 2).mean(axis=0)
    middle = _rounded(*to_lonlat(x, y, centre))
    if not points and np.allclose(middle, centre, rtol=0, atol=2e-4):
        return sea
    return _find_sea(_projected(shapes, middle), middle, points, remarks)


def _find_sea(
    shapes: list[Shape], origin: Origin | None, points: Sequence[Sequence[float]], remarks: list[str]
) -> Sea:
    finder = WaterFinder(shapes, origin)
    seeds = [shapely.Point(*(to_plane(x, y, origin) if origin else (x, y))) for x, y in points]
    union, lands = finder.around(seeds) if seeds else finder.from_polygons()
    whole, *others = by_area(union)
    gap = SLIVER * whole.area**0.5
    if any(whole.distance(other) < gap for other in others):
        whole, *others = by_area(union.buffer(gap, join_style="mitre").buffer(-gap, join_style="mitre"))
        finder.remarks.append("Joined pieces of water that nearly touch.")
    shore = filled(whole)
    shapely.prepare(shore)
    lands = [land for land in lands if shore.intersects(land)]
    islands = by_area(shapely.union_all([*lands, *map(shapely.Polygon, whole.interiors)]))
    strays = [other for other in others if not shore.contains(other)]
    if lakes := sum(len(island.interiors) for island in islands) + len(others) - len(strays):
        finder.remarks.append(f"Left out {count(lakes, 'lake')} on islands.")
        islands = by_area(shapely.union_all([filled(island) for island in islands]))
    return Sea(shore, islands, origin, strays, remarks + finder.remarks)


def _mapped(shapes: list[Shape], function: Callable[[np.ndarray], np.ndarray]) -> list[Shape]:
    """Apply a function to the points of each ring and each line."""

    def apply(geometry: Any) -> Any:
        if isinstance(geometry, shapely.LineString):
            return shapely.LineString(function(shapely.get_coordinates(geometry)))
        shell, *holes = (function(shapely.get_coordinates(ring)) for ring in shapely.get_rings(geometry))
        return shapely.Polygon(shell, holes)

    return [Shape(apply(geometry), surface) for geometry, surface in shapes]


def _main(shapes: list[Shape]) -> list[Any]:
    """The outer rings of the polygons, or the lines if there are none."""
    rings = [x.exterior for x, _ in shapes if isinstance(x, shapely.Polygon)]
    return rings or [x for x, _ in shapes]


def _in_plane_units(outline: Outline, origin: Origin | None, remarks: list[str]) -> list[Shape]:
    """In metres if there is an origin, and otherwise as they are."""
    if (unit := outline.unit) is None or unit == "m":
        return outline.shapes
    if unit not in METRES:
        if origin and re.search(r"(\d ?k?m|\bnm)$", unit):
            raise InputError(f"the header's unit {unit!r} is not known; use one of {', '.join(METRES)}")
        remarks.append(f"The header's {unit!r} is not a known unit, so the numbers are kept as they are.")
    elif origin:
        remarks.append(f"Converted the outline from {unit} to metres.")
        return _mapped(outline.shapes, lambda points: points * METRES[unit])
    else:
        fix = 'set domain.units = "km"' if unit == "km" else "pass --origin, which converts it to metres"
        remarks.append(f"The outline is in {unit}, and so is the mesh. For a case in SI units, {fix}.")
    return outline.shapes


def _in_degrees(outline: Outline, coordinates: str | None, remarks: list[str]) -> list[Shape] | None:
    """The shapes in longitude and latitude, or None if they lie on the plane."""
    points = shapely.get_coordinates(_main(outline.shapes))
    kind, system = coordinates or outline.coordinates, None
    if kind not in (None, "lonlat", "plane") and (system := system_named(kind)) is None:
        if coordinates:
            raise InputError(f"--coordinates {coordinates} is unknown; give lonlat, plane or an EPSG code")
        remarks.append(
            f"The file's coordinate system, {kind[:40]!r}, is not known; --coordinates can name it."
        )
        kind = None
    if kind is None and fit_degrees(points):
        raise InputError(
            "the points could be degrees or lengths; pass --coordinates lonlat or --coordinates plane"
        )
    if kind == "lonlat" and not fit_degrees(points):
        outside = points[(np.abs(points) > [360, 90]).any(axis=1).argmax()]
        raise InputError(
            f"{place(outside, None)} is not a longitude and a latitude; "
            "put longitude first, or pass --coordinates with plane or an EPSG code"
        )
    if system is None and kind != "lonlat":
        return None
    scale = 1.0
    if outline.unit in METRES and system and system.is_projected:
        scale = METRES[outline.unit] / system.axis_info[0].unit_conversion_factor
        scale = 1.0 if abs(scale - 1) < 1e-5 else scale  # A system's own foot may be the US survey foot.
    elif outline.unit:
        remarks.append(f"Ignored the header's unit, {outline.unit!r}, in favour of the coordinate system's.")
    if system is None:
        return outline.shapes
    # A side that is straight on a map is curved on another.
    longest = np.ptp(points, axis=0).max() / 100 if system.is_projected else 360

    def converted(path: np.ndarray) -> np.ndarray:
        dense = shapely.segmentize(shapely.LineString(path), longest)
        return to_degrees(shapely.get_coordinates(dense) * scale, system)

    return _mapped(outline.shapes, converted)


def _unwrapped(shapes: list[Shape], may_skip: bool, remarks: list[str]) -> list[Shape]:
    """With longitudes that do not jump at the dateline, or at Greenwich."""

    def unwrap(path: np.ndarray) -> np.ndarray:
        lon = np.unwrap(path[:, 0], period=360)
        jumps = np.abs(np.diff(path[:, 0]))
        if (unclear := (jumps > 180) & (jumps < 270)).any():
            start, end = path[unclear.argmax() :, 0][:2]
            raise InputError(
                f"the side from longitude {start:g} to {end:g} could go either way round the globe; "
                "add a point along it"
            )
        return np.column_stack([lon, path[:, 1]])

    def circles(geometry: Any) -> bool:
        span = np.ptp(np.unwrap(shapely.get_coordinates(_main([Shape(geometry)]))[:, 0], period=360))
        return span > 359.999 or (span == 0 and geometry.area > 0)

    kept = [shape for shape in shapes if not circles(shape.geometry)]
    circling = [shape for shape in shapes if circles(shape.geometry)]
    if not kept or (not may_skip and any(shape.geometry.area for shape in circling)):
        raise InputError(
            "the outline goes round the globe or a pole; give a basin with walls on all sides, "
            "and if the file holds land as well, pass --sea with a point in the basin"
        )
    if circling:
        north = shapely.total_bounds([shape.geometry for shape in circling])[[1, 3]]
        remarks.append(
            f"Left out {count(len(circling), 'shape')} round the globe or a pole, "
            f"between latitudes {north[0]:.4g} and {north[1]:.4g}."
        )
    return _mapped(kept, unwrap)


def _rounded(lon: float, lat: float) -> Origin:
    return round(float(lon + 180) % 360 - 180, 4), round(float(lat), 4)


def _middle(shapes: list[Shape]) -> Origin:
    shores = [shapely.get_coordinates(ring) for ring in _main(shapes)]
    first = shores[0][:, 0].mean()
    points = np.concatenate([s - [360 * round((s[:, 0].mean() - first) / 360), 0] for s in shores])
    return _rounded(*(points.min(axis=0) + points.max(axis=0)) / 2)


def _projected(shapes: list[Shape], origin: Origin) -> list[Shape]:
    def project(path: np.ndarray) -> np.ndarray:
        # A ring moves by whole turns as one piece, or a continent would be torn opposite the origin.
        offsets = path - origin
        offsets[:, 0] -= 360 * np.round((offsets[:, 0].min() + offsets[:, 0].max()) / 720)
        # Rounded so that 180°E and 180°W are one line, to the bit.
        return (offsets * metres_per_degree(origin)).round(3)

    return _mapped(shapes, project)
