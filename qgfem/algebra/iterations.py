"""Iterations that need no matrix: on a rectangle, the table is applied as a stencil.

Each returns whether it converged. They are for the well-conditioned systems of an ordinary step,
and give up early on any other, which KSP then takes over.
"""

from collections.abc import Callable, Sequence

import numpy as np

from . import native, vectors
from .kernel import kernel
from .layout import Vector
from .polynomial import Polynomial
from .separable import separable

type Iteration = Callable[[], bool]

_MOST_ITERATIONS = 200


def diagonal_of(operator: Polynomial, x: Vector) -> Polynomial:
    return operator.without_first(
        operator.size, lambda row, column: np.where(column == row + x.layout.start, row, -1)
    )


def conjugate_gradients(
    operator: Polynomial, right: Vector, x: Vector, tolerance: float, scratch: Sequence[Vector]
) -> Iteration:
    """With Jacobi's preconditioner, and the stopping rule of KSP."""
    r, p, Ap, diagonal = scratch
    comm, n, sums = x.layout.comm, x.layout.size, np.zeros(5)  # as native.c names them
    words = (n, x.array, r.array, p.array, Ap.array, diagonal.array, sums, right.array)
    product = kernel(operator.acting_on(p), Ap)
    start = native.chain(
        kernel(diagonal_of(operator, x), diagonal),
        kernel(operator, Ap),
        native.call("cg_start", *words),
        native.reduction(comm, sums[:3]),
    )
    first = native.chain(
        product,
        vectors.dot(sums[3:], p, Ap),
        native.reduction(comm, sums[3:4]),
        native.call("cg_advance", *words),
        native.reduction(comm, sums[:2]),
    )
    later = native.chain(native.call("cg_turn", *words), first)

    def solve() -> bool:
        start()
        goal, iterate = tolerance**2 * sums[2], first
        for _ in range(_MOST_ITERATIONS):
            if not sums[1] > goal:
                break
            iterate()
            iterate = later
        return sums[1] <= goal

    return solve


def defect_correction(
    operator: Polynomial, right: Vector, x: Vector, tolerance: float, scratch: Sequence[Vector]
) -> Iteration | None:
    """x += P⁻¹(b − A x). P is the constant part of A, or its diagonal where that dominates."""
    change, spare, *_ = scratch
    comm, n, sums = x.layout.comm, x.layout.size, np.zeros(2)
    constant = Polynomial(n)
    constant.add((x,), operator.blocks[(x,)])
    defect = operator.rows_times(-np.ones(n))
    defect.add_diagonal(right, np.arange(n), 1.0)
    diagonal = operator.blocks[(x,)].diagonal(x.layout.start)
    if comm.allreduce(np.count_nonzero(abs(operator.blocks[(x,)]).sum(axis=1) > 1.2 * diagonal)) == 0:
        improve = kernel(defect.rows_times(1 / diagonal), change)
    elif solver := separable(constant, (change, spare)):
        improve = native.chain(kernel(defect, change), solver.in_place(change))
    else:
        return None
    sweep = native.chain(
        improve, native.call("correct", n, x.array, change.array, sums), native.reduction(comm, sums)
    )

    def solve() -> bool:
        before = np.inf
        while True:
            sweep()
            if sums[0] <= tolerance**2 * sums[1]:
                return sums[1] < np.inf
            if not sums[0] < before / 4:  # the change no longer halves
                return False
            before = sums[0]

    return solve
