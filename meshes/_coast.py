"""From the sea of an outline to a coast that cells of a given size can follow."""

import numpy as np
import shapely

from qgfem.errors import InputError

from ._sea import Sea
from ._sizes import Sizes
from ._water import by_area, place_of

# A bend of more than this many degrees is a corner, and gets a node.
_CORNER = 20
# Simplifying may close off bays up to this share of the basin.
_LARGEST_BAY = 0.05


def coast_nodes(sea: Sea, sizes: Sizes, sink_islands: bool) -> tuple[list[np.ndarray], list[shapely.Polygon]]:
    """Nodes round the sea and then round each island, and the islands that were sunk.

    Capes and islands under one cell wide go, and so do inlets and straits under two.
    """
    spacing = sizes.finest_coast
    if pieces := [stray for stray in sea.strays if stray.area >= sizes.open_water**2]:
        raise InputError(
            f"the outline is in {len(pieces) + 1} pieces, "
            f"the smallest at {place_of(pieces[-1], sea.origin)}; "
            "join them, or choose one by passing --sea with a point in it"
        )

    def grow(polygon: shapely.Geometry, cells: float) -> shapely.Geometry:
        # Mitred joins bring corners back as they were, unless they are too sharp for a good cell.
        return polygon.buffer(cells * spacing, join_style="mitre", mitre_limit=2.5)

    def is_wide(island: shapely.Polygon) -> bool:
        cell = sizes.along_coast(shapely.get_coordinates(island)).min()
        return not (sink_islands or island.buffer(-cell / 2).is_empty)

    holes = [island.exterior for island in sea.islands if is_wide(island)]
    water = shapely.Polygon(sea.polygon.exterior, holes)
    if not water.is_valid:  # Islands that touch each other or the coast at points may fence off some water.
        water = sea.polygon - shapely.union_all([shapely.Polygon(hole) for hole in holes])
    water = water.simplify(spacing / 20)
    cores = by_area(grow(water, -1))
    if not cores:
        raise InputError("the basin is narrower than two cells; give a smaller --size or --coast-size")
    opened = by_area(grow(cores[0], 1) & water)[0]
    # Grown, lest the fringe of a ragged coast string the bays together.
    bays = by_area(water - grow(opened, 1))
    if bays and bays[0].area > _LARGEST_BAY * water.area:
        raise InputError(
            f"a strait narrower than two cells cuts off the water at {place_of(bays[0], sea.origin)}; "
            "give a smaller --coast-size, or leave that water out"
        )
    closed = by_area(grow(grow(opened, 0.5), -0.5))[0].normalize()
    # A cape or a small island that a narrow neck held is no island of its own.
    lands = by_area(shapely.MultiPolygon([shapely.Polygon(ring) for ring in closed.interiors]))
    kept = {next((land for land in lands if land.intersects(shapely.Polygon(hole))), None) for hole in holes}
    closed = shapely.Polygon(closed.exterior, [land.exterior for land in lands if land in kept])
    rings = [_resample(ring, sizes) for ring in (closed.exterior, *closed.interiors)]
    if min(map(len, rings)) < 3 or not shapely.Polygon(rings[0], rings[1:]).is_valid:
        raise InputError("cells of this size cannot follow the coast; give a smaller --coast-size")
    return rings, [island for island in sea.islands if closed.intersection(island).area > 0.9 * island.area]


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
