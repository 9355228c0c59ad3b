"""Calls into compiled code, with their arguments bound once, so that a step makes few Python calls."""

import ctypes
import functools
import itertools
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .kernels import Function, Library, compile_c

type Operation = Callable[[], object]

_stagger = itertools.cycle(range(0, 512, 72))


def zeros(size: int) -> np.ndarray:
    """An array that starts on a cache line, and not on the same cache set as its neighbours."""
    memory = np.zeros(size + 1024)
    start = (-memory.ctypes.data % 4096) // 8 + next(_stagger)
    return memory[start : start + size]


class Call(functools.partial):
    """A C function `void f(word *)` and its arguments: integers, and the addresses of arrays or of calls.

    The function is compiled when it is first called or its address is taken. From then on this is a bare
    `partial`, which runs no Python.
    """

    argv: np.ndarray
    keep_alive: object
    _function: Function
    _arguments: tuple["int | np.ndarray | Call", ...]

    def __new__(cls, function: Any, *arguments: "int | np.ndarray | Call") -> "Call":
        self = super().__new__(cls, _first_call)
        self._become(_first_call, weakref.ref(self))  # a cycle would keep the arrays until a collection
        self._function, self._arguments = function, arguments
        self.argv, self.keep_alive = np.zeros(len(arguments), np.int64), None
        return self

    def _become(self, function: Callable, argument: object) -> None:
        self.__setstate__((function, (argument,), None, self.__dict__))  # type: ignore[attr-defined]

    @functools.cached_property
    def address(self) -> int:
        """Of the function. `argv` is filled in here."""
        function = self._function.load()
        function.restype = None
        self.argv[:] = [
            a.ctypes.data if isinstance(a, np.ndarray) else a.address if isinstance(a, Call) else a
            for a in self._arguments
        ]
        self._become(function, ctypes.c_void_p(self.argv.ctypes.data))
        return ctypes.cast(function, ctypes.c_void_p).value or 0


def _first_call(reference: Callable[[], Any]) -> None:
    if (call := reference()).address:
        call()


@functools.cache
def library(*names: str, **macros: int) -> Library:
    """These files of the package, compiled as one."""
    package = Path(__file__).parent.parent
    sources = [next(package.glob(f"*/{name}")).read_text(encoding="utf-8") for name in names]
    definitions = [f"#define {name} {value}\n" for name, value in macros.items()]
    return compile_c("".join([*definitions, *sources]), alone=True)


def call(name: str, *arguments: int | np.ndarray | Call) -> Call:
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
            run = [call("sequence", len(run), *(word for c in run for word in (c, c.argv)))]
        merged += run
    return merged[0] if len(merged) == 1 else _Chain(merged)


def reduction(comm: MPI.Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> Operation | None:
    """Combine `values` over the ranks, in place."""
    return (
        functools.partial(comm.Allreduce, MPI.IN_PLACE, [values, MPI.DOUBLE], op) if comm.size > 1 else None
    )
