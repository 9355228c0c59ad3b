"""From an outline to a coast that cells of a given size can follow."""

import re
from dataclasses import dataclass

import numpy as np
import shapely

from qgfem.errors import InputError

from ._projection import Origin, place, to_plane
from ._rings import Outline
from ._sizes import Sizes
from ._systems import fit_degrees, system_named, to_degrees

# A bend of more than this many degrees is a corner, and gets a node.
_CORNER = 20
# Simplifying may close off bays up to this share of the basin.
_LARGEST_BAY = 0.05
# Pieces that are this share of the basin apart were meant to touch.
_SLIVER = 1e-4


@dataclass(frozen=True)
class Sea:
    """An outline on the plane: its shore, the islands in it, and any water that is not joined to it."""

    polygon: shapely.Polygon
    islands: list[shapely.Polygon]
    origin: Origin | None
    strays: list[shapely.Polygon]


def make_sea(outline: Outline, coordinates: str | None, origin: Origin | None) -> Sea:
    """Project the outline, and refuse one that crosses itself."""
    polygons = outline.polygons
    if degrees := _in_degrees(outline, coordinates):
        polygons = [[_unwrap(ring) for ring in rings] for rings in degrees]
        origin = origin or _middle([rings[0] for rings in polygons])
        polygons = [[_project(ring, origin) for ring in rings] for rings in polygons]

    parts, islands = [], []
    for shore, *holes in polygons:
        water, lands = _simple(shore, origin), [_simple(hole, origin) for hole in holes]
        for land in lands:
            if not water.contains(land.representative_point()):
                raise InputError(
                    f"the outline is in several pieces, one at {_place(land, origin)}; join them or keep one"
                )
        parts.append(water)
        islands += lands
    # This also joins the halves of a polygon that was cut at the dateline.
    whole, *others = _by_area(union := shapely.union_all(parts))
    gap = _SLIVER * whole.area**0.5
    if any(whole.distance(other) < gap for other in others):
        whole, *others = _by_area(union.buffer(gap, join_style="mitre").buffer(-gap, join_style="mitre"))
    filled = shapely.Polygon(whole.exterior)
    # A polygon drawn inside another is an island, unless it is a lake on one.
    islands += [part for part in parts if filled.contains_properly(part)]
    islands = _by_area(shapely.union_all([*islands, *map(shapely.Polygon, whole.interiors)]))
    return Sea(filled, islands, origin, [other for other in others if not filled.contains(other)])


def coast_nodes(sea: Sea, sizes: Sizes, sink_islands: bool) -> tuple[list[np.ndarray], list[shapely.Polygon]]:
    """Nodes round the sea and then round each island, and the islands that were sunk.

    Capes and islands under one cell wide go, and so do inlets and straits under two.
    """
    spacing = sizes.finest_coast
    if pieces := [stray for stray in sea.strays if stray.area >= sizes.open_water**2]:
        raise InputError(
            f"the outline is in {len(pieces) + 1} pieces, the smallest at {_place(pieces[-1], sea.origin)}; "
            "join them or keep one"
        )

    def grow(polygon: shapely.Geometry, cells: float) -> shapely.Geometry:
        # Mitred joins bring corners back as they were, unless they are too sharp for a good cell.
        return polygon.buffer(cells * spacing, join_style="mitre", mitre_limit=2.5)

    def is_wide(island: shapely.Polygon) -> bool:
        cell = sizes.along_coast(shapely.get_coordinates(island)).min()
        return not (sink_islands or island.buffer(-cell / 2).is_empty)

    holes = [island.exterior for island in sea.islands if is_wide(island)]
    water = shapely.Polygon(sea.polygon.exterior, holes).simplify(spacing / 20)
    cores = _by_area(grow(water, -1))
    if not cores:
        raise InputError("the basin is narrower than two cells; give a smaller --size or --coast-size")
    opened = _by_area(grow(cores[0], 1) & water)[0]
    # Grown, lest the fringe of a ragged coast string the bays together.
    bays = _by_area(water - grow(opened, 1))
    if bays and bays[0].area > _LARGEST_BAY * water.area:
        raise InputError(
            f"a strait narrower than two cells cuts off the water at {_place(bays[0], sea.origin)}; "
            "give a smaller --coast-size, or leave that water out"
        )
    closed = _by_area(grow(grow(opened, 0.5), -0.5))[0].normalize()
    # A cape or a small island that a narrow neck held is no island of its own.
    lands = _by_area(shapely.MultiPolygon([shapely.Polygon(ring) for ring in closed.interiors]))
    kept = {next((land for land in lands if land.intersects(shapely.Polygon(hole))), None) for hole in holes}
    closed = shapely.Polygon(closed.exterior, [land.exterior for land in lands if land in kept])
    rings = [_resample(ring, sizes) for ring in (closed.exterior, *closed.interiors)]
    if min(map(len, rings)) < 3 or not shapely.Polygon(rings[0], rings[1:]).is_valid:
        raise InputError("cells of this size cannot follow the coast; give a smaller --coast-size")
    return rings, [island for island in sea.islands if closed.intersection(island).area > 0.9 * island.area]


