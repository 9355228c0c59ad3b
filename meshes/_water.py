"""Which parts of an outline are water."""

import re
from typing import Any, NamedTuple, NoReturn

import numpy as np
import shapely

from qgfem.errors import InputError

from ._projection import Origin, place, to_plane
from ._shapes import Shape, Surface, count, merged

# Polygons that miss or overlap each other by this share of their size were meant to touch.
SLIVER = 1e-4
# Lines that miss each other by this share of the outline's size were meant to meet.
_NEAR_MISS = 1e-3
_ASK = "pass --sea with a point in the sea"


class _Region(NamedTuple):
    """A polygon of the file, made valid."""

    shell: Any  # what its outer ring encloses
    holes: list[Any]
    body: Any  # the shell without the holes
    surface: Surface  # "land", "water" or None
    is_line: bool


def by_area(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """The polygons in a geometry, largest first."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return sorted((part for part in parts if part.area), key=lambda part: -part.area)


def filled(polygon: shapely.Polygon) -> shapely.Polygon:
    return shapely.Polygon(polygon.exterior)


def place_of(polygon: shapely.Geometry, origin: Origin | None) -> str:
    """A point in the polygon, as a message names it."""
    middle = polygon.centroid if polygon.contains(polygon.centroid) else polygon.representative_point()
    return place(middle.coords[0], origin)


def _is_box(region: _Region) -> bool:
    return region.shell.area > (1 - SLIVER) * region.shell.envelope.area


def _overlap(one: Any, other: Any) -> bool:
    """Whether they share more than a sliver."""
    return not (one & other).buffer(-SLIVER * max(one.area, other.area) ** 0.5).is_empty


class WaterFinder:
    """Finds the water among shapes on the plane, and gathers in `remarks` what it assumed or left out.

    `from_polygons` and `around` each return an area and a list of islands. The water is that area
    without the islands.
    """

    def __init__(self, shapes: list[Shape], origin: Origin | None) -> None:
        self.origin, self.remarks = origin, list[str]()
        self.repaired: list[str] = []
        bounds = shapely.total_bounds([shape.geometry for shape in shapes])
        self.reach = _NEAR_MISS * (bounds[2:] - bounds[:2]).min()
        lines = [x for x, _ in shapes if isinstance(x, shapely.LineString)]
        shapes = [x for x in shapes if isinstance(x.geometry, shapely.Polygon)] + self._joined(lines)
        self.lines = [x for x, _ in shapes if isinstance(x, shapely.LineString)]
        regions = [r for x, kind in shapes if isinstance(x, shapely.Polygon) for r in self._regions(x, kind)]
        self.shells = [region.shell for region in regions]
        self.regions = self._distinct(regions)
        if self.repaired:
            self.remarks.append(
                f"Repaired {count(len(self.repaired), 'ring')} with a side that touches or barely crosses "
                f"another, the first at {self.repaired[0]}."
            )
        for surface in ("water", "land"):
            if number := sum(region.surface == surface for region in self.regions):
                self.remarks.append(f"The file marks {count(number, 'polygon')} as {surface}.")

    def from_polygons(self) -> tuple[Any, list[Any]]:
        """Without --sea, a polygon is water unless it is marked as land or lies within other polygons."""
        candidates = [region for region in self.regions if region.surface != "land"]
        if not candidates and self.regions:
            raise InputError(
                f"all its polygons are marked as land; {_ASK}, and if the land does not enclose that sea, "
                "add a polygon for the basin's walls"
            )
        if not candidates:
            self._refuse_open(max(self.lines, key=shapely.length))
        waters, inner = self._nesting(candidates)
        tree = shapely.STRtree([water.body for water in waters])

        def without_water(land: Any, predicate: str, owner: _Region | None = None) -> list[Any]:
            over = [waters[k].body for k in tree.query(land, predicate) if waters[k] is not owner]
            return by_area(land - shapely.union_all(over) if over else land)

        # Water may fill another polygon's hole, or be drawn on a background of land.
        lands = [x for w in waters for hole in w.holes for x in without_water(hole, "intersects", w)]
        marked = [region for region in self.regions if region.surface == "land"]
        lands += [x for region in inner for x in without_water(region.shell, "covers")]
        lands += [x for region in marked for x in without_water(region.body, "covers")]
        area = shapely.union_all([region.shell for region in candidates])
        shapely.prepare(area)
        inside = [area.contains_properly(land) or _touches_at_points(area, land) for land in lands]
        if coastal := [land for land, is_island in zip(lands, inside, strict=True) if not is_island]:
            lands = [land for land, is_island in zip(lands, inside, strict=True) if is_island]
            area = area - shapely.union_all(coastal)
        else:  # The same area, but its rings start where released meshes have them, which decides the nodes.
            area = shapely.union_all(self.shells)
        if not area.area:
            raise InputError("its land covers all of its water; correct the attributes that mark them")
        self._check_lines(area)
        return area, lands

    def around(self, seeds: list[shapely.Point]) -> tuple[Any, list[Any]]:
        """With --sea, every edge and line is a coast, and the water is what they enclose round the seeds."""
        water, land = (
            shapely.union_all([region.body for region in self.regions if region.surface == surface])
            for surface in ("water", "land")
        )
        areas = [water, land, *(region.body for region in self.regions if region.surface is None)]
        edges = [area.boundary for area in areas if area.area] + self.lines
        network = shapely.union_all(edges + self._links(edges))
        polygons, cuts, dangles, _ = shapely.polygonize_full(shapely.get_parts(network))
        faces = shapely.get_parts(polygons)
        chosen = np.zeros(len(faces), dtype=bool)
        for seed in seeds:
            where = f"the point of --sea, {place(seed.coords[0], self.origin)},"
            if land.contains(seed) and not self._is_on_marked_water(seed):
                raise InputError(f"{where} lies on a polygon marked as land; move it, or correct the file")
            if not (found := shapely.intersects(faces, seed)).any():
                raise InputError(
                    f"{where} is not enclosed by the outline; give a point in the sea, with longitude or x "
                    "first, and close the basin with a polygon or with lines for its walls"
                )
            if found.sum() > 1:
                raise InputError(f"{where} lies exactly on a coast; move it into the sea")
            chosen |= found
        if self.origin:  # GIS files cut polygons at the dateline, which is no coast.
            x = to_plane(180, 0, self.origin)[0].round(3)
            seams = shapely.intersection(faces, shapely.LineString([(x, -3e7), (x, 3e7)]))
            chosen |= shapely.length(shapely.intersection(seams, shapely.union_all(seams[chosen]))) > 0
        area = shapely.union_all(faces[chosen])
        shapely.prepare(area)
        loose = shapely.get_parts(shapely.line_merge(shapely.union_all([cuts, dangles])))
        loose = loose[shapely.length(loose) > 2 * self.reach]  # The shorter ones only overshoot a junction.
        for line in loose:
            if line.length > 10 * self.reach and area.contains(line.interpolate(0.5, normalized=True)):
                self._refuse_open(line, "it ends in the sea, so extend it to a coast or a wall, or delete it")
        if len(loose):
            self.remarks.append(f"Left out {count(len(loose), 'loose end')} of the lines.")
        if len(rest := faces[~chosen]):
            beside = rest[shapely.intersects(area, rest)]
            largest = place_of(max(beside if len(beside) else rest, key=shapely.area), self.origin)
            self.remarks.append(
                f"Left out {count(len(rest), 'region')} beyond the coasts round --sea, such as the one at "
                f"{largest}. If one of them belongs to the sea, repeat --sea with a point in it."
            )
        return area, []

    def _is_on_marked_water(self, seed: shapely.Point) -> bool:
        """The smallest marked polygon under the point decides."""
        under = [region for region in self.regions if region.surface and region.body.contains(seed)]
        return bool(under) and min(under, key=lambda region: region.body.area).surface == "water"

    def _joined(self, lines: list[Any]) -> list[Shape]:
        """Join the ends that nearly meet, if each is the other's nearest."""
        from scipy.spatial import KDTree

        if not lines:
            return []
        ends = np.array([line.coords[k] for line in lines for k in (0, -1)])
        distances, nearest = (x[:, 1] for x in KDTree(ends).query(ends, k=2))
        links = [
            shapely.LineString(ends[[k, other]])
            for k, other in enumerate(nearest)
            if k < other and nearest[other] == k and 0 < distances[k] <= self.reach
        ]
        if links:
            widest = max(links, key=shapely.length)
            self.remarks.append(
                f"Closed {count(len(links), 'small gap')} between the ends of lines. "
                f"The widest is {self._length(widest.length)}, at {place(widest.coords[0], self.origin)}."
            )
        return merged(lines + links)

    def _links(self, edges: list[Any]) -> list[Any]:
        """Short lines that carry the end of a line across an edge that it nearly meets."""
        tree, links = shapely.STRtree(edges), []
        for line in self.lines:
            for end in shapely.get_point(line, [0, -1]):
                for k in tree.query(end, "dwithin", self.reach):
                    start, foot = shapely.get_coordinates(shapely.shortest_line(end, edges[k]))
                    if length := np.hypot(*(foot - start)):
                        beyond = foot + (foot - start) / length * self.reach * SLIVER
                        links.append(shapely.LineString([start, beyond]))
        return links

    def _regions(self, polygon: shapely.Polygon, surface: Surface) -> list[_Region]:
        """A further ring that lies outside the first is no hole, but a polygon of its own."""
        shell, *rings = map(self._valid, shapely.get_rings(polygon))
        holes, others = list[Any](), list[Any]()
        for ring in rings:
            is_hole = ring.area < shell.area and shell.contains(ring.representative_point())
            (holes if is_hole else others).append(ring)
        body = shell - shapely.union_all(holes) if holes else shell
        kind = (None, True) if surface == "coast" else (surface, False)
        return [_Region(shell, holes, body, *kind), *(_Region(x, [], x, *kind) for x in others)]

    def _valid(self, ring: shapely.LinearRing) -> Any:
        polygon = shapely.Polygon(ring)
        if polygon.is_valid:
            return polygon
        found = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
        where = place(found[0] if found else ring.coords[0], self.origin)
        repaired = shapely.MultiPolygon(by_area(shapely.make_valid(polygon)))
        # A ring's own area counts each loop with its sense of rotation, so a crossing changes it.
        if not abs(repaired.area - polygon.area) < SLIVER * repaired.area:
            raise InputError(
                f"the outline crosses itself at {where}; list its points in order round the coast, "
                "and end each ring by repeating its first point"
            )
        self.repaired.append(where)
        return repaired

    def _distinct(self, regions: list[_Region]) -> list[_Region]:
        """Files often hold the same coast twice, for instance as a polygon and as a line."""
        shells = shapely.STRtree([region.shell for region in regions])
        repeats = set()
        for k, region in enumerate(regions):
            for other in shells.query(region.shell):
                twin = regions[other]
                is_plainer = (len(twin.holes), bool(twin.surface), k) < (
                    len(region.holes),
                    bool(region.surface),
                    other,
                )
                if is_plainer and twin.surface in (None, region.surface) and twin.shell.equals(region.shell):
                    repeats.add(other)
        if repeats:
            self.remarks.append(f"Left out {count(len(repeats), 'polygon')} with the same coast as another.")
        return [region for k, region in enumerate(regions) if k not in repeats]

    def _nesting(self, regions: list[_Region]) -> tuple[list[_Region], list[_Region]]:
        """The polygons that are water, and those that are islands. Refuse any that could be either."""
        shells = np.array([region.shell for region in regions])
        tree = shapely.STRtree(shells)
        around, within = tree.query(shells, "covers")
        nested = set(within[around != within])
        crossing = []
        for k in sorted(set(range(len(regions))) - nested):
            region = regions[k]
            near = [regions[j] for j in tree.query(region.shell, "intersects") if j != k and j not in nested]
            if region.surface or not near:
                continue
            others = shapely.union_all([other.shell for other in near])
            if others.covers(region.shell):
                nested.add(k)
            elif others.covers(region.shell.boundary) and not _is_box(region):
                self._refuse_unclear(region, "fills a gap between other polygons")
            else:
                crossing += [(region, other) for other in near if _overlap(region.body, other.body)]
        is_inner = [k in nested and not region.surface for k, region in enumerate(regions)]
        waters = [region for region, inner in zip(regions, is_inner, strict=True) if not inner]
        islands = [region for region, inner in zip(regions, is_inner, strict=True) if inner]

        water = shapely.union_all([region.body for region in waters])
        shore = shapely.union_all([filled(part) for part in by_area(water)])
        shapely.prepare([water, shore])
        for region in islands:
            if not shore.contains_properly(region.shell):
                self._refuse_unclear(region, "lies within another and reaches its edge")
            is_in_hole = not water.covers(region.shell) and not _overlap(water, region.body)
            if is_in_hole and not region.is_line and (water & region.body).length:
                self._refuse_unclear(region, "fills a hole in another")
        marked = [region for region in self.regions if region.surface == "land"]
        for j, k in zip(around, within, strict=True):
            if regions[k].surface and j not in nested and not regions[j].surface:
                on_island = any(island.shell.covers(shells[k]) for island in islands + marked)
                if not on_island and _overlap(regions[j].body, regions[k].body):
                    self._refuse_unclear(regions[j], "surrounds one that is marked as water")
        # A box that other shapes cross, or a file with its islands as polygons, suggests a mainland.
        for region, other in crossing:
            if {id(region), id(other)} <= set(map(id, waters)) and (
                islands or _is_box(region) != _is_box(other)
            ):
                self._refuse_unclear(other if _is_box(region) else region, "overlaps another")

        if islands:
            self.remarks.append(
                f"Took {count(len(islands), 'polygon')} within the basin as land, not as water."
            )
        if len(by_area(water)) < len(waters) and not all(region.surface for region in waters):
            self.remarks.append(f"Took polygons that touch each other as one sea. If any is land, {_ASK}.")
        return waters, islands

    def _check_lines(self, area: Any) -> None:
        """Report the lines that do not close, or refuse them if they look like coasts."""
        if not self.lines:
            return
        area = area.simplify(self.reach / 4)  # Buffers of a detailed coast are slow.
        margin, coast = area.buffer(self.reach), area.boundary.buffer(self.reach)
        loose = [line for line in self.lines if not coast.covers(line)]
        for line in loose:
            # Its ends are much closer than its length, so it is most of a ring.
            if 4 * shapely.distance(*shapely.get_point(line, [0, -1])) < line.length > 10 * self.reach:
                self._refuse_open(line, "close it or delete it")
        if sum((line - margin).length for line in loose) > area.length / 2:
            self._refuse_open(max(loose, key=shapely.length))
        # A straight line from coast to coast is more likely a section than a coast.
        bent = [line for line in loose if len(line.coords) > 2]
        pieces = by_area(area - shapely.union_all(bent).buffer(self.reach))[len(by_area(area)) :]
        if pieces and pieces[0].area > _NEAR_MISS * area.area:
            raise InputError(
                f"a line cuts off the part at {place_of(pieces[0], self.origin)}, and the file does not say "
                f"which side is water; {_ASK}, or delete the line if it is no coast"
            )
        longest = max(self.lines, key=shapely.length)
        self.remarks.append(
            f"Left out {count(len(self.lines), 'open line')}. The longest runs {self._ends(longest)}. "
            f"If the lines are coasts or walls, {_ASK}."
        )

    def _length(self, length: float) -> str:
        return f"{length / 1000:.3g} km" if self.origin else f"{length:.3g}"

    def _ends(self, line: Any) -> str:
        return f"from {place(line.coords[0], self.origin)} to {place(line.coords[-1], self.origin)}"

    def _refuse_open(
        self, line: Any, fix: str = f"close it, or if other lines enclose the basin with it, {_ASK}"
    ) -> NoReturn:
        raise InputError(f"the line {self._ends(line)} does not close; {fix}")

    def _refuse_unclear(self, region: _Region, reason: str) -> NoReturn:
        raise InputError(
            f"the polygon at {place_of(region.body, self.origin)} {reason}, and the file does not say "
            f"whether it is land or water; {_ASK}, once for each region that is water"
        )


def _touches_at_points(area: Any, land: Any) -> bool:
    return area.covers(land) and not (area.boundary & land).length
