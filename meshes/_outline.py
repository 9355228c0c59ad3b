"""An outline file: GeoJSON, a table of points, or what GDAL reads."""

import codecs
import csv
import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import shapely

from qgfem.errors import InputError, QgfemError

from ._shapes import IN_DEGREES, Outline, Shape, Surface, checked, count, shapes_of, surface_of
from ._systems import fit_degrees
from ._tables import DELIMITERS, read_table, split_fields

# How each format begins. GDAL is given no other, since some of its formats name further files or hosts.
_FORMATS = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3",
    ".kml": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<kml",
}
_WKT_TYPE = (
    r"(?i)\b((?:MULTI)?(?:POINT|LINESTRING|POLYGON|CURVE|SURFACE)|LINEARRING|CIRCULARSTRING|COMPOUNDCURVE"
    r"|CURVEPOLYGON|TRIANGLE)\s*Z?M?\s*"
)
# Parentheses that balance, up to three deep. The members of a collection are found one by one.
_WKT = _WKT_TYPE + r"(?:EMPTY|\((?:[^()]++|\((?:[^()]++|\([^()]*+\))*+\))*+\)|\()"


def read_outline(path: Path) -> Outline:
    """Read an outline. Its format is told from its content, whatever the file's name."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the outline ({error.strerror}); check the path") from None
    for suffix, beginning in _FORMATS.items():
        if re.match(beginning, content[:4096], re.DOTALL):
            return _read_by_gdal(path, suffix)
    if content.startswith(b"PK\x03\x04"):
        raise InputError("this is a zip archive; unzip it, and give the .shp, .kml or .csv file in it")
    # Only digits and ASCII names matter, so a legacy code page needs no guessing.
    text = content.removeprefix(codecs.BOM_UTF8).decode(json.detect_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file; give GeoJSON, CSV, KML, a shapefile or a GeoPackage")
    text = text.replace("\x1a", "")  # the end-of-file mark of DOS
    if text.lstrip().startswith(("{", "[")) or '"coordinates":' in text:
        return _read_geojson(text)
    try:
        if re.search(r"(?i)(POLYGON|STRING)\s*Z?M?\s*\([\s(]*[-+.\d][-+.\de]*\s+[-+.\d]", text):
            return _read_wkt(text)
        return read_table(text.splitlines())
    except csv.Error as error:
        raise InputError(f"this is not a table ({error}); export the outline as GeoJSON or CSV") from None


def _outline(features: list[Shape], systems: set[str | None], remarks: list[str]) -> Outline:
    """What a GIS wrote with no coordinate system is in degrees if it can be."""
    shapes = shapes_of(features, remarks)
    names = {"lonlat" if re.fullmatch(r".*(CRS:?84|\b4326)", name or "") else name for name in systems}
    if len(names) > 1:
        raise InputError(
            "its layers or features have different coordinate systems; export them all in the same one"
        )
    system = next(iter(names), None)
    if not system and fit_degrees(shapely.get_coordinates([shape.geometry for shape in shapes])):
        return Outline(shapes, "lonlat", [*remarks, IN_DEGREES])
    return Outline(shapes, system, remarks)


def _read_wkt(text: str) -> Outline:
    """Well-known text, alone or in a column of a table whose other columns are attributes."""
    found: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        if match[0].upper().endswith("EMPTY") or re.match(r"[^(]*\([\s(]*([-+.\d]|CIRC|COMP|$)", match[0]):
            found.append(match[0])
            return "\0"
        return match[0]  # a name, such as "Hurd Point (south)"

    rows = [row for row in re.sub(_WKT, set_aside, text.replace("\xa0", " ")).splitlines() if row.strip()]
    delimiter = max(DELIMITERS[:-1], key=rows[0].count)
    names = [] if "\0" in rows[0] else split_fields(rows.pop(0), delimiter)
    try:
        geometries = iter(shapely.from_wkt(found))
    except (shapely.errors.GEOSException, NotImplementedError) as error:
        raise InputError(
            f"its WKT cannot be read ({str(error).strip()}); export it again, with straight sides only"
        ) from None
    features = []
    for row in rows:
        if "\0" not in row and re.search(r"\(\s*[-+.\d]+\s+[-+.\d]", row):
            raise InputError(f"the row {row[:60]!r} is not valid WKT; correct it, or export it again")
        fields = split_fields(re.sub(r"(?i)SRID=\d+;", "", row).replace("\0", ""), delimiter)
        surface = surface_of(zip_longest(names, fields, fillvalue=""))
        features += [Shape(next(geometries), surface) for _ in range(row.count("\0"))]
        features += [Shape(None)] * ("\0" not in row and len(fields) == len(names))
    return _outline(features, {f"EPSG:{code}" for code in re.findall(r"(?i)SRID=([1-9]\d*);", text)}, [])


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
        # The coordinate system, the attributes, and the edits to a GeoPackage that is still open in a GIS.
        for ending in (".prj", ".PRJ", ".dbf", ".DBF", ".gpkg-wal"):
            if path.with_suffix(ending).is_file():
                shutil.copy(path.with_suffix(ending), copy.with_suffix(ending.lower()))
        try:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
            kinds = dict(pyogrio.list_layers(copy))
            options = {"force_2d": True, "datetime_as_string": True}
            options |= {"encoding": "latin1"} if suffix == ".shp" else {}  # type: ignore[dict-item]
            layers = {
                name: pyogrio.raw.read(copy, name, **options)
                for name, kind in kinds.items()
                if kind and "Point" not in kind
            }
            geometries = {name: shapely.from_wkb(layer[2]) for name, layer in layers.items()}
        except (RuntimeError, ValueError, shapely.errors.GEOSException) as error:
            reason = " ".join(str(error).replace(str(copy), path.name).split())
            raise InputError(f"it cannot be read ({reason}); export it again") from None
    dimensions = {name: shapely.get_dimensions(found).max(initial=0) for name, found in geometries.items()}
    used = [name for name in layers if dimensions[name]]
    remarks = [
        f"Left out the layer {name!r}, which has no polygons or lines." for name in kinds if name not in used
    ]
    if len(used) > 1:
        remarks.append(f"Read {count(len(used), 'layer')} together: {', '.join(map(repr, used))}.")
    if suffix == ".kml" and b"<NetworkLink" in path.read_bytes():
        remarks.append("The file links to other files, which are not read.")
    features = []
    for name in used:
        description, _, _, columns = layers[name]
        # A lone layer of polygons is often named "ocean" although it holds the islands too.
        default = surface_of([("", name)]) if list(dimensions.values()).count(2) > 1 else None
        for geometry, *values in zip(geometries[name], *columns, strict=True):
            surface = surface_of(zip(description["fields"], values, strict=True))
            features.append(Shape(geometry, surface or default))
    return _outline(features, {layers[name][0]["crs"] for name in used}, remarks)


def _read_geojson(text: str) -> Outline:
    """Not by GDAL, which reads no file that a person typed with a slip, and does not say where it is."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); correct it"
        ) from None
    try:
        systems: set[str | None] = set()
        return _outline(list(_features(document, systems)), systems or {"lonlat"}, [])
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, shapely.errors.GEOSException):
        raise InputError(
            'this is not GeoJSON; give {"type": "Polygon", "coordinates": [[[x, y], ...]]}, '
            "or a FeatureCollection of such geometries"
        ) from None