def _in_degrees(outline: Outline, coordinates: str | None) -> list[list[np.ndarray]] | None:
    """Its polygons, unless they lie on the plane."""
    points = np.concatenate([ring for rings in outline.polygons for ring in rings])
    kind, system = coordinates or outline.coordinates, None
    if kind not in (None, "lonlat", "plane") and (system := system_named(kind)) is None:
        if coordinates:
            raise InputError(f"--coordinates {coordinates} is unknown; give lonlat, plane or an EPSG code")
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
    if system is None:
        return outline.polygons if kind == "lonlat" else None
    # A side that is straight on a map is curved on another.
    longest = np.ptp(points, axis=0).max() / 100 if system.is_projected else 360
    dense = (
        [shapely.segmentize(shapely.LinearRing(r), longest) for r in rings] for rings in outline.polygons
    )
    return [[to_degrees(shapely.get_coordinates(ring), system) for ring in rings] for rings in dense]


def _unwrap(ring: np.ndarray) -> np.ndarray:
    """The ring with longitudes that do not jump at the dateline, or at Greenwich."""
    ring = np.vstack([ring, ring[0]])
    jumps = np.abs(np.diff(ring[:, 0]))
    if (unclear := (jumps > 180) & (jumps < 270)).any():
        start, end = ring[unclear.argmax() :, 0][:2]
        raise InputError(
            f"the side from longitude {start:g} to {end:g} could go either way round; add a point along it"
        )
    lon = np.unwrap(ring[:, 0], period=360)
    if np.ptp(lon) > 359.999 or np.ptp(lon) == 0:
        raise InputError("the outline goes round the globe or a pole; give a basin with walls on all sides")
    return np.column_stack([lon, ring[:, 1]])


def _middle(shores: list[np.ndarray]) -> Origin:
    first = shores[0][:, 0].mean()
    points = np.concatenate([s - [360 * round((s[:, 0].mean() - first) / 360), 0] for s in shores])
    lon, lat = (points.min(axis=0) + points.max(axis=0)) / 2
    return round(float(lon + 180) % 360 - 180, 4), round(float(lat), 4)


def _project(ring: np.ndarray, origin: Origin) -> np.ndarray:
    # Rounded so that 180°E and 180°W are one line, to the bit.
    return np.column_stack(to_plane(ring[:, 0], ring[:, 1], origin)).round(3)


def _simple(ring: np.ndarray, origin: Origin | None) -> shapely.Polygon:
    polygon = shapely.Polygon(ring)
    if not polygon.is_valid:
        found = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
        raise InputError(
            f"the outline crosses or touches itself at {place(found[0] if found else ring[0], origin)}; "
            "list its points in order round the coast"
        )
    return polygon


def _by_area(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    return sorted((part for part in shapely.get_parts(geometry) if part.area), key=lambda part: -part.area)


def _place(polygon: shapely.Polygon, origin: Origin | None) -> str:
    middle = polygon.centroid if polygon.contains(polygon.centroid) else polygon.representative_point()
    return place(middle.coords[0], origin)


def _resample(ring: shapely.LinearRing, sizes: Sizes) -> np.ndarray:
    """The ring's corners, sharpest first as far as there is room, and evenly spaced points between."""

    def spacing(points: np.ndarray) -> np.ndarray:
        return np.minimum(sizes.along_coast(points), ring.length / 4)

    def at(distances: np.ndarray) -> np.ndarray:
        return shapely.get_coordinates(shapely.line_interpolate_point(ring, distances % ring.length))

    vertices = shapely.get_coordinates(ring.simplify(sizes.finest_coast / 10))[:-1]
    sides = (np.roll(vertices, -1, axis=0) - vertices) @ [1, 1j]
    bends = np.abs(np.angle(sides / np.roll(sides, 1), deg=True))
    order = np.argsort(-bends, kind="stable")
    corners = vertices[order[:1]]
    for vertex in vertices[order[bends[order] > _CORNER]]:
        if np.hypot(*(corners - vertex).T).min() > 0.8 * spacing(vertex[None])[0]:
            corners = np.vstack([corners, vertex])

    starts = np.sort(shapely.line_locate_point(ring, shapely.points(corners)))
    ends = np.append(starts[1:], starts[0] + ring.length)
    along = []
    for start, end in zip(starts, ends, strict=True):
        places = np.linspace(start, end, 101)
        cells = np.append(0, np.cumsum(np.diff(places) / spacing(at((places[1:] + places[:-1]) / 2))))
        along.append(np.interp(np.linspace(0, cells[-1], max(1, round(cells[-1])), False), cells, places))
    return at(np.concatenate(along))
