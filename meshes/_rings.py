"""An outline as its file gives it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from qgfem.errors import InputError

IN_DEGREES = "It names no coordinate system: without --coordinates, it is in degrees"


@dataclass(frozen=True)
class Outline:
    """Polygons as lists of rings, the shore first.

    `coordinates` is what the file says they are: "lonlat", "plane", a coordinate system, or None.
    """

    polygons: list[list[np.ndarray]]
    coordinates: str | None
    remarks: list[str] = field(default_factory=list)


def ring(positions: Any) -> np.ndarray:
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not np.isfinite(ring).all():
        number = np.isfinite(ring).all(axis=1).argmin() + 1
        raise InputError(f"point {number} of a ring has a coordinate that is missing or infinite; correct it")
    if len(np.unique(ring, axis=0)) < 3:
        raise InputError(f"the ring at ({ring[0, 0]:g}, {ring[0, 1]:g}) has under three points; add some")
    return ring


def polygons_of(geometries: Iterable[shapely.Geometry | None]) -> list[list[np.ndarray]]:
    """Lines count where they close, alone or end to end."""
    parts = [part for geometry in geometries if geometry is not None for part in _parts(geometry)]
    lines = shapely.line_merge(
        shapely.MultiLineString([x for x in parts if isinstance(x, shapely.LineString)])
    )
    polygons = [[x.exterior, *x.interiors] for x in parts if isinstance(x, shapely.Polygon)]
    polygons += [[line] for line in _parts(lines) if line.is_closed]
    if not polygons:
        raise InputError("there is no Polygon in it, and no lines that close; draw the basin as a polygon")
    return [[ring(line.coords) for line in rings] for rings in polygons]


def _parts(geometry: shapely.Geometry) -> Iterator[Any]:
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _parts(part)
    elif not geometry.is_empty:
        yield geometry