def _features(item: Any, systems: set[str | None], surface: Surface = None) -> Iterator[Shape]:
    """Also add to `systems`. The standard has only degrees, but GIS programs name others in "crs"."""

    def polygon(rings: list[Any]) -> shapely.Polygon:
        return shapely.Polygon(checked(rings[0]), [checked(hole) for hole in rings[1:]])

    if item is None or item.get("coordinates") == []:
        yield Shape(None)
        return
    if crs := item.get("crs"):
        said = {"name": crs} if isinstance(crs, str) else crs.get("properties", {})
        systems.add(str(said.get("name") or said.get("href") or f"EPSG:{said.get('code', 4326)}"))
    if isinstance(attributes := item.get("properties"), dict) and "features" not in item:
        surface = surface_of(attributes.items())
    match item["type"]:
        case "FeatureCollection" | "GeometryCollection" as kind:
            for part in item["features" if kind == "FeatureCollection" else "geometries"] or [None]:
                yield from _features(part, systems, surface)
        case "Feature":
            yield from _features(item["geometry"] or None, systems, surface)
        case "Polygon":
            yield Shape(polygon(item["coordinates"]), surface)
        case "MultiPolygon":
            yield Shape(shapely.MultiPolygon([polygon(x) for x in item["coordinates"] if x]), surface)
        case "LineString" | "MultiLineString" as kind:
            for line in [item["coordinates"]] if kind == "LineString" else item["coordinates"]:
                yield Shape(shapely.LineString(checked(line, 1)) if len(line) > 1 else None)
        case "Point" | "MultiPoint":
            yield Shape(shapely.geometry.shape(item))
        case kind:
            raise InputError(f"{kind!r} is not a type of GeoJSON; write one such as Polygon or LineString")
