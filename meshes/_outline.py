"""An outline file: GeoJSON, a table of points, or what GDAL reads."""

import codecs
import csv
import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from qgfem.errors import InputError, QgfemError

from ._rings import IN_DEGREES, Outline, polygons_of, ring
from ._systems import fit_degrees
from ._tables import read_table

# How each format begins. GDAL is given no other, since some of its formats name further files or hosts.
_FORMATS = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3",
    ".kml": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<kml",
}


def read_outline(path: Path) -> Outline:
    """By what the file holds, whatever its name."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the outline ({error.strerror}); check the path") from None
    for suffix, beginning in _FORMATS.items():
        if re.match(beginning, content[:4096], re.DOTALL):
            return _read_by_gdal(path, suffix)
    if content.startswith(b"PK\x03\x04"):
        raise InputError("this is an archive; unzip it, and give the .shp, .kml or .csv in it")
    # Only digits and ASCII names matter, so a legacy code page needs no guessing.
    text = content.removeprefix(codecs.BOM_UTF8).decode(json.detect_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file; give GeoJSON, CSV, KML, a shapefile or a GeoPackage")
    text = text.replace("\x1a", "")  # the end-of-file mark of DOS
    if text.lstrip().startswith(("{", "[")) or '"coordinates":' in text:
        return _read_geojson(text)
    if shapes := re.findall(r"(?i)\b(?:MULTI)?(?:POLYGON|LINESTRING) ?Z?M? ?\([-+\d\s.,e()]*\)", text):
        return _unlabelled(polygons_of(_from_wkt(shapes)))
    try:
        return read_table(text.splitlines())
    except csv.Error as error:
        raise InputError(f"this is not a table ({error}); export the outline as GeoJSON or CSV") from None


def _from_wkt(shapes: list[str]) -> list[shapely.Geometry]:
    try:
        return list(shapely.from_wkt(shapes))
    except shapely.errors.GEOSException as error:
        raise InputError(f"its WKT cannot be read ({error}); export it again") from None


def _unlabelled(polygons: list[list[np.ndarray]]) -> Outline:
    """What a GIS wrote with no coordinate system is in degrees if it can be."""
    if fit_degrees(np.concatenate([points for rings in polygons for points in rings])):
        return Outline(polygons, "lonlat", [IN_DEGREES])
    return Outline(polygons, None)


def _read_by_gdal(path: Path, suffix: str) -> Outline:
    try:
        import pyogrio
    except ImportError:
        raise QgfemError(
            f"reading a {suffix} file needs pyogrio; install it with `pip install pyogrio`"
        ) from None
    # In a copy, since GDAL writes a shapefile's index where that is missing.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(shutil.copy(path, Path(folder, "outline").with_suffix(suffix)))
        for sibling in filter(Path.is_file, map(path.with_suffix, (".prj", ".PRJ"))):
            shutil.copy(sibling, copy.with_suffix(".prj"))
        try:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
            names = [name for name, kind in pyogrio.list_layers(copy) if kind and "Point" not in kind]
            layers = [pyogrio.raw.read(copy, name, columns=[], force_2d=True) for name in names]
            geometries = [x for _, _, shapes, _ in layers for x in shapely.from_wkb(shapes)]
        except (RuntimeError, ValueError, shapely.errors.GEOSException) as error:
            reason = " ".join(str(error).replace(str(copy), path.name).split())
            raise InputError(f"it cannot be read ({reason}); export it again") from None
    if len(systems := {description["crs"] for description, *_ in layers}) > 1:
        raise InputError("its layers have different coordinate systems; export the basin's layer alone")
    polygons = polygons_of(geometries)
    return Outline(polygons, system) if (system := systems.pop()) else _unlabelled(polygons)


def _read_geojson(text: str) -> Outline:
    """Not by GDAL, which reads no file that a person typed with a slip, and does not say where it is."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); correct it"
        ) from None
    try:
        polygons = polygons_of(_geometries(document))
        # The standard has only longitude and latitude, but GIS programs name other systems in "crs".
        said = (document.get("crs") or {}).get("properties", {})
        name = str(said.get("name") or f"EPSG:{said.get('code', 4326)}")
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, shapely.errors.GEOSException):
        raise InputError(
            'this is not GeoJSON; give {"type": "Polygon", "coordinates": [[[x, y], ...]]}, or features of it'
        ) from None
    return Outline(polygons, "lonlat" if re.search(r"CRS:?84|\b4326\b", name) else name)


def _geometries(item: Any) -> Iterator[shapely.Geometry]:
    match item["type"]:
        case "FeatureCollection" | "GeometryCollection" as kind:
            for part in item["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _geometries(part)
        case "Feature" if item["geometry"]:
            yield from _geometries(item["geometry"])
        case "Polygon" | "MultiPolygon" as kind:
            for rings in filter(None, [item["coordinates"]] if kind == "Polygon" else item["coordinates"]):
                yield shapely.Polygon(ring(rings[0]), [ring(hole) for hole in rings[1:]])
        case "LineString" | "MultiLineString" as kind:
            for line in [item["coordinates"]] if kind == "LineString" else item["coordinates"]:
                yield shapely.LineString([position[:2] for position in line])
