"""qgfem's own C, compiled as late as possible.

Starting the compiler costs as much as compiling a typical loop. So sources wait until one of them must
run, and all that have gathered by then are compiled in a few batches, side by side.
"""

import contextlib
import ctypes
import functools
import re
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from qgfem.errors import QgfemError
from qgfem.parallel import machine

from . import cache, toolchain

# No -ffast-math: NaN must stay visible, and a resumed run must give the same bits.
_FLAGS = ("-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math")
# A generated loop is already free of repeated work, so GCC need only vectorise it and fuse its multiply-adds.
_FOR_LOOPS = ("-O1", "-ftree-vectorize", "-fexpensive-optimizations", "--param=vect-epilogues-nomask=0")
_HEADER = """#include <math.h>
#include <stdint.h>
typedef union word { int64_t n; double *d; int32_t *i; int64_t *l; double **p; } word;
"""
_SMALLEST_BATCH = 5000  # characters: a shorter source is not worth another process

_waiting: list["Library"] = []


class Library:
    """Its attributes are the functions of a source."""

    def __init__(self, source: str, alone: bool) -> None:
        compiler = toolchain.compiler()
        command = (*compiler, *toolchain.native_flags(compiler))
        self._command = (
            *command,
            *(_FOR_LOOPS if toolchain.is_gcc(command) and not alone else ["-O3"]),
            *_FLAGS,
        )
        self._entry = cache.entry(self._command, (_HEADER, source))
        self._source, self._alone, self._suffix = source, alone, "" if alone else f"_{self._entry.name}"
        if not cache.find(self._entry):
            _waiting.append(self)

    def __getattr__(self, name: str) -> "Function":
        return Function(self, name + self._suffix)

    def _text(self) -> str:
        """With names that no other source has."""
        names = "|".join(re.findall(r"\b(?:void|double|int) (\w+)\(", self._source))
        return re.sub(rf"\b({names})\(", rf"\g<1>{self._suffix}(", self._source)


class Function(NamedTuple):
    library: Library
    name: str

    def load(self) -> "ctypes._NamedFuncPointer":
        """Each rank builds what it misses, so that nobody waits for anybody."""
        if self.library in _waiting:
            _build_waiting()
        return (cache.find(self.library._entry) or _build([self.library]))[self.name]


@functools.cache
def compile_c(source: str, alone: bool = False) -> Library:
    """Unless it is compiled `alone`, a source may define only functions, types and macros."""
    return Library(source, alone)


def _build(batch: list[Library]) -> ctypes.CDLL:
    text = "\n".join([_HEADER, *(library._text() for library in batch)])
    return cache.build([library._entry for library in batch], batch[0]._command, text)


def _build_waiting() -> None:
    missing = [library for library in _waiting if not cache.find(library._entry)]
    missing.sort(key=lambda library: -len(library._source))
    _waiting.clear()
    cores = int(min(len(machine.cores()), machine.quota()))
    batches = [[library] for library in missing if library._alone]
    for command in {library._command for library in missing}:
        group = [library for library in missing if library._command == command and not library._alone]
        count = min(cores, len(group), 1 + sum(len(library._source) for library in group) // _SMALLEST_BATCH)
        batches += [group[k::count] for k in range(count)]

    def attempt(batch: list[Library]) -> None:
        with contextlib.suppress(QgfemError):  # each is built again when it must run, and then says why not
            _build(batch)

    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(attempt, batches))
