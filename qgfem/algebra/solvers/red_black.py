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


def _numbers(layout: DofLayout, line: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The global numbers of cells in and round this rank's strip, or −1 beyond a wall."""
    (in_x, in_y), width, height = layout.periodic, layout.width, layout.total // layout.width
    line = line + layout.start // width
    within = (in_x | (column == column % width)) & (in_y | (line == line % height))
    return np.where(within, line % height * width + column % width, -1)


def five_points(operator: Polynomial, layout: DofLayout) -> list[Polynomial] | None:
    """Each row's entry for itself, its eastern and its northern neighbour, if those are all that it takes."""
    width = layout.width
    if layout.continuous or not layout.comm.allreduce(layout.size >= 2 * width > 2, MPI.LAND):
        return None
    if np.dot(layout.periodic, [width % 2, layout.total // width % 2]):
        return None  # an odd ring has no two colours
    line, column = np.divmod(np.arange(layout.size), width)

    def entries(numbers: np.ndarray) -> Polynomial:
        return operator.without_first(layout.size, lambda row, at: np.where(at == numbers[row], row, -1))

    parts, fits = [operator.diagonal(layout.start)], True
    count = _count(parts[0])
    for dj, di in (0, 1), (1, 0):
        ahead = _numbers(layout, line + dj, column + di)
        forward, back = entries(ahead), entries(_numbers(layout, line - dj, column - di))
        rows = np.flatnonzero((ahead >= layout.start) & (ahead < layout.start + layout.size))
        for operands, block in forward.blocks.items():
            fits &= alike(block[rows], back.blocks[operands][ahead[rows] - layout.start])
        parts.append(forward)
        count += _count(forward) + _count(back)
    return parts if layout.comm.allreduce(fits and count == _count(operator), MPI.LAND) else None


def conjugate_gradients(
    entries: list[Polynomial], right: Vector, guess: Guess, tolerance: float, scratch: Sequence[Vector]
) -> Iteration:
    sums = np.zeros(6)
    x, comm, width = guess.x, guess.x.layout.comm, guess.x.layout.width
    in_x, in_y = x.layout.periodic
    lines, period = x.layout.size // width, (width | 1) + 2 * in_x
    # A line of the neighbours' comes before and after. Colours must agree across the ranks.
    first = period + 2 + (x.layout.start // width + 1) % 2
    end = first + lines * period
    arrays = _by_colour(x.layout, (end + period) // 2 + 2)
    given = [*scratch[:3], right, x]
    pointers = np.array([array.ctypes.data for pair in arrays for array in pair], np.int64)
    arguments = (lines, width, first, pointers, sums, *(v.array for v in given), guess.moved)

    def call(name: str) -> Operation:
        operation = native.Call(getattr(native.library("red_black.c", SEAM=int(in_x)), name), *arguments)
        operation.keep_alive = (operation.keep_alive, arrays)
        return operation

    def halo(quantity: int, colour: int) -> Operation | None:
        """Copy the cells beyond each cut and each seam."""
        if comm.size == 1 and not (in_x or in_y):
            return None
        line, column = np.mgrid[-1 : lines + 1, -1 : width + 1]
        node, numbers = first + line * period + column, _numbers(x.layout, line, column)
        places = addresses(arrays[quantity][colour], node // 2)
        wanted = (
            (node % 2 == colour) & (numbers >= 0) & ((line == line % lines) != (column == column % width))
        )
        request = HaloRequest(x, numbers[wanted], places[wanted], places[1:-1, 1:-1].ravel())
        return exchange(comm, [request], arrays)

    solve_red = native.chain(halo(_X, _BLACK), call("solve_red"))
    start = native.chain(
        *map(kernel, entries, scratch),
        *(call("split"), halo(_NORTH, _RED), halo(_NORTH, _BLACK)),
        *(halo(_EAST, colour) for colour in (_RED, _BLACK) if in_x),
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
