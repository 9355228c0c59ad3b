"""Outlines, and the meshes that `qgfem mesh` makes of them."""

import builtins
import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import shapely
from outlines import (
    BASIN,
    BEACH,
    CORNERS,
    DEGREE,
    ISLE,
    LAND,
    MAINLAND,
    MERCATOR,
    SHORE,
    TILES,
    box,
    command,
    features,
    in_system,
    pieces,
    polygon,
    sea_of,
    table,
)
from shapely import LineString

from qgfem.errors import InputError, QgfemError
from qgfem.meshes import read_basin
from qgfem.meshes._coast import coast_nodes
from qgfem.meshes._outline import read_outline
from qgfem.meshes._sea import make_sea
from qgfem.meshes._sizes import Sizes


def sides(basin):
    corners = basin.points[basin.cells]
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)


def area(basin):
    return shapely.area(shapely.polygons(basin.points[basin.cells])).sum()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gmsh():
    pytest.importorskip("gmsh", exc_type=(ImportError, OSError))


def test_a_plane_rectangle_is_kept_and_graded(gmsh):
    assert command(table(box(0, -1, 1, 1)), "--size", "0.1", "--coast-size", "0.025", "--grading", "0.3") == 0
    basin = read_basin("coast.msh")
    assert basin.origin is None
    assert area(basin) == pytest.approx(2, rel=1e-12)
    x, y = basin.points[basin.cells].mean(axis=1).T
    distance = np.minimum(0.5 - abs(x - 0.5), 1 - abs(y))
    assert sides(basin)[distance < 0.015].mean() == pytest.approx(0.025, rel=0.15)
    assert sides(basin)[distance > 0.35].mean() == pytest.approx(0.1, rel=0.15)
    assert Path("coast.png").read_bytes().startswith(b"\x89PNG")


def test_islands_are_sunk_and_counted_and_files_replaced_on_request(gmsh, capsys):
    Path("coast.msh").write_text("mine")
    outline = polygon(box(-40, 55, -20, 65), box(-35, 57, -33, 59), box(-25, 60, -24, 61))
    with pytest.raises(InputError, match=r"coast\.msh exists; pass --overwrite"):
        command(outline, "--sink-islands")
    assert Path("coast.msh").read_text() == "mine"
    command(outline, "--sink-islands", "--overwrite", "--size", "200")
    assert "Sank 2 islands" in capsys.readouterr().out
    basin = read_basin("coast.msh")
    assert basin.origin == (-30, 60)
    assert area(basin) == pytest.approx((10 * DEGREE) ** 2, rel=1e-6)


@pytest.mark.parametrize("cells", [[], ["--quadrilaterals"]])
def test_islands_are_kept_but_for_those_under_a_cell_and_a_box_is_refined(gmsh, capsys, cells):
    rings = [box(0, 0, 12, 8), box(2, 2, 4, 5), box(9, 6, 9.2, 6.2)]
    outline = json.dumps({"type": "MultiPolygon", "coordinates": [rings, [box(13, 1, 13.1, 1.1)]]})
    command(outline, "--coordinates", "plane", "--size", "1", "--refine", "7", "1", "10", "4", "0.3", *cells)
    said = capsys.readouterr().out
    assert all(words in said for words in ("Kept 1 island.", "Sank 1 island under a cell", "Dropped 1 piece"))
    basin = read_basin("coast.msh")
    assert area(basin) == pytest.approx(12 * 8 - 6) and basin.cells.shape[1] == 3 + len(cells)
    inside = (abs(basin.points[basin.cells].mean(axis=1) - [8.5, 2.5]) < 1.2).all(axis=1)
    assert sides(basin)[inside].mean() == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("name", ["sea.shp", "sea.gpkg"])
def test_a_gis_file_brings_its_coordinate_system(name):
    shapes = np.array([shapely.Polygon(MERCATOR).wkb], object)
    pytest.importorskip("pyogrio").raw.write(name, shapes, [], [], geometry_type="Polygon", crs="EPSG:3857")
    sea = make_sea(read_outline(Path(name)), None, None)
    assert sea.origin == (-0.5, 60) and sea.polygon.area == pytest.approx((10 * DEGREE) ** 2, rel=1e-6)


