"""The rings of an outline file: GeoJSON, or a table of points."""

import codecs
import csv
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qgfem.errors import InputError

_COLUMNS = {
    "lonlat": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    "plane": ({"x", "easting"}, {"y", "northing"}),
}
_DELIMITERS = ("\t", ";", "|", ",", " ")


@dataclass(frozen=True)
class Outline:
    """Polygons as lists of rings, the shore first, and what the file says its coordinates are."""

    polygons: list[list[np.ndarray]]
    coordinates: str | None


def read_outline(path: Path) -> Outline:
    """Read GeoJSON or a table, whichever the file holds."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the outline ({error.strerror}); check the path") from None
    # Only digits and ASCII names matter, so a legacy code page needs no guessing.
    text = content.removeprefix(codecs.BOM_UTF8).decode(json.detect_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file; export the outline as GeoJSON or CSV")
    text = text.replace("\x1a", "")  # the end-of-file mark of DOS
    if text.lstrip().startswith(("{", "[")) or '"coordinates":' in text:
        return _read_geojson(text)
    try:
        return _read_table(text.splitlines())
    except csv.Error as error:
        raise InputError(f"this is not a table ({error}); export the outline as GeoJSON or CSV") from None


def _read_geojson(text: str) -> Outline:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); correct it"
        ) from None
    try:
        polygons = [[_ring(ring) for ring in rings] for rings in _polygons(document) if rings]
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            'this is not GeoJSON; give {"type": "Polygon", "coordinates": [[[x, y], ...]]}, or features of it'
        ) from None
    if not polygons:
        raise InputError("there is no Polygon or closed LineString in it; draw the basin as a polygon")
    # The standard has only longitude and latitude, but GIS programs name other systems in "crs".
    geographic = re.search(r"CRS:?84|\b4(326|269|258)\b", str(document.get("crs") or "CRS84"))
    return Outline(polygons, "lonlat" if geographic else "plane")


def _polygons(item: Any) -> Iterator[list[Any]]:
    match item["type"]:
        case "FeatureCollection":
            for feature in item["features"]:
                yield from _polygons(feature)
        case "GeometryCollection":
            for geometry in item["geometries"]:
                yield from _polygons(geometry)
        case "Feature" if item["geometry"]:
            yield from _polygons(item["geometry"])
        case "Polygon":
            yield item["coordinates"]
        case "MultiPolygon":
            yield from item["coordinates"]
        case "LineString" | "MultiLineString" as kind:
            lines = [item["coordinates"]] if kind == "LineString" else item["coordinates"]
            yield from ([line] for line in lines if line[0] == line[-1])


def _ring(positions: Any) -> np.ndarray:
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not np.isfinite(ring).all():
        number = np.isfinite(ring).all(axis=1).argmin() + 1
        raise InputError(f"point {number} of a ring has a coordinate that is missing or infinite; correct it")
    if len(np.unique(ring, axis=0)) < 3:
        raise InputError(f"the ring at ({ring[0, 0]:g}, {ring[0, 1]:g}) has under three points; add some")
    return ring


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _number(field: str) -> float | None:
    """A number as spreadsheets and people write it: 12.5, 12,5, −12.5, 12.5°W."""
    field = field.replace("−", "-").replace(",", ".").replace("°", "").strip().upper()
    sign = -1 if field.endswith(("W", "S")) else 1
    try:
        return sign * float(re.sub(r"(?<=[\d ])[NSEW]$", "", field))
    except ValueError:
        return None


def _header(fields: list[str]) -> tuple[str, list[int]] | None:
    """The kind of coordinates that these column names mean, and their two columns."""
    names = [(re.findall("[a-z]+", field.lower()) or [""])[0] for field in fields]
    for kind, axes in _COLUMNS.items():
        found = [[k for k, name in enumerate(names) if name in axis] for axis in axes]
        if all(found):
            return kind, [columns[0] for columns in found]
    return None


def _layout(lines: list[str]) -> tuple[str, str | None, list[int], int, int]:
    """A table's delimiter, kind of coordinates, their columns, its width and the line of its first point."""
    rows = {d: [_fields(line.lstrip("#%"), d) for line in lines[:100]] for d in _DELIMITERS}
    for number in range(min(len(lines), 100)):
        for delimiter in _DELIMITERS:
            header = _header(names := rows[delimiter][number])
            following = next((row for row in rows[delimiter][number + 1 :] if row), [])
            # A title may mention longitude and latitude too, but the real header would follow it.
            if header and len(following) > max(header[1]) and not _header(following):
                return delimiter, *header, len(names), number + 1
    counts = {d: [sum(_number(field) is not None for field in row) for row in rows[d]] for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: sum(count >= 2 for count in counts[d]))
    first = next((k for k, count in enumerate(counts[delimiter]) if count), len(lines))
    return delimiter, None, [0, 1], 2, first


def _read_table(lines: list[str]) -> Outline:
    lines = [line if line.strip('\t;|, "\xa0') else "" for line in lines]
    delimiter, kind, columns, width, first = _layout(lines)
    rings: list[list[tuple[float, float]]] = [[]]
    with_commas = []
    for number, line in enumerate(lines[first:], start=first + 1):
        fields = _fields(line, delimiter)
        # A spreadsheet's #N/A or #DIV/0! is no comment.
        if not line or re.match(r"\s*[#%](?!N/A|[A-Z/0]+[!?])", line) or _header(fields) == (kind, columns):
            continue
        pair = [fields[k] if k < len(fields) else "" for k in columns]
        x, y = map(_number, pair)
        if kind and number == first + 1 and not re.search(r"\d", "".join(pair)):
            continue  # a row of units
        # GMT parts rings with ">", and MATLAB with a row of NaN.
        if line.startswith(">") or all(value is not None and math.isnan(value) for value in (x, y)):
            rings.append([])
            continue
        if x is None or y is None or not math.isfinite(x + y):
            raise InputError(
                f"line {number} is not a point: {line.strip()[:60]!r}; give two plain numbers a line, "
                "or a header that names the columns lon and lat, or x and y"
            )
        if any(fields[width:]):
            raise InputError(
                f"line {number} has more than {width} columns; name every column in a header, "
                "with lon and lat or x and y among them, and write decimals with a point"
            )
        with_commas += [field for field in pair if "," in field]
        rings[-1].append((x, y))
        if rings[-1][0] == (x, y) and len(set(rings[-1])) >= 3:
            rings.append([])
    if not any(rings):
        raise InputError("there are no points in it; give GeoJSON, or CSV with columns lon, lat or x, y")
    if kind != "lonlat" and with_commas and all(re.fullmatch(r"-?[1-9]\d?\d?,\d{3}", f) for f in with_commas):
        raise InputError(f"the comma in {with_commas[0]} could mark decimals or thousands; write it without")
    shore_first = sorted((_ring(ring) for ring in rings if ring), key=lambda ring: -np.ptp(ring[:, 1]))
    return Outline([shore_first], kind)
