"""Appending to fields.nc, and cutting it back.

The NetCDF library can neither drop records nor promise in what order it writes. In the classic format
both are easy: records of one size follow the fixed data, and four bytes of the header count them.
Here a record is counted only once it is whole.
"""

import math
import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qgfem.errors import InputError
from qgfem.output.files import appending, replacing, writing
from qgfem.output.netcdf import Schema

_MAGIC = b"CDF\x02"  # 64-bit offsets; the count of records follows
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}  # byte, char, short, int, float, double


class Records:
    """fields.nc, made empty if it is missing."""

    def __init__(self, path: Path, schema: Schema) -> None:
        self.path = path
        if not path.exists():
            with replacing(path, durable=True) as file:
                file.write(schema.empty_series())
        sizes = dict.fromkeys(schema.variables, 8 * math.prod(schema.shape))
        self._size = 8 + sum(sizes.values())
        try:
            with path.open("rb") as file:
                count, self._start, found = _read_header(file)
                if found != [("time", 8), *sizes.items()]:
                    raise ValueError("other variables")
                # A power cut can leave more records counted than stored.
                count = min(count, (path.stat().st_size - self._start) // self._size)
                if count < 0:
                    raise ValueError("no coordinates")
                self.times: list[float] = []
                for index in range(count):
                    file.seek(self._start + index * self._size)
                    self.times += struct.unpack(">d", file.read(8))
        except (ValueError, KeyError, IndexError, struct.error) as error:
            raise InputError(f"{path} is damaged, or not this run's: move it away, and resume") from error

    @property
    def _end(self) -> int:
        return self._start + len(self.times) * self._size

    def append(self, time: float, fields: Iterable[np.ndarray]) -> None:
        with appending(self.path, self._end) as file:
            file.write(struct.pack(">d", time))
            for field in fields:
                file.write(np.ascontiguousarray(field, ">f8").data)
            file.flush()
            _write_count(file, len(self.times) + 1)
        self.times.append(time)

    def cut(self, time: float) -> None:
        """Drop the records after `time`."""
        last = -math.inf
        for index, stored in enumerate(self.times):
            if not last < stored <= time:  # out of order: zeros that a power cut left
                del self.times[index:]
                break
            last = stored
        with writing(self.path):
            with self.path.open("r+b") as file:
                _write_count(file, len(self.times))
            os.truncate(self.path, self._end)


def _write_count(file: BinaryIO, count: int) -> None:
    file.seek(len(_MAGIC))
    file.write(struct.pack(">I", count))


def _read_header(file: BinaryIO) -> tuple[int, int, list[tuple[str, int]]]:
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

    if file.read(len(_MAGIC)) != _MAGIC:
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
