"""A NumPy archive that many ranks write and read. It is a ZIP64 file, by PKWARE's APPNOTE.TXT."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from qgfem.output.together import Part, Piece, blocks, places
from qgfem.parallel.collective import Comm

_ZIP64, _UTF8, _FIRST_DAY, _SEE_EXTRA = 45, 0x800, 0x21, 2**32 - 1


class Distributed(NamedTuple):
    """An array of this shape, of each of whose `rows` this rank has a run."""

    rows: Sequence[np.ndarray]
    shape: tuple[int, ...]


def encode(comm: Comm, arrays: Mapping[str, np.ndarray | Distributed]) -> list[Piece]:
    """An array that is not distributed is rank 0's. Collective."""
    pieces: list[Piece] = []
    directory, offset = b"", 0
    for name, array in arrays.items():
        content, label = _npy(array), f"{name}.npy".encode()
        size, checksum = _checksum(comm, content)
        common = struct.pack("<5H3L", _ZIP64, _UTF8, 0, 0, _FIRST_DAY, checksum, _SEE_EXTRA, _SEE_EXTRA)
        header = b"PK\3\4" + common + struct.pack("<2H", len(label), 20) + label
        header += struct.pack("<2H2Q", 1, 16, size, size)
        directory += b"PK\1\2" + struct.pack("<H", _ZIP64) + common
        directory += struct.pack("<5H2L", len(label), 28, 0, 0, 0, 0, _SEE_EXTRA) + label
        directory += struct.pack("<2H3Q", 1, 24, size, size, offset)
        pieces += [header, *content]
        offset += len(header) + size
    count, length = len(arrays), len(directory)
    end = b"PK\6\6" + struct.pack("<Q2H2L4Q", 44, _ZIP64, _ZIP64, 0, 0, count, count, length, offset)
    end += b"PK\6\7" + struct.pack("<LQL", 0, offset + length, 1)
    end += b"PK\5\6" + struct.pack("<4H2LH", 0, 0, count, count, length, _SEE_EXTRA, 0)
    return [*pieces, directory + end]


def verify(comm: Comm, path: Path) -> None:
    """Read this rank's share of the members through, which compares their checksums."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[slice(comm.rank, None, comm.size) if comm else slice(None)]:
            with archive.open(member) as stream:
                while stream.read(2**20):
                    pass


def read(path: Path) -> dict[str, np.ndarray]:
    """The arrays, mapped from the file."""
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                if member.compress_type != zipfile.ZIP_STORED or npy.read_magic(stream) != (1, 0):
                    stream.seek(0)
                    arrays[name] = npy.read_array(stream)
                    continue
                shape, fortran, dtype = npy.read_array_header_1_0(stream)
                header = stream.tell()
            if dtype.hasobject or header + math.prod(shape) * dtype.itemsize != member.file_size:
                raise zipfile.BadZipFile(name)
            file.seek(member.header_offset + 26)  # the lengths of the name and of the extra field
            start = member.header_offset + 30 + sum(struct.unpack("<2H", file.read(4))) + header
            mapped = np.memmap(file, np.uint8, "r", start - header, member.file_size)[header:]
            arrays[name] = np.asarray(mapped).view(dtype).reshape(shape, order="F" if fortran else "C")
    return arrays


def _npy(array: np.ndarray | Distributed) -> list[Piece]:
    header = io.BytesIO()
    if not isinstance(array, Distributed):
        npy.write_array(header, np.asarray(array), allow_pickle=False)
        return [header.getvalue()]
    shape = tuple(map(int, array.shape))
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return [header.getvalue(), *(Part(row, "<f8") for row in array.rows)]


def _checksum(comm: Comm, pieces: Sequence[Piece]) -> tuple[int, int]:
    """Their size and CRC-32. That is the XOR of each share's own, times x to the bits that follow it."""
    (starts, ends), whole = places(comm, pieces), 0
    for piece, position in zip(pieces, starts, strict=True):
        own = 0
        for block in blocks(comm, piece):
            own, position = zlib.crc32(block, own), position + len(block)
        whole ^= _times(own, _power_of_x(8 * (ends[-1] - position)))
    return ends[-1], comm.allreduce(whole, int.__xor__) if comm else whole


def _times(a: int, b: int) -> int:
    """Of polynomials modulo that of CRC-32. The highest of the 32 bits is the constant term."""
    product = 0
    for bit in reversed(range(32)):
        product ^= b * (a >> bit & 1)
        b = b >> 1 ^ 0xEDB88320 * (b & 1)
    return product


@cache
def _power_of_x(n: int) -> int:
    if n < 2:
        return 2**31 >> n
    return _times(_times(root := _power_of_x(n // 2), root), _power_of_x(n % 2))
