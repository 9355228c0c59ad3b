"""The polygons and lines of an outline, and whether its file calls them land or water."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from qgfem.errors import InputError

IN_DEGREES = (
    "The file names no coordinate system, so its points are taken as degrees unless --coordinates is given."
)

# "coast" is for a polygon that was drawn as a closed line, and so says nothing of what it encloses.
type Surface = Literal["land", "water", "coast"] | None

_SURFACES: dict[str, Surface] = {
    **dict.fromkeys(("land", "mainland", "continent", "country", "island", "islet"), "land"),
    **dict.fromkeys(("water", "sea", "ocean", "gulf", "bay", "strait", "lake"), "water"),
}
# These add nothing to a word above, as in "is_land", "Minor island", "ne_10m_ocean" or "water_polygons".
_FILLERS = {"is", "minor", "open", "admin", "ne", "m", "polygon", "polygons", "split"}
_TRUTHS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(("0", "0.0", "false", "no"), False)


class Shape(NamedTuple):
    """A polygon or a line, and what the file says that it is."""

    geometry: Any
    surface: Surface = None


@dataclass(frozen=True)
class Outline:
    """What an outline file holds.

    Attributes:
        shapes: Its polygons, and its lines that do not close. The polygons may be invalid.
        coordinates: What the file says its points are: "lonlat", "plane", a coordinate system, or None.
        remarks: Sentences for the user about what was assumed or left out.
        unit: The unit of x and y, if a table's header gives one.
    """

    shapes: list[Shape]
    coordinates: str | None
    remarks: list[str] = field(default_factory=list)
    unit: str | None = None


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def surface_of(attributes: Iterable[tuple[str, Any]]) -> Surface:
    """What attributes such as type = "island" or is_water = 0 say, if they agree.

    Only a whole value counts, since "Long Island Sound" is no island.
    """

    def noun(text: Any) -> str:
        return " ".join(word for word in words(str(text)) if word not in _FILLERS).removesuffix("s")

    said = set()
    for key, value in attributes:
        truth = _TRUTHS.get(str(value).strip().lower())
        if truth is False:  # What is not an island may still be land, and what is not a lake may be sea.
            said.add({"land": "water", "water": "land", "sea": "land", "ocean": "land"}.get(noun(key)))
        elif not (truth and noun(key) in ("country", "continent")):  # there, 1 is only a number in a list
            said.add(_SURFACES.get(noun(key if truth else value)))
    said.discard(None)
    return said.pop() if len(said) == 1 else None  # type: ignore[return-value]


def checked(positions: Any, least: int = 3) -> np.ndarray:
    """The x and y of a ring, or of a line if `least` is 1."""
    points = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(
            f"point {finite.argmin() + 1} of a ring or line has a missing or infinite coordinate; correct it"
        )
    if len(np.unique(points, axis=0)) < least:
        raise InputError(
            f"the ring at ({points[0, 0]:g}, {points[0, 1]:g}) has fewer than three points; add some"
        )
    return points


def shapes_of(features: Iterable[Shape], remarks: list[str]) -> list[Shape]:
    """Take geometries of any kind apart, and add a remark on those that cannot bound a basin."""
    polygons, lines, unused = [], [], Counter[str]()
    for geometry, surface in features:
        if isinstance(geometry, shapely.MultiPolygon) and surface == "water":
            # Islands are often written as further parts of the sea, where they should be its holes.
            surface = None if "Nested shells" in shapely.is_valid_reason(geometry) else surface
        for part in _parts(geometry):
            if part is None or part.is_empty:
                unused["empty feature"] += 1
            elif isinstance(part, shapely.Point):
                unused["point"] += 1
            elif isinstance(part, shapely.Polygon):
                shell, *holes = (checked(ring.coords) for ring in shapely.get_rings(part))
                polygons.append(Shape(shapely.Polygon(shell, holes), surface))
            else:
                lines.append(shapely.LineString(checked(part.coords, 1)))
    if unused:
        listed = " and ".join(count(number, noun) for noun, number in unused.items())
        remarks.append(f"Left out {listed}, since only polygons and lines can bound a basin.")
    if not (shapes := polygons + merged(lines)):
        raise InputError("the file holds no polygon and no line; draw the basin as a polygon")
    return shapes


def merged(lines: Iterable[shapely.LineString]) -> list[Shape]:
    """Join lines end to end. Those that then close become polygons."""
    distinct = {line.normalize(): line for line in lines}
    return [
        Shape(shapely.Polygon(line.coords), "coast")
        if line.is_closed and len(set(line.coords)) > 2
        else Shape(line)
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(distinct.values()))))
    ]


def _parts(geometry: Any) -> Iterator[Any]:
    if len(getattr(geometry, "geoms", ())):
        for part in geometry.geoms:
            yield from _parts(part)
    else:
        yield geometry
