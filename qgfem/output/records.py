"""Appending to fields.nc, and cutting it back.

In the classic format, records of one size follow the fixed data, and four bytes of the header count them.
Here a record is counted only once every rank has written its part.
"""

import math
import os
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from qgfem.errors import InputError, QgfemError
from qgfem.output import classic, together
from qgfem.output.files import writing
from qgfem.output.netcdf import Schema
from qgfem.parallel.collective import Comm, on_root


class Records:
    """fields.nc, made empty if it is missing. Every method is collective."""

    def __init__(self, comm: Comm, path: Path, schema: Schema) -> None:
        self._comm, self.path = comm, path
        if not on_root(comm, path.exists, share=True):
            together.replace(comm, path, schema.series(), durable=True)
        sizes = {"time": 8} | dict.fromkeys(schema.variables, 8 * math.prod(schema.shape))
        self._size = sum(sizes.values())
        self._start, self.times = on_root(comm, lambda: self._read(sizes), share=True)

    def _read(self, sizes: dict[str, int]) -> tuple[int, list[float]]:
        times: list[float] = []
        try:
            with self.path.open("rb") as file:
                count, start, found = classic.read_header(file)
                if found != list(sizes.items()):
                    raise ValueError("other variables")
                # A power cut can leave more records counted than stored.
                count = min(count, (self.path.stat().st_size - start) // self._size)
                if count < 0:
                    raise ValueError("no coordinates")
                for index in range(count):
                    file.seek(start + index * self._size)
                    times += struct.unpack(">d", file.read(8))
        except (ValueError, KeyError, IndexError, struct.error) as error:
            raise InputError(
                f"{self.path} is damaged, or not this run's: move it away, and resume"
            ) from error
        return start, times

    @property
    def _end(self) -> int:
        return self._start + len(self.times) * self._size

    def append(self, time: float, fields: Mapping[str, np.ndarray]) -> None:
        try:
            together.write_at(self._comm, self.path, self._end, Schema.record(time, fields))
        except QgfemError:
            with suppress(QgfemError):
                on_root(self._comm, self._count)
            raise
        self.times.append(time)
        on_root(self._comm, self._count)

    def cut(self, time: float) -> None:
        """Drop the records after `time`."""
        last = -math.inf
        for index, stored in enumerate(self.times):
            if not last < stored <= time:  # out of order: zeros that a power cut left
                del self.times[index:]
                break
            last = stored
        on_root(self._comm, self._count)

    def _count(self) -> None:
        """Make the header and the file's length those of `times`."""
        with writing(self.path):
            with self.path.open("r+b") as file:
                file.seek(len(classic.MAGIC))
                file.write(struct.pack(">I", len(self.times)))
            os.truncate(self.path, self._end)
