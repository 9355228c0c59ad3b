"""An outline as a table of points, as people and spreadsheets write it."""

import csv
import math
import re
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely

from qgfem.errors import InputError

from ._shapes import IN_DEGREES, Outline, Shape, checked, count, merged, surface_of, words
from ._systems import fit_degrees

_COLUMNS = {
    "lonlat": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    "plane": ({"x", "easting"}, {"y", "northing"}),
}
_HEMISPHERES = ({"e": 1, "east": 1, "w": -1, "west": -1}, {"n": 1, "north": 1, "s": -1, "south": -1})
_SIXTIETHS = {"min": 60, "minute": 60, "minutes": 60, "sec": 3600, "second": 3600, "seconds": 3600}
_SUMMARY = r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|mean|average|count):?"
DELIMITERS = ("\t", ";", "|", ",", " ")
_ANGLE = r"([-+]?)(\d+)[^\d.,]+(\d\d?(?:\.\d*)?)(?:[^\d.,]+(\d\d?(?:\.\d*)?))?[^\d.,]*"
_LARGEST_UNIT_BASIN = 10  # up to this, x and y are a non-dimensional basin's
# How headers spell each unit.
_UNITS = {
    "m": r"m|met(er|re)s?",
    "km": r"kms?|kilomet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "ft": r"ft|feet|foot",
    "mi": r"mi|miles?",
    "nmi": r"nmi|nautical miles?",
    "degrees": r"(decimal )?(deg(rees?)?|[°º\ufffd]) ?([ensw]|east|north|south|west)?",
    "radians": r"rad(ians?)?",
}


type _Layout = tuple[str, str | None, list[int], list[str], int]


class _Row(NamedTuple):
    point: tuple[float, float]
    attributes: dict[str, str]  # the other columns
    paragraph: int  # how many empty lines lie above it


def split_fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(
            r" ([\[(][^\])]*[\])])", lambda unit: unit[1].replace(" ", "\xa0"), " ".join(line.split())
        )
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _number(field: str) -> float | None:
    """A number as spreadsheets and people write it: 12.5, 12,5, −12.5, 12.5°W, 12°30'W."""
    field = field.replace("−", "-").replace(",", ".").strip().upper()
    marked = re.fullmatch(r"([NSEW]?) ?([-+]?[\d.].*?) ?([NSEW]?)", field)
    if not marked or (marked[1] and marked[3]):
        return math.nan if field == "NAN" else None
    sign = -1 if {"W", "S"} & {marked[1], marked[3]} else 1
    try:
        return sign * float(marked[2].rstrip("°º\ufffd "))
    except ValueError:
        angle = (
            re.fullmatch(_ANGLE, marked[2]) if re.search("[°º\ufffd:'′]|\\d [0-5]?\\d\\b", field) else None
        )
    if not angle or re.search("[A-Z/]", marked[2]) or max(float(angle[3]), float(angle[4] or 0)) >= 60:
        return None
    return sign * int(f"{angle[1]}1") * (int(angle[2]) + float(angle[3]) / 60 + float(angle[4] or 0) / 3600)


def _header(fields: list[str]) -> tuple[str, list[int]] | None:
    """The kind of coordinates that these column names mean, and their two columns."""
    for leading in (slice(1), slice(2)):  # the second word, as in POINT_X, counts only where no first does
        for kind, axes in _COLUMNS.items():
            found = [
                [k for k, name in enumerate(fields) if axis & set(words(name)[leading])] for axis in axes
            ]
            if all(found) and found[0][0] != found[1][0]:
                return kind, [columns[0] for columns in found]
    return None


def _angle(value: float, axis: int, column: int, names: list[str], fields: list[str]) -> float:
    """With the minutes, seconds and hemisphere that other columns give it."""
    sign, size, hemispheres = math.copysign(1, value), abs(value), _HEMISPHERES[axis]
    for name, field in list(zip(names, fields, strict=False))[column + 1 :]:
        if _COLUMNS["lonlat"][1 - axis] & set(words(name)) or not (parts := _SIXTIETHS.keys() & words(name)):
            break
        size += (_number(field) or 0) / _SIXTIETHS[parts.pop()]
    marks = [field.lower() for field in fields]
    return size * (-1 if sign < 0 else next((hemispheres[mark] for mark in marks if mark in hemispheres), 1))


def _counted_backwards(values: np.ndarray, axis: int, name: str) -> bool:
    """Whether the header says degrees west or south. Under it, people also write only negative numbers."""
    return any(_HEMISPHERES[axis].get(word) == -1 for word in words(name)) and values.max() > 0


