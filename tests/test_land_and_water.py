"""Every feature of an outline is used, or reported, or the file is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from outlines import (
    BASIN,
    BEACH,
    ISLE,
    LAND,
    MAINLAND,
    MERCATOR,
    OFFSHORE,
    SHORE,
    TILES,
    WATER,
    box,
    command,
    features,
    in_system,
    pieces,
    polygon,
    sea_of,
    square_degrees,
    table,
)
from shapely import LineString

from qgfem.errors import InputError
from qgfem.meshes._coast import coast_nodes
from qgfem.meshes._outline import read_outline
from qgfem.meshes._sea import make_sea
from qgfem.meshes._sizes import Sizes


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


DIAMOND = shapely.Point(-40, 35).buffer(3, quad_segs=1)  # 18 square degrees


def numbered(*rings, header="id,lon,lat", names="123"):
    return header + "".join(f"\n{k},{x},{y}" for k, ring in zip(names, rings, strict=False) for x, y in ring)


# The outline, the area of its water, and some of what the user must be told.
CLEAR = {
    "tiles": (features(*TILES), 900, "as one sea"),
    "tiles that overlap a little": (
        features(*(tile.buffer(1e-6, join_style="mitre") - DIAMOND for tile in TILES)),
        882,
        "as one sea",
    ),
    "an island as a polygon": (features(BASIN, (ISLE, {"name": "Sea Island"})), 864, "1 polygon within"),
    "an island across two seas": (
        features(shapely.box(-55, 20, -40, 50), shapely.box(-40, 20, -25, 50), ISLE),
        864,
        "1 polygon within",
    ),
    "an island as a part of the sea": (
        features((shapely.MultiPolygon([BASIN, ISLE]), WATER)),
        864,
        "as land",
    ),
    "a hole and its coastline": (
        features(BASIN - ISLE, LineString(BEACH), LineString(SHORE)),
        864,
        "the same coast",
    ),
    "water that fills a hole": (features(BASIN - ISLE, (ISLE, {"is_land": 0})), 900, "1 polygon as water"),
    "water on water": (features((BASIN, WATER), (ISLE, {"type": "Sea"})), 900, "2 polygons as water"),
    "a marked mainland": (features(BASIN, ISLE, (MAINLAND, LAND)), 624, "1 polygon as land"),
    "a sea drawn on land": (features((BASIN.buffer(5), LAND), (BASIN, WATER), (ISLE, LAND)), 864, "as land"),
    "a lake": (features(BASIN, (ISLE, LAND), (DIAMOND.buffer(-1), {"type": "lake"})), 864, "1 lake"),
    "a gap in the coast": (
        features(LineString([*SHORE[:4], (-55, 20.001)]), LineString(BEACH)),
        864,
        "0.111 km",
    ),
    "a gap in an island": (
        features(LineString(SHORE), LineString([*BEACH[:4], (-43, 32.001)])),
        864,
        "1 small gap",
    ),
    "lines cut at the dateline": (
        features(
            LineString([(180, 0), (170, 0), (170, 9), (180, 9)]),
            LineString([(-180, 0), (-160, 0), (-160, 9), (-180, 9)]),
        ),
        270,
        "",
    ),
    "a section": (features(BASIN, LineString([(-55, 26), (-25, 26)])), 900, "1 open line"),
    "stations": (features(BASIN, shapely.MultiPoint(BEACH[:2]), None), 900, "2 points and 1 empty feature"),
    "a ring that touches itself": (
        polygon([SHORE[0], (-40, 20), (-42, 22), (-38, 22), (-40, 20), *SHORE[1:]]),
        896,
        "Repaired 1 ring",
    ),
    "rings by id": (numbered(SHORE[:4], BEACH[:4]), 864, "column 'id' changes"),
    "rings by id that could be one": (
        numbered([(-55, 34), *SHORE[:4], (-55, 36)], [(-43, 38), (-37, 38), (-37, 32), (-43, 32)]),
        864,
        "column 'id' changes",
    ),
    "stretches by id": (numbered([*SHORE[:2], (-25, 30)], [*SHORE[2:4], (-55, 30)]), 900, "Did not start"),
    "rings by empty lines": (table(SHORE[:4], "lon,lat") + table(BEACH[:4], "\n"), 864, "empty lines"),
    "stretches end to end": (table(SHORE[:3], "lon,lat\n>") + table(SHORE[2:], "\n>"), 900, "2 stretches"),
    "a column of land and sea": (
        numbered(SHORE, box(*MAINLAND.bounds), names=("sea", "land")),
        660,
        "as land",
    ),
    "a ring over the coast": (table(SHORE + box(-56, 19, -47, 40), "lon,lat"), 740, ""),
    "radians": (table(np.radians(SHORE), "lon [rad],lat [rad]"), 900, ""),
    "x and y in degrees": (table(box(1, 2, 4, 9), "x (°E),y (°N)"), 21, ""),
    "WKT with attributes": (f"kind;shape\nsea;{BASIN}\nland;{MAINLAND}\nlost;", 660, "1 empty feature"),
    "a WKT collection": (shapely.GeometryCollection([shapely.Point(0, 0), BASIN]).wkt, 900, "1 point"),
    "WKT with a system": (f"SRID=3857;{shapely.Polygon(MERCATOR)}", 200, ""),
    "a system on the geometry": (
        json.dumps({"type": "Feature", "geometry": json.loads(in_system(MERCATOR.tolist(), 3857))}),
        200,
        "",
    ),
}


@pytest.mark.parametrize("name", CLEAR)
def test_every_feature_is_used_or_reported(name):
    outline, water, words = CLEAR[name]
    sea = sea_of(outline)
    assert square_degrees(sea) == pytest.approx(water, rel=1e-4)
    assert words in " ".join(sea.remarks)


WALLS = [LineString([(-56, y), (-24, y)]) for y in (20, 50)] + [
    LineString([(x, 19), (x, 51)]) for x in (-55, -25)
]
CAPE = [(-55, 20), (-47, 35), (-55, 50)]  # 120 square degrees
# The outline, the points in the sea, and the area of the water round them.
UNCLEAR = {
    "a mainland": (features(BASIN, ISLE, MAINLAND), [OFFSHORE], 624),
    "the other side of it": (features(BASIN, ISLE, MAINLAND), [(-50, 30)], 240),
    "a mainland that overhangs": (features(BASIN, shapely.Polygon([*CAPE, (-70, 35)])), [OFFSHORE], 780),
    "an island that fills a hole": (features(BASIN - ISLE, ISLE), [OFFSHORE], 864),
    "a sea that fills a hole": (features(BASIN - ISLE, ISLE), [OFFSHORE, (-40, 35)], 900),
    "an island between seas": (
        features(*(shapely.box(x, 20, x + 15, 50) - DIAMOND for x in (-55, -40)), DIAMOND),
        [OFFSHORE, (-50, 30)],
        882,
    ),
    "a sea in a frame": (features(BASIN, (ISLE, WATER)), [(-40, 35)], 36),
    "only land": (features((BASIN - ISLE, LAND)), [(-40, 35)], 36),
    "a coastline that nearly reaches the walls": (
        features(BASIN, LineString([(-47, 20.001), (-47, 35), (-47, 49.999)])),
        [OFFSHORE],
        660,
    ),
    "walls that cross": (features(*WALLS, LineString(BEACH)), [OFFSHORE], 864),
    "the whole world": (
        features(BASIN, (MAINLAND, LAND), shapely.box(-180, -90, 180, -70), shapely.box(100, 0, 170, 60)),
        [OFFSHORE],
        660,
    ),
    "two seas, one cut at the dateline": (
        pieces(box(175, 55, 180, 65), box(-180, 55, -165, 65), box(150, 50, 160, 60)),
        [(177, 60)],
        200,
    ),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_an_outline_that_does_not_say_where_its_water_is_needs_a_point_in_the_sea(name):
    outline, points, water = UNCLEAR[name]
    with pytest.raises(InputError, match="--sea"):
        command(outline)
    assert square_degrees(sea_of(outline, *points)) == pytest.approx(water, rel=1e-6)


def test_layers_and_their_attributes_say_what_is_land():
    def write(path, layer, shape, **columns):
        values = [np.array([value], object) for value in columns.values()]
        options = {"layer": layer, "geometry_type": shape.geom_type, "crs": "EPSG:4326"}
        pyogrio.raw.write(path, np.array([shape.wkb], object), values, list(columns), **options)

    pyogrio = pytest.importorskip("pyogrio")
    write("sea.gpkg", "frame", BASIN)
    write("sea.gpkg", "ne_10m_land", MAINLAND)
    write("sea.gpkg", "names", ISLE, kind="sea")
    write("sea.gpkg", "ocean", BASIN)
    write("sea.gpkg", "stations", ISLE.centroid)
    sea = make_sea(read_outline(Path("sea.gpkg")), None, None)
    assert square_degrees(sea) == pytest.approx(660) and "layer 'stations'" in sea.remarks[0]
    write("isle.shp", None, ISLE, kind="Island", name="Île")
    with pytest.raises(InputError, match="all its polygons are marked as land"):
        make_sea(read_outline(Path("isle.shp")), None, None)


@pytest.mark.parametrize(
    ("header", "metres"),
    [("x [km],y [km]", 1000), ("X_km,Y_km", 1000), ("x,y\nkm,km", 1000), ("x (miles),y (miles)", 1609.344)],
)
def test_the_unit_in_a_header_is_reported_or_with_an_origin_converted(header, metres):
    outline = table(box(20, 30, 60, 50), header)
    kept, converted = sea_of(outline), sea_of(outline, origin=(0, 45))
    assert kept.polygon.bounds == (20, 30, 60, 50) and "and so is the mesh" in kept.remarks[0]
    assert converted.polygon.bounds == pytest.approx(metres * np.array([20, 30, 60, 50]))


def test_kilometres_in_a_coordinate_system_of_metres():
    outline = table(MERCATOR / 1000, "x [km],y [km]").replace(",", " ")
    assert square_degrees(sea_of(outline, coordinates="EPSG:3857")) == pytest.approx(200)


def test_islands_that_touch_each_other_may_fence_off_some_water():
    fence = [box(4, 2, 6, 4), box(2, 4, 4, 6), box(6, 4, 8, 6), box(4, 6, 6, 8)]
    sea = sea_of(polygon(box(0, 0, 20, 12), *fence), coordinates="plane")
    shore, *islands = coast_nodes(sea, Sizes(0.25, 0.25, 0.2), False)[0]
    assert shapely.Polygon(shore, islands).area == pytest.approx(240 - 5 * 4, rel=2e-3)
