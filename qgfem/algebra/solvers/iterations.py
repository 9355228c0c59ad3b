"""Iterations that need no matrix: on a rectangle, the table is applied as a stencil.

Each returns whether it converged. They are for the well-conditioned systems of an ordinary step,
and give up early on any other, which KSP then takes over.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..operators.kernel import kernel
from ..operators.polynomial import Polynomial
from ..storage.layout import Vector
from .accuracy import NOISE, allowed_error
from .direct import verified
from .guess import Guess
from .separable import separable

type Iteration = Callable[[], bool]

_MOST_ITERATIONS = 200


class Stages(NamedTuple):
    """Of conjugate gradients. They keep the sums that native.c names."""

    start: Operation
    first: Operation
    later: Operation
    finish: Operation | None = None


def conjugate_gradients(
    product: Callable[[Vector, Vector], Operation],
    diagonal: Callable[[Vector], Operation],
    right: Vector,
    guess: Guess,
    tolerance: float,
    scratch: Sequence[Vector],
) -> Iteration:
    """With Jacobi's preconditioner. `product(x, out)` makes the operation out = A x, and `diagonal(out)`
    the one that gives A's diagonal. Neither may touch `right` or the four scratch vectors.
    """
    x, (r, p, Ap, d) = guess.x, scratch
    comm, sums = x.layout.comm, np.zeros(6)  # as native.c names them
    arguments = (x.layout.size, x.array, r.array, p.array, Ap.array, d.array, sums, right.array, guess.moved)
    start = native.chain(
        diagonal(d), product(x, Ap), native.call("cg_start", *arguments), native.reduction(comm, sums[:4])
    )
    first = native.chain(
        product(p, Ap),
        native.call("dot", x.layout.size, p.array, Ap.array, sums[4:]),
        native.reduction(comm, sums[4:5]),
        native.call("cg_advance", *arguments),
        native.reduction(comm, sums[:2]),
    )
    return until_converged(
        Stages(start, first, native.chain(native.call("cg_turn", *arguments), first)), sums, tolerance
    )


def tabulated_gradients(
    operator: Polynomial, right: Vector, guess: Guess, tolerance: float, scratch: Sequence[Vector]
) -> Iteration:
    return conjugate_gradients(
        lambda x, out: kernel(operator.acting_on(x), out),
        lambda out: kernel(operator.diagonal(guess.x.layout.start), out),
        *(right, guess, tolerance, scratch),
    )


def until_converged(stages: Stages, sums: np.ndarray, tolerance: float) -> Iteration:
    start, first, later, finish = stages

    def solve() -> bool:
        start()
        _, correction, size, moved, *_ = sums.tolist()
        goal = allowed_error(tolerance, math.sqrt(size), math.sqrt(max(correction, moved))) ** 2
        iterate = first
        for _ in range(_MOST_ITERATIONS):
            if not sums[1] > goal:
                break
            iterate()
            iterate = later
        if finish:
            finish()
        return sums[1] <= goal

    return solve


def defect_correction(
    operator: Polynomial, right: Vector, guess: Guess, tolerance: float, scratch: Sequence[Vector]
) -> Iteration | None:
    """x += P⁻¹(b − A x). P is the constant part of A, or its diagonal where that dominates."""
    x, (change, spare, *_) = guess.x, scratch
    comm, n, sums = x.layout.comm, x.layout.size, np.zeros(3)
    constant = Polynomial(n)
    constant.add((x,), operator.blocks[(x,)])
    defect = operator.rows_times(-np.ones(n))
    defect.add_diagonal(right, np.arange(n), 1.0)
    diagonal = operator.blocks[(x,)].diagonal(x.layout.start)
    if comm.allreduce(np.count_nonzero(abs(operator.blocks[(x,)]).sum(axis=1) > 1.2 * diagonal)) == 0:
        improve = kernel(defect.rows_times(1 / diagonal), change)
    elif solver := verified(separable, constant, (change, spare)):
        improve = native.chain(kernel(defect, change), solver.in_place(change))
    else:
        return None
    correct = native.call("correct", n, x.array, change.array, sums, guess.moved)
    sweep = native.chain(improve, correct, native.reduction(comm, sums))

    def solve() -> bool:
        before, largest = math.inf, 0.0
        while True:
            sweep()
            correction, size, moved = map(math.sqrt, sums.tolist())
            largest = max(largest, correction, moved)
            if correction <= allowed_error(tolerance, size, largest):
                return size < math.inf
            if not correction < before / 2:
                return correction <= min(tolerance, NOISE) * size
            before = correction

    return solve
