"""The header of a classic netCDF file with 64-bit offsets, by Unidata's "File Format Specifications".

The header fixes where each value lies, so every rank can write its own. The netCDF library would need
them all in one process, and can neither drop records nor promise in what order it writes.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from qgfem.errors import InputError
from qgfem.output.together import Part, Piece

MAGIC = b"CDF\x02"  # the count of records follows
_TYPES = {">i4": 4, ">f8": 6}
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}  # byte, char, short, int, float, double
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the lists


class Variable(NamedTuple):
    """One whose first dimension has the length 0 is in the records, and has no pieces."""

    over: tuple[str, ...]
    attributes: dict[str, Any]
    pieces: Sequence[Piece] = ()
    dtype: str = ">f8"


def parts(rows: Sequence[np.ndarray] | np.ndarray, dtype: str = ">f8") -> list[Piece]:
    return [Part(row, dtype) for row in rows]


def encode(
    lengths: Mapping[str, int],
    attributes: Mapping[str, Any],
    variables: Mapping[str, Variable],
    records: int = 0,
) -> list[Piece]:
    """The file, up to its first record."""
    sizes, in_records = {}, {}
    for name, x in variables.items():
        sizes[name] = np.dtype(x.dtype).itemsize * math.prod(lengths[d] or 1 for d in x.over)
        in_records[name] = bool(x.over) and not lengths[x.over[0]]
        if sizes[name] >= 2**32:
            raise InputError(
                f"{name} needs more than the 4 GiB that netCDF gives a field: use a coarser mesh"
            )
    order = sorted(variables, key=in_records.__getitem__)

    def header(start: int) -> bytes:
        entries = []
        for name in order:
            x = variables[name]
            over = _integers(len(x.over), *map(list(lengths).index, x.over))
            place = struct.pack(">IIQ", _TYPES[x.dtype], sizes[name], start)
            entries.append(_text(name) + over + _attributes(x.attributes) + place)
            start += sizes[name]
        dimensions = _list(_DIMENSIONS, [_text(name) + _integers(n) for name, n in lengths.items()])
        return MAGIC + _integers(records) + dimensions + _attributes(attributes) + _list(_VARIABLES, entries)

    return [header(len(header(0))), *(piece for name in order for piece in variables[name].pieces)]


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def _text(text: str) -> bytes:
    data = text.encode(errors="replace")
    return _integers(len(data)) + data + bytes(-len(data) % 4)


def _list(tag: int, entries: Sequence[bytes]) -> bytes:
    return _integers(tag * bool(entries), len(entries)) + b"".join(entries)


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    def value(given: Any) -> bytes:
        if isinstance(given, str):
            return _integers(2) + _text(given)
        dtype = ">i4" if isinstance(given, int) else ">f8"
        return _integers(_TYPES[dtype], np.size(given)) + np.asarray(given, dtype).tobytes()

    return _list(_ATTRIBUTES, [_text(name) + value(x) for name, x in attributes.items()])


def read_header(file: BinaryIO) -> tuple[int, int, list[tuple[str, int]]]:
    """The count of records, where they start, and the name and bytes of each variable in one."""

    def number() -> int:
        return struct.unpack(">I", file.read(4))[0]

    def padded(size: int) -> bytes:
        if size > 2**24:
            raise ValueError("no name or attribute is this long")
        return file.read(size + -size % 4)[:size]

    def entries() -> range:
        number()  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            padded(number())
            padded(_TYPE_SIZES[number()] * number())

    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("another format")
    count = number()
    lengths = [(padded(number()), number())[1] for _ in entries()]
    skip_attributes()
    starts, variables = [], []
    for _ in entries():
        name = padded(number()).decode()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        _, size, start = struct.unpack(">IIQ", file.read(16))
        if shape[:1] == [0]:  # the unlimited dimension
            starts.append(start)
            variables.append((name, size))
    return count, min(starts), variables
