"""A solve whose matrix is only ever applied."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..jit import native
from ..jit.native import Operation
from ..operators.applier import Applier
from ..storage.layout import Vector
from . import iterations
from .accuracy import allowed_error
from .equation import Equation, with_trial
from .guess import Guess
from .iterations import Iteration
from .solve import copy_wall

_MOST_ITERATIONS = 300


class MatrixFree:
    """`prepare` fills `right` and makes the guess. It is followed by one of the two iterations."""

    def __init__(
        self, equation: Equation, applier: Applier, guess: Guess, tolerance: float, work: Sequence[Vector]
    ) -> None:
        self.equation, self.applier, self.guess, self.tolerance = equation, applier, guess, tolerance
        self.right, *self._work = work
        known = equation.wall if isinstance(equation.wall, Vector) else Vector(equation.x.layout)
        self.prepare = native.chain(
            applier.assemble({self.right: equation.sides[1]}, {}),  # first, as it may read the old x
            guess.make,
            self._on_wall(self.right, known),
            self._on_wall(equation.x, known),
        )

    def _on_wall(self, out: Vector, values: Vector) -> Operation | None:
        return None if self.equation.wall is None else copy_wall(out, values)

    def _product(self, x: Vector, out: Vector) -> Operation:
        """The wall's rows are those of the identity."""
        form = with_trial(self.equation.sides[0], x.function)
        return native.chain(self.applier.assemble({out: form}, {}), self._on_wall(out, x))

    def _diagonal(self, out: Vector) -> Operation:
        ones = Vector(out.layout)
        ones.array[:] = 1
        return native.chain(
            self.applier.assemble({out: self.equation.sides[0]}, {}), self._on_wall(out, ones)
        )

    def conjugate_gradients(self) -> Iteration:
        return iterations.conjugate_gradients(
            self._product, self._diagonal, self.right, self.guess, self.tolerance, self._work
        )

    def gmres(self, inverse: Callable[[Vector], Operation] | None) -> Iteration:
        """PETSc's, on P⁻¹A e = P⁻¹(b − A x), whose residual is x's error. P⁻¹ is `inverse` or Jacobi's."""
        x, layout, (z, image, d, defect) = self.equation.x, self.right.layout, self._work
        precondition = inverse(image) if inverse else partial(np.divide, image.array, d.array, image.array)
        start = native.chain(
            None if inverse else self._diagonal(d),
            self._product(x, image),
            partial(np.subtract, self.right.array, image.array, image.array),
            precondition,
        )
        right = layout.petsc(defect.array)
        shell = _Shell(z.array, native.chain(self._product(z, image), precondition), image.array)
        ksp, correction = PETSc.KSP().create(right.comm), right.duplicate()
        ksp.setOperators(PETSc.Mat().createPython([right.sizes] * 2, shell, comm=right.comm))
        ksp.setType("gmres")
        ksp.getPC().setType("none")

        def solve() -> bool:
            start()
            sums = np.array([image.array @ image.array, x.array @ x.array, self.guess.moved[0]])
            layout.comm.Allreduce(MPI.IN_PLACE, sums)
            error, size, moved = map(math.sqrt, sums.tolist())
            goal = allowed_error(self.tolerance, max(size, error), max(error, moved))
            if not goal < error < math.inf:
                return error <= goal < math.inf
            right.array[:] = image.array  # through PETSc, which then forgets its norm
            ksp.setTolerances(0, goal, max_it=_MOST_ITERATIONS)
            ksp.solve(right, correction)
            x.array += correction.array_r
            return ksp.getConvergedReason() > 0

        return solve


class _Shell(NamedTuple):
    """To PETSc, the matrix by which an operation turns `given` into `result`."""

    given: np.ndarray
    operation: Operation
    result: np.ndarray

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self.given[:] = x.array_r
        self.operation()
        out.array[:] = self.result