FEATURES = [
    {"type": "Feature", "geometry": geometry}
    for geometry in (
        None,
        {"type": "Point", "coordinates": [0, 0]},
        {"type": "LineString", "coordinates": [[*point, 0] for point in box(-10.5, 55, 9.5, 65)]},
    )
]
CSV = "lon,lat\n-10.5,55\n9.5,55\n9.5,65\n-10.5,65\n"
SPELLINGS = {
    "plain": CSV,
    "clockwise": polygon(box(-10.5, 55, 9.5, 65)[::-1]),
    "features": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "from 0 to 360": polygon(box(349.5, 55, 9.5, 65)),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "blanks": "# " + CSV.replace(",", "   "),
    "title and empty rows": "Survey 3, 1998\nPoints in lon and lat\n\n" + CSV.replace("\n", "\n,\n"),
    "latitude first": (
        "Name,Latitude (°N),Longitude (°E)\né,55,-10.5\nb,55,9.5\nc,65,9.5\nd,65,-10.5".encode("cp1252")
    ),
    "units": CSV.replace("lat\n", "lat\ndegrees_east,degrees_north\n"),
    "hemispheres": "lon,lat\n10.5°W,55°N\n9.5°E,55°N\n9.5 E,65 N\n−10.5,65",
    "degrees west": "Lon (deg W),Lat\n10.5,55\n-9.5,55\n-9.5,65\n10.5,65",
    "columns of hemispheres": "lon,ew,lat,ns\n10.5,W,55,N\n9.5,E,55,N\n9.5,E,65,N\n10.5,W,65,N",
    "minutes": "lon,lat\n10°30'W,55°0'N\n9 30 00 E,55 00 00 N\nE9°30′,N65°\n-10:30,65:00",
    "columns of minutes": "lon_deg,lon_min,lat\n-10,30,55\n9,30,55\n9,30,65\n-10,30,65",
    "a total": "id,lon,lat\n1,-10.5,55\n2,9.5,55\n3,9.5,65\n4,-10.5,65\nTotal,-2,240",
    "ArcGIS": table(box(-10.5, 55, 9.5, 65), "POINT_X,POINT_Y"),
    "WKT": f'id;geometry\n7;"{shapely.box(-10.5, 55, 9.5, 65)}"',
    "lines end to end": json.dumps({"type": "MultiLineString", "coordinates": [CORNERS[2:], CORNERS[2::-1]]}),
    "another datum": in_system(CORNERS, 4258),
    "Mercator": in_system(MERCATOR.tolist(), 3857),
    "KML": "<kml><Placemark><LineString><coordinates>"
    + " ".join(f"{x},{y}" for x, y in CORNERS)
    + "</coordinates></LineString></Placemark></kml>",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_outlines_as_people_save_them(spelling):
    sea = sea_of(SPELLINGS[spelling])
    assert sea.origin == (-0.5, 60)
    assert sea.polygon.area == pytest.approx((10 * DEGREE) ** 2, rel=1e-6)


@pytest.mark.parametrize(
    "outline",
    [
        polygon(box(175, 55, -165, 65)),
        polygon(box(175, 55, 195, 65)),
        pieces(box(175, 55, 180, 65), box(-180, 55, -165, 65)),
        pieces(box(175, 55, 179.9999, 65), box(-180, 55, -165, 65)),
    ],
)
def test_a_basin_across_the_dateline(outline):
    sea = sea_of(outline)
    assert sea.origin == (-175, 60)
    np.testing.assert_allclose(sea.polygon.bounds, np.array([-5, -5, 5, 5]) * DEGREE, rtol=1e-6)


@pytest.mark.parametrize(
    "rings", [[*box(1, 1, 2, 2), *box(0, 0, 9, 9)], [*box(0, 0, 9, 9)[:4], ("nan", "nan"), *box(1, 1, 2, 2)]]
)
def test_further_rings_in_a_table_are_islands(rings):
    sea = sea_of(table(rings))
    assert (sea.polygon.area, [island.area for island in sea.islands]) == (81, [1])


def test_the_mesh_round_a_point_in_the_sea_has_its_origin_in_the_middle_of_the_water(gmsh):
    command(features(BASIN, ISLE, MAINLAND), "--sea", "-30", "25", "--size", "300")
    basin = read_basin("coast.msh")
    assert basin.origin == (-36, 35)
    assert area(basin) == pytest.approx(624 * DEGREE**2 * np.cos(np.radians(35)), rel=1e-6)


def test_detail_below_the_cell_size_is_dropped():
    inlet, cape = shapely.box(10, 4, 15, 4.3), shapely.box(4, 0, 4.2, 5)
    ring = ((shapely.box(0, 0, 10, 10) | inlet) - cape).segmentize(0.01).exterior
    (nodes,), _ = coast_nodes(sea_of(table(ring.coords)), Sizes(1, 1, 0.2), False)
    assert len(nodes) == 40
    assert shapely.hausdorff_distance(shapely.Polygon(nodes), shapely.box(0, 0, 10, 10)) < 0.05


SQUARE = table(box(0, 0, 1, 1))
DUMBBELL = shapely.box(0, 0, 10, 10) | shapely.box(10, 5, 12, 5.1) | shapely.box(12, 2, 18, 8)
REFUSALS = {
    "could be degrees or lengths; pass": [table(box(-50, 20, -30, 45), "X,Y")],
    "--coordinates mars is unknown": [SQUARE, "--coordinates", "mars"],
    "--refine needs a box that overlaps the sea": [SQUARE, "--refine", "2", "2", "3", "3", "0.1"],
    "itself at (1, 2)": [table([(0, 0), (2, 4), (2, 0), (0, 4)])],
    "itself at 11.00°E 2.00°S": [table([(10, 0), (12, -4), (12, 0), (10, -4)], "lon,lat")],
    "2 pieces, the smallest at 21.00°E 1.00°N": [pieces(box(0, 0, 9, 9), box(20, 0, 22, 2))],
    "cuts off the water at (1": [table(DUMBBELL.exterior.coords), "--size", "1"],
    "from longitude 100 to 290 could go either way": [polygon(box(100, 0, 290, 40))],
    "round the globe": [table([(lon, -60 + lon % 7) for lon in range(0, 360, 30)], "lon,lat")],
    "(10, 120) is not a longitude and a latitude": [polygon(box(10, 120, 30, 150))],
    "could be degrees or lengths": [table(box(0, 0, 1, 1), "")],
    "line 3 is not a point": ["x,y\n0,0\n1,o\n1,1\n0,1"],
    "line 2 has more than 2 columns": ["x,y\n0,5,0\n1,5,0\n1,1\n0,1"],
    "line 2 is not a point": ["x,y\n#DIV/0!,0\n1,0\n1,1\n0,1"],
    "1,500 could mark decimals or thousands": ['x,y\n0,0\n"1,500",0\n0,900'],
    "fewer than three points": ["x,y\n0,0\n1,1"],
    "no points": [""],
    "line 1, column 9": ['{"type":'],
    "not GeoJSON": ["[1, 2]"],
    "no polygon and no line": ['{"type": "Point", "coordinates": [0, 0]}'],
    "'polygon' is not a type of GeoJSON": [features(BASIN, ISLE).replace("Polygon", "polygon")],
    "is not valid WKT": [f"{BASIN}\n{ISLE.wkt.replace('POLYGON', 'POLYGONE')}"],
    "straight sides only": [f"{BASIN}\nCURVE{ISLE}"],
    "different coordinate systems": [f"SRID=4326;{BASIN}\nSRID=3857;{ISLE}"],
    "different units, km and m": [table(box(0, 0, 1, 1), "x [km],y [m]")],
    "unit '1000 km' is not known": [table(box(0, 0, 1, 1), "x / 1000 km,y / 1000 km"), "--origin", "0", "9"],
    "55.00°W 50.00°N does not close": [features(LineString(SHORE[:4]), LineString(BEACH))],
    "close it or delete it": [features(BASIN, LineString([*BEACH[:4], (-43, 33)]))],
    "it ends in the sea": [features(BASIN, LineString([(-47, 19), (-47, 49)])), "--sea", "-30", "25"],
    "25.00°E 30.00°S, is not enclosed": [features(BASIN), "--sea", "25", "-30"],
    "lies on a polygon marked as land": [features(BASIN, (ISLE, LAND)), "--sea", "-40", "35"],
    "lies exactly on a coast": [features(*TILES), "--sea", "-45", "25"],
    "--sea must be a longitude": [features(BASIN), "--sea", "25", "-130"],
    "--size must be a positive number": [SQUARE, "--size", "nan"],
    "--coast-size is larger": [SQUARE, "--size", "0.1", "--coast-size", "0.2"],
    "give a larger --size": [SQUARE, "--size", "1e-5"],
    "give a smaller --size": [SQUARE, "--size", "50"],
    "ends in .msh": [SQUARE, "--out", "coast.txt"],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, message):
    with pytest.raises(InputError) as caught:
        command(*REFUSALS[message])
    assert message in str(caught.value)
    assert [path.name for path in tmp_path.iterdir()] == ["coast.txt"]


@pytest.mark.parametrize(("error", "cure"), [(ImportError, "pip install gmsh"), (OSError, "libglu1-mesa")])
def test_a_missing_gmsh_names_its_cure(monkeypatch, error, cure):
    def without_gmsh(name, *args, real=builtins.__import__, **kwargs):
        if name == "gmsh":
            raise error("not here")
        return real(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "__import__", without_gmsh)
    with pytest.raises(QgfemError, match=cure):
        command(SQUARE)


def test_the_shipped_north_atlantic_fills_its_outline_with_even_cells():
    basin = read_basin(files("qgfem.case") / "builtin" / "north-atlantic.msh")
    outline = shapely.from_geojson(
        (Path(__file__).parents[1] / "demos/north_atlantic/outline.geojson").read_text()
    )
    square_degree = DEGREE**2 * np.cos(np.radians(33.5))
    assert area(basin) == pytest.approx(shapely.Polygon(outline.exterior).area * square_degree, rel=2e-3)
    assert basin.origin[1] + basin.points[:, 1].max() / DEGREE == pytest.approx(55)
    assert 6000 < len(basin.points) < 8000
    assert sides(basin).min() > 20e3
    assert (sides(basin).max(axis=1) / sides(basin).min(axis=1)).max() < 2
