"""Small outlines, and ways to write and read them."""

import argparse
import json
from pathlib import Path

import numpy as np
import shapely

from qgfem.cli import mesh_command as mesh
from qgfem.meshes._outline import read_outline
from qgfem.meshes._sea import make_sea

DEGREE = 111_194.93  # metres along a great circle


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return json.dumps({"type": "Polygon", "coordinates": rings})


def pieces(*rings):
    return json.dumps({"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]})


def table(points, header="x,y"):
    return "\n".join([header, *(f"{x},{y}" for x, y in points)])


def features(*shapes):
    """Each is a geometry, or a geometry and its attributes."""
    pairs = (shape if isinstance(shape, tuple) else (shape, None) for shape in shapes)
    items = [{"type": "Feature", "geometry": x and x.__geo_interface__, "properties": y} for x, y in pairs]
    return json.dumps({"type": "FeatureCollection", "features": items})


def square_degrees(sea):
    water = sea.polygon.area - sum(island.area for island in sea.islands)
    return water / (DEGREE**2 * np.cos(np.radians(sea.origin[1])))


def sea_of(content, *points, coordinates=None, origin=None):
    Path("coast").write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_sea(read_outline(Path("coast")), coordinates, origin, points)


def command(text, *options):
    Path("coast.txt").write_text(text)
    parser = argparse.ArgumentParser()
    mesh.add_arguments(parser)
    return mesh.execute(parser.parse_args(["coast.txt", *options]))


CORNERS = box(-10.5, 55, 9.5, 65)
MERCATOR = 6378137 * np.array([[x, np.arcsinh(np.tan(y))] for x, y in np.radians(CORNERS)])


def in_system(ring, code):
    system = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    return json.dumps({"type": "Polygon", "coordinates": [ring], "crs": system})


# The areas are 900, 36 and 240 square degrees.
BASIN, ISLE, MAINLAND = (
    shapely.box(-55, 20, -25, 50),
    shapely.box(-43, 32, -37, 38),
    shapely.box(-55, 20, -47, 50),
)
SHORE, BEACH = box(*BASIN.bounds), box(*ISLE.bounds)
LAND, WATER, OFFSHORE = {"featurecla": "Land"}, {"natural": "water"}, (-30, 25)
TILES = [shapely.box(x, y, x + 10, y + 10) for x in (-55, -45, -35) for y in (20, 30, 40)]
