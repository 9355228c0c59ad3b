"""Calls into compiled code, with their arguments bound once, so that a step makes few Python calls."""

import ctypes
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .compiler import compile_c

type Operation = Callable[[], object]

_stagger = itertools.cycle(range(0, 512, 72))


def zeros(size: int) -> np.ndarray:
    """An array that starts on a cache line, and not on the same cache set as its neighbours."""
    memory = np.zeros(size + 1024)
    start = (-memory.ctypes.data % 4096) // 8 + next(_stagger)
    return memory[start : start + size]


class Call(functools.partial):
    """A C function `void f(word *)` and its words: integers, and the addresses of arrays."""

    def __new__(cls, function: Any, *arguments: int | np.ndarray) -> "Call":
        words = np.array([a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments], np.int64)
        function.restype = None
        self = super().__new__(cls, function, ctypes.c_void_p(words.ctypes.data))
        self.words, self.keep_alive = words, arguments
        self.address = ctypes.cast(function, ctypes.c_void_p).value or 0
        return self

    address: int
    words: np.ndarray
    keep_alive: object


@functools.cache
def library(*names: str, **macros: int) -> ctypes.CDLL:
    """These files of the package, compiled as one."""
    package = Path(__file__).parent.parent
    sources = [next(package.glob(f"*/{name}")).read_text(encoding="utf-8") for name in names]
    return compile_c("".join([*(f"#define {name} {value}\n" for name, value in macros.items()), *sources]))


def call(name: str, *arguments: int | np.ndarray) -> Call:
    """A function of native.c."""
    return Call(getattr(library("native.c"), name), *arguments)


class _Chain:
    def __init__(self, operations: list[Operation]) -> None:
        self.operations = operations

    def __call__(self) -> None:
        for operation in self.operations:
            operation()


def chain(*operations: Operation | None) -> Operation:
    """The operations in turn. Neighbouring compiled ones become one call."""
    flat = [
        a
        for operation in operations
        if operation
        for a in (operation.operations if isinstance(operation, _Chain) else [operation])
    ]
    merged: list[Operation] = []
    for compiled, group in itertools.groupby(flat, lambda operation: isinstance(operation, Call)):
        run: list[Any] = list(group)
        if compiled and len(run) > 1:
            pairs = [(c.address, c.words) for c in run]
            sequence = call("sequence", len(run), *itertools.chain(*pairs))  # type: ignore[arg-type]
            sequence.keep_alive = run
            run = [sequence]
        merged += run
    return merged[0] if len(merged) == 1 else _Chain(merged)


def reduction(comm: MPI.Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> Operation | None:
    """Combine `values` over the ranks, in place."""
    return (
        functools.partial(comm.Allreduce, MPI.IN_PLACE, [values, MPI.DOUBLE], op) if comm.size > 1 else None
    )
