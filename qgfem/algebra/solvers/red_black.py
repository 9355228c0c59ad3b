"""Conjugate gradients for a symmetric five-point matrix, in red-black ordering.

No red cell touches another, so the red unknowns follow exactly from the black. What is left takes half
the iterations of the whole, on vectors half as long. The entries are evaluated once a solve.
"""

import weakref
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..operators.kernel import kernel
from ..operators.polynomial import Polynomial
from ..storage.exchange import HaloRequest, addresses, exchange
from ..storage.layout import DofLayout, Vector
from .eigenbasis import alike
from .guess import Guess
from .iterations import Iteration, Stages, until_converged

_DIAGONAL, _EAST, _NORTH, _RIGHT, _X, _WORK = range(6)  # as red_black.c names them
_RED, _BLACK = 0, 1

_storage: weakref.WeakKeyDictionary[DofLayout, list[list[np.ndarray]]] = weakref.WeakKeyDictionary()


def _count(polynomial: Polynomial) -> int:
    return sum(block.nnz for block in polynomial.blocks.values())


def five_points(operator: Polynomial, layout: DofLayout) -> list[Polynomial] | None:
    """Each row's entry for itself, its eastern and its northern neighbour, if those are all that it takes."""
    width = layout.width
    if layout.continuous or not layout.comm.allreduce(layout.size >= 2 * width > 2, MPI.LAND):
        return None
    parts = {shift: operator.diagonal(layout.start + shift) for shift in (0, 1, -1, width, -width)}
    fits = sum(map(_count, parts.values())) == _count(operator)
    for shift in (1, width):
        for operands, block in parts[shift].blocks.items():
            fits &= alike(block[:-shift], parts[-shift].blocks[operands][shift:])
    fits &= not any(block[width - 1 :: width].nnz for block in parts[1].blocks.values())
    return [parts[0], parts[1], parts[width]] if layout.comm.allreduce(fits, MPI.LAND) else None


def conjugate_gradients(
    entries: list[Polynomial], right: Vector, guess: Guess, tolerance: float, scratch: Sequence[Vector]
) -> Iteration:
    sums = np.zeros(6)
    x, comm, width = guess.x, guess.x.layout.comm, guess.x.layout.width
    lines, period = x.layout.size // width, width | 1
    # A line of the neighbours' comes before and after. Colours must agree across the ranks.
    first = period + 2 + (x.layout.start // width + 1) % 2
    end = first + lines * period
    arrays = _by_colour(x.layout, (end + period) // 2 + 2)
    given = [*scratch[:3], right, x]
    pointers = np.array([array.ctypes.data for pair in arrays for array in pair], np.int64)
    words = (lines, width, first, pointers, sums, *(v.array for v in given), guess.moved)

    def call(name: str) -> Operation:
        operation = native.Call(getattr(native.library("red_black.c"), name), *words)
        operation.keep_alive = (operation.keep_alive, arrays)
        return operation

    def halo(quantity: int, colour: int) -> Operation | None:
        """Exchange the lines next to each cut."""
        if comm.size == 1:
            return None
        line, column = np.divmod(np.arange(-width, x.layout.size + width), width)
        node, numbers = first + line * period + column, x.layout.start + line * width + column
        places = addresses(arrays[quantity][colour], node // 2)
        wanted = (node % 2 == colour) & ((line < 0) | (line == lines))
        wanted &= (numbers >= 0) & (numbers < x.layout.total)
        return exchange(comm, [HaloRequest(x, numbers[wanted], places[wanted], places[width:-width])], arrays)

    solve_red = native.chain(halo(_X, _BLACK), call("solve_red"))
    start = native.chain(
        *map(kernel, entries, scratch),
        *(call("split"), halo(_NORTH, _RED), halo(_NORTH, _BLACK)),
        *(solve_red, halo(_X, _RED), call("start"), native.reduction(comm, sums[:4])),
    )
    iterate = native.chain(
        *(call("turn"), halo(_WORK, _BLACK), call("respond"), native.reduction(comm, sums[4:5])),
        *(halo(_X, _RED), call("advance"), native.reduction(comm, sums[:2])),
    )
    return until_converged(
        Stages(start, iterate, iterate, native.chain(solve_red, call("merge"))), sums, tolerance
    )


def _by_colour(layout: DofLayout, length: int) -> list[list[np.ndarray]]:
    """By quantity and colour. The solves of one layout take turns at it, so that it stays in the cache."""
    if layout not in _storage:
        _storage[layout] = [[native.zeros(length) for _ in (_RED, _BLACK)] for _ in range(_WORK + 1)]
        for colour in _storage[layout][_DIAGONAL]:
            colour.fill(1)  # for the cells that pad a line
    return _storage[layout]
