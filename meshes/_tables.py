"""An outline as a table of points, as people and spreadsheets write it."""

import csv
import math
import re

import numpy as np

from qgfem.errors import InputError

from ._rings import IN_DEGREES, Outline, ring
from ._systems import fit_degrees

_COLUMNS = {
    "lonlat": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    "plane": ({"x", "easting"}, {"y", "northing"}),
}
_HEMISPHERES = ({"e": 1, "east": 1, "w": -1, "west": -1}, {"n": 1, "north": 1, "s": -1, "south": -1})
_SIXTIETHS = {"min": 60, "minute": 60, "minutes": 60, "sec": 3600, "second": 3600, "seconds": 3600}
_SUMMARY = r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|mean|average|count):?"
_DELIMITERS = ("\t", ";", "|", ",", " ")
_ANGLE = r"([-+]?)(\d+)[^\d.,]+(\d\d?(?:\.\d*)?)(?:[^\d.,]+(\d\d?(?:\.\d*)?))?[^\d.,]*"
_LARGEST_UNIT_BASIN = 10  # up to this, x and y are a non-dimensional basin's


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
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


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _header(fields: list[str]) -> tuple[str, list[int]] | None:
    """The kind of coordinates that these column names mean, and their two columns."""
    for leading in (slice(1), slice(2)):  # the second word, as in POINT_X, counts only where no first does
        for kind, axes in _COLUMNS.items():
            found = [
                [k for k, name in enumerate(fields) if axis & set(_words(name)[leading])] for axis in axes
            ]
            if all(found) and found[0][0] != found[1][0]:
                return kind, [columns[0] for columns in found]
    return None


def _angle(value: float, axis: int, column: int, names: list[str], fields: list[str]) -> float:
    """With the minutes, seconds and hemisphere that other columns give it."""
    sign, size, hemispheres = math.copysign(1, value), abs(value), _HEMISPHERES[axis]
    for name, field in list(zip(names, fields, strict=False))[column + 1 :]:
        words = _words(name)
        if _COLUMNS["lonlat"][1 - axis] & set(words) or not (parts := _SIXTIETHS.keys() & words):
            break
        size += (_number(field) or 0) / _SIXTIETHS[parts.pop()]
    marks = [field.lower() for field in fields]
    return size * (-1 if sign < 0 else next((hemispheres[mark] for mark in marks if mark in hemispheres), 1))


def _counted_backwards(values: np.ndarray, axis: int, name: str) -> bool:
    """Whether the header says degrees west or south. Under it, people also write only negative numbers."""
    return any(_HEMISPHERES[axis].get(word) == -1 for word in _words(name)) and values.max() > 0


def _layout(lines: list[str]) -> tuple[str, str | None, list[int], list[str], int]:
    """A table's delimiter, kind of coordinates, their columns, all names, and the line of its first point."""
    rows = {d: [_fields(line.lstrip("#%"), d) for line in lines[:100]] for d in _DELIMITERS}
    for number in range(min(len(lines), 100)):
        for delimiter in _DELIMITERS:
            header = _header(names := rows[delimiter][number])
            following = next((row for row in rows[delimiter][number + 1 :] if row), [])
            # A title may mention longitude and latitude too, but the real header would follow it.
            if header and len(following) > max(header[1]) and not _header(following):
                return delimiter, *header, names, number + 1
    counts = {d: [sum(_number(field) is not None for field in row) for row in rows[d]] for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: sum(count >= 2 for count in counts[d]))
    first = next((k for k, count in enumerate(counts[delimiter]) if count), len(lines))
    return delimiter, None, [0, 1], ["", ""], first


def read_table(lines: list[str]) -> Outline:
    lines = [line if line.strip('\t;|, "\xa0') else "" for line in lines]
    delimiter, kind, columns, names, first = _layout(lines)
    width, remarks = len(names), []
    rings: list[list[tuple[float, float]]] = [[]]
    with_commas = []
    for number, line in enumerate(lines[first:], start=first + 1):
        fields = _fields(line, delimiter)
        # A spreadsheet's #N/A or #DIV/0! is no comment.
        if not line or re.match(r"\s*[#%](?!N/A|[A-Z/0]+[!?])", line) or _header(fields) == (kind, columns):
            continue
        if any(re.fullmatch(_SUMMARY, field.lower()) for field in fields):
            remarks.append(f"Line {number} sums the others up, and is left out")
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
        if kind == "lonlat":
            x, y = (_angle(value, axis, columns[axis], names, fields) for axis, value in enumerate((x, y)))
        with_commas += [field for field in pair if "," in field]
        rings[-1].append((x, y))
        if rings[-1][0] == (x, y) and len(set(rings[-1])) >= 3:
            rings.append([])
    if not any(rings):
        raise InputError("there are no points in it; give GeoJSON, or CSV with columns lon, lat or x, y")
    if kind != "lonlat" and with_commas and all(re.fullmatch(r"-?[1-9]\d?\d?,\d{3}", f) for f in with_commas):
        raise InputError(f"the comma in {with_commas[0]} could mark decimals or thousands; write it without")
    shore_first = sorted(
        (ring(points) for points in rings if points), key=lambda points: -np.ptp(points[:, 1])
    )
    # A GIS heads its degrees X and Y. A basin on the plane is small, or has a corner or its middle at 0.
    shore = shore_first[0]
    for axis in (0, 1) if kind == "lonlat" else ():
        if _counted_backwards(shore[:, axis], axis, names[columns[axis]]):
            for points in shore_first:
                points[:, axis] *= -1
    around_zero = ((shore.min(axis=0) <= 0) & (shore.max(axis=0) >= 0)).all()
    if (
        kind == "plane"
        and fit_degrees(shore)
        and np.abs(shore).max() > _LARGEST_UNIT_BASIN
        and not around_zero
    ):
        kind = "lonlat" if names[columns[0]].upper() == "POINT_X" else None  # as ArcGIS has it
        remarks += [IN_DEGREES] * bool(kind)
    return Outline([shore_first], kind, remarks)