def _layout(lines: list[str]) -> _Layout:
    """A table's delimiter, kind of coordinates, their columns, all names, and the line of its first point."""
    rows = {d: [split_fields(line.lstrip("#%"), d) for line in lines[:100]] for d in DELIMITERS}
    for number in range(min(len(lines), 100)):
        for delimiter in DELIMITERS:
            header = _header(names := rows[delimiter][number])
            following = next((row for row in rows[delimiter][number + 1 :] if row and row[0][:1] != ">"), [])
            # A title may mention longitude and latitude too, but the real header would follow it.
            if header and len(following) > max(header[1]) and not _header(following):
                return delimiter, *header, names, number + 1
    counts = {d: [sum(_number(field) is not None for field in row) for row in rows[d]] for d in DELIMITERS}
    delimiter = max(DELIMITERS, key=lambda d: sum(n >= 2 for n in counts[d]))
    first = next((k for k, n in enumerate(counts[delimiter]) if n), len(lines))
    return delimiter, None, [0, 1], ["", ""], first


def _unit(name: str) -> str | None:
    """The unit in a column's name, as in "x [km]" or "x_km". An unknown one counts only in brackets."""
    bracketed = re.search(r"[\[(]([^\])]+)[\])]", name)
    text = (
        bracketed[1]
        if bracketed
        else re.sub(r"(?i)^.*?(easting|northing|[xy]|lon[a-z]*|lat[a-z]*)", "", name)
    )
    text = re.sub(r"[\s_]+", " ", text).strip(" /,:").rpartition(", ")[2].lower().removeprefix("in ")
    if not bracketed and not re.search(r"\d{2}", text):  # as in "x_utm_km", but not in "x / 1000 km"
        text = text if re.fullmatch("|".join(_UNITS.values()), text) else text.rpartition(" ")[2]
    known = next((unit for unit, spelling in _UNITS.items() if re.fullmatch(spelling, text)), None)
    return known or (text if bracketed or re.search(r"\d{2}.*\bk?m$", text) else None)


def _is_simple(rows: list[_Row]) -> bool:
    return len({row.point for row in rows}) > 2 and shapely.Polygon([row.point for row in rows]).is_valid


def _split(rows: list[_Row], remarks: list[str]) -> list[list[_Row]]:
    """Part a ring where a column such as "id" changes, or else at empty lines.

    Either may also mark stretches of one coast. So the rows are parted only if they cross themselves
    as one ring, or if they then make a coast with islands in it.
    """

    def runs(keys: list[object]) -> list[list[_Row]]:
        groups = groupby(zip(keys, rows, strict=True), key=lambda pair: pair[0])
        return [[row for _, row in group] for _, group in groups]

    def column(*names: str) -> list[object]:
        return [[row.attributes.get(name) for name in names] for row in rows]

    names = [x for x in rows[0].attributes if 2 < min(map(len, runs(column(x)))) < len(rows)]
    ways = {f"where the column {' or '.join(map(repr, names))} changes": runs(column(*names))}
    ways["at the empty lines"] = runs([row.paragraph for row in rows])
    for where, pieces in ways.items():
        if len(pieces) > 1 and all(map(_is_simple, pieces)):
            *others, largest = sorted(
                (shapely.Polygon([r.point for r in x]) for x in pieces), key=shapely.area
            )
            if not _is_simple(rows) or shapely.contains_properly(largest, others).all():
                remarks.append(f"Started a new ring {where}, which gives {len(pieces)} rings.")
                return pieces
            remarks.append(f"Did not start a new ring {where}, since the points make one coast.")
    return [rows]


def _rings(lines: list[str], layout: _Layout, remarks: list[str]) -> list[list[_Row]]:
    """The rows of each ring. A row of units is added to the layout's names."""
    delimiter, kind, columns, names, first = layout
    rings: list[list[_Row]] = [[]]
    with_commas, paragraph = [], 0
    for number, line in enumerate(lines[first:], start=first + 1):
        fields = split_fields(line, delimiter)
        paragraph += not line
        # A spreadsheet's #N/A or #DIV/0! is no comment.
        if not line or re.match(r"\s*[#%](?!N/A|[A-Z/0]+[!?])", line) or _header(fields) == (kind, columns):
            continue
        if any(re.fullmatch(_SUMMARY, field.lower()) for field in fields):
            remarks.append(f"Left out line {number}, which is a total or an average of the others.")
            continue
        pair = [fields[k] if k < len(fields) else "" for k in columns]
        x, y = map(_number, pair)
        # GMT parts rings with ">", and MATLAB with a row of NaN.
        if line.startswith(">") or all(value is not None and math.isnan(value) for value in (x, y)):
            rings.append([])
            continue
        if kind and number == first + 1 and not re.search(r"\d", "".join(pair)):
            for k, unit in zip(columns, pair, strict=True):
                names[k] += f" [{unit.strip('[]()')}]"
            continue
        if x is None or y is None or not math.isfinite(x + y):
            raise InputError(
                f"line {number} is not a point: {line.strip()[:60]!r}; give two plain numbers on each line, "
                "or a header that names the columns lon and lat, or x and y"
            )
        if any(fields[len(names) :]):
            raise InputError(
                f"line {number} has more than {len(names)} columns; name every column in a header, "
                "with lon and lat or x and y among them, and write decimals with a point"
            )
        if kind == "lonlat":
            x, y = (_angle(value, axis, columns[axis], names, fields) for axis, value in enumerate((x, y)))
        with_commas += [field for field in pair if "," in field]
        others = {names[k]: field for k, field in enumerate(fields[: len(names)]) if k not in columns}
        rings[-1].append(_Row((x, y), others, paragraph))
        if rings[-1][0].point == (x, y) and len({row.point for row in rings[-1]}) >= 3:
            rings.append([])
    if not any(rings):
        raise InputError("there are no points in it; give GeoJSON, or CSV with columns lon, lat or x, y")
    if kind != "lonlat" and with_commas and all(re.fullmatch(r"-?[1-9]\d?\d?,\d{3}", f) for f in with_commas):
        raise InputError(
            f"the comma in {with_commas[0]} could mark decimals or thousands; write numbers without commas"
        )
    return [piece for rows in rings if rows for piece in _split(rows, remarks)]


