"""Conjugate gradients for a symmetric five-point matrix, on the black squares of a chequerboard.

No red square touches another, so the red unknowns follow exactly from the black. What is left takes half
the iterations of the whole, on vectors half as long. The entries are evaluated once a solve.
"""

import functools
import weakref
from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..operators.kernel import kernel
from ..operators.polynomial import Polynomial
from ..storage.layout import DofLayout, Vector
from .eigenbasis import alike
from .guess import Guess

_DIAGONAL, _EAST, _NORTH, _RIGHT, _X, _WORK = range(6)  # as red_black.c names them
_RED, _BLACK = 0, 1

_boards: weakref.WeakKeyDictionary[DofLayout, list[list[np.ndarray]]] = weakref.WeakKeyDictionary()


class Stages(NamedTuple):
    """Of conjugate gradients. They keep the sums that native.c names."""

    start: Operation
    first: Operation
    later: Operation
    finish: Operation | None = None


def diagonal_of(operator: Polynomial, offset: int) -> Polynomial:
    """The entries whose column is their local row plus the offset."""
    return operator.without_first(
        operator.size, lambda row, column: np.where(column == row + offset, row, -1)
    )


def _count(polynomial: Polynomial) -> int:
    return sum(block.nnz for block in polynomial.blocks.values())


def five_points(operator: Polynomial, layout: DofLayout) -> list[Polynomial] | None:
    """Each row's entry for itself, its eastern and its northern neighbour, if those are all that it takes."""
    width = layout.width
    if layout.continuous or not layout.comm.allreduce(layout.size >= 2 * width > 2, MPI.LAND):
        return None
    parts = {shift: diagonal_of(operator, layout.start + shift) for shift in (0, 1, -1, width, -width)}
    fits = sum(map(_count, parts.values())) == _count(operator)
    for shift in (1, width):
        for operands, block in parts[shift].blocks.items():
            fits &= alike(block[:-shift], parts[-shift].blocks[operands][shift:])
    fits &= not any(block[width - 1 :: width].nnz for block in parts[1].blocks.values())
    return [parts[0], parts[1], parts[width]] if layout.comm.allreduce(fits, MPI.LAND) else None


def stages(
    entries: list[Polynomial], right: Vector, guess: Guess, sums: np.ndarray, scratch: Sequence[Vector]
) -> Stages:
    x, comm, width = guess.x, guess.x.layout.comm, guess.x.layout.width
    lines, period = x.layout.size // width, width | 1
    # A line of the neighbours' comes before and after. Colours must agree across the ranks.
    first = period + 2 + (x.layout.start // width + 1) % 2
    end = first + lines * period
    arrays = _board(x.layout, (end + period) // 2 + 2)
    given = [*scratch[:3], right, x]
    addresses = np.array([array.ctypes.data for pair in arrays for array in pair], np.int64)
    words = (lines, width, first, addresses, sums, *(v.array for v in given), guess.moved)

    def call(name: str) -> Operation:
        operation = native.Call(getattr(native.library("red_black.c"), name), *words)
        operation.keep_alive = (operation.keep_alive, arrays)
        return operation

    def share(quantity: int, colour: int) -> Operation | None:
        """Exchange the lines next to each cut."""
        if comm.size == 1:
            return None
        before, lowest, highest, after = (
            arrays[quantity][colour][(n + 1 - colour) // 2 : (n + period + 1 - colour) // 2]
            for n in (first - period, first, end - period, end)
        )
        down = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
        up = comm.rank + 1 if comm.rank < comm.size - 1 else MPI.PROC_NULL
        return native.chain(
            functools.partial(comm.Sendrecv, highest, up, recvbuf=before, source=down),
            functools.partial(comm.Sendrecv, lowest, down, recvbuf=after, source=up),
        )

    solve_red = native.chain(share(_X, _BLACK), call("solve_red"))
    start = native.chain(
        *map(kernel, entries, scratch),
        *(call("split"), share(_NORTH, _RED), share(_NORTH, _BLACK)),
        *(solve_red, share(_X, _RED), call("start"), native.reduction(comm, sums[:4])),
    )
    iterate = native.chain(
        *(call("turn"), share(_WORK, _BLACK), call("respond"), native.reduction(comm, sums[4:5])),
        *(share(_X, _RED), call("advance"), native.reduction(comm, sums[:2])),
    )
    return Stages(start, iterate, iterate, native.chain(solve_red, call("merge")))


def _board(layout: DofLayout, length: int) -> list[list[np.ndarray]]:
    """By quantity and colour. The solves of one layout take turns at it, so that it stays in the cache."""
    if layout not in _boards:
        _boards[layout] = [[native.zeros(length) for _ in (_RED, _BLACK)] for _ in range(_WORK + 1)]
        for colour in _boards[layout][_DIAGONAL]:
            colour.fill(1)  # for the squares that pad a line
    return _boards[layout]