def _shapes(rings: list[list[_Row]], remarks: list[str]) -> list[Shape]:
    """The tallest ring with the others as its holes, unless a column says which rings are water."""
    paths = [[row.point for row in rows] for rows in rings]
    stretches = [shapely.LineString(path) for path in paths if path[0] != path[-1]]
    joined = [shape.geometry for shape in merged(stretches)]
    if stretches and all(isinstance(ring, shapely.Polygon) for ring in joined):
        remarks.append(f"Joined {len(stretches)} stretches of coast end to end.")
        paths = [path for path in paths if path[0] == path[-1]] + [ring.exterior.coords for ring in joined]
    else:
        if stretches and len(rings) > 1:
            remarks.append(
                f"Closed {count(len(stretches), 'ring')} with a straight side back to the first point."
            )
        surfaces = [surface_of({pair for row in rows for pair in row.attributes.items()}) for rows in rings]
        if "water" in surfaces and len(set(surfaces)) > 1:
            return [Shape(shapely.Polygon(checked(x)), y) for x, y in zip(paths, surfaces, strict=True)]
    shore, *others = sorted(map(checked, paths), key=lambda points: -np.ptp(points[:, 1]))
    return [Shape(shapely.Polygon(shore, others))]


def read_table(lines: list[str]) -> Outline:
    """Read an outline that has one point on each line."""
    lines = [line if line.strip('\t;|, "\xa0') else "" for line in lines]
    _, kind, columns, names, first = layout = _layout(lines)
    remarks = []
    if titles := [line.strip() for line in lines[: first - bool(kind)] if line and line[0] not in "#%>"]:
        remarks.append(f"Skipped {count(len(titles), 'line')} above the table, from {titles[0][:60]!r} on.")
    shapes = _shapes(_rings(lines, layout, remarks), remarks)
    if others := [name for k, name in enumerate(names) if name and k not in columns]:
        x, y = (names[k] for k in columns)
        remarks.append(
            f"Took the points from the columns {x!r} and {y!r}, of {len(others) + 2} columns in all."
        )

    unit, other = (_unit(names[k]) for k in columns)
    if unit and other and unit != other and {unit, other} & _UNITS.keys():
        raise InputError(f"its two coordinates are in different units, {unit} and {other}; give both in one")
    unit = unit or other
    if unit in ("degrees", "radians"):
        kind = "lonlat"
    elif kind == "lonlat" and unit in _UNITS:
        raise InputError(
            f"its longitudes and latitudes are in {unit}; if they are lengths, name them x and y"
        )
    points = shapely.get_coordinates([shape.geometry.exterior for shape in shapes])
    if kind == "lonlat":
        signs = [-1 if _counted_backwards(points[:, k], k, names[columns[k]]) else 1 for k in (0, 1)]
        factors = np.degrees(signs) if unit == "radians" else np.array(signs)
        shapes = [Shape(shapely.transform(x, lambda xy: xy * factors), surface) for x, surface in shapes]
        return Outline(shapes, kind, remarks)
    # A GIS heads its degrees X and Y. A basin on the plane is small, or has a corner or its middle at 0.
    around_zero = ((points.min(axis=0) <= 0) & (points.max(axis=0) >= 0)).all()
    could_be_degrees = fit_degrees(points) and np.abs(points).max() > _LARGEST_UNIT_BASIN and not around_zero
    if kind == "plane" and could_be_degrees and unit not in _UNITS:
        kind = "lonlat" if names[columns[0]].upper() == "POINT_X" else None  # as ArcGIS has it
        remarks += [IN_DEGREES] * bool(kind)
    return Outline(shapes, kind, remarks, unit)
