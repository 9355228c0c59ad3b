"""A solve by PETSc's KSP."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from qgfem.errors import InputError, SolverError
from qgfem.parallel.garbage import lasting

from ..storage.layout import Vector
from ..storage.petsc import choose_factorisation
from .accuracy import NOISE, allowed_error
from .equation import Equation
from .singular import area_fractions, pinning

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_STALLED = (PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT, PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN)


class Krylov:
    """`entries` gives this rank's share of the matrix at these global rows and columns.

    A matrix that never `changes` is factorised, unless an option says otherwise.
    """

    def __init__(
        self,
        equation: Equation,
        rows: np.ndarray,
        columns: np.ndarray,
        entries: Callable[[], np.ndarray],
        changes: bool,
        tolerance: float,
    ) -> None:
        self.equation, self.entries, self.changes = equation, entries, changes
        self.prefix, self._filled, layout = f"{equation.name}_", False, equation.x.layout
        self._vectors: dict[Vector, PETSc.Vec] = {}
        self.matrix = PETSc.Mat().create(lasting(layout.comm))
        self.matrix.setSizes([(layout.size, layout.total)] * 2)
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))

        self.ksp = PETSc.KSP().create(lasting(layout.comm))
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(self.matrix)
        self.ksp.setTolerances(rtol=tolerance, max_it=5000)
        factorises = self._configure(equation.symmetric, parallel=layout.comm.size > 1)
        self._fractions = area_fractions(layout) if equation.singular else None
        if equation.singular and factorises:
            factors = pinning(rows, columns)
            self.entries = lambda: factors * entries()
        elif equation.singular:
            self.matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=self.matrix.comm))

    def _configure(self, symmetric: bool, parallel: bool) -> bool:
        """Returns whether the matrix is factorised."""
        options, pc = PETSc.Options(self.prefix), self.ksp.getPC()
        chosen = options.getString("pc_type", "")
        factorise = chosen in ("lu", "cholesky") or not (chosen or self.changes)
        self.ksp.setType("preonly" if factorise else "cg" if symmetric else "gmres")
        if factorise:
            choose_factorisation(pc, chosen or "lu")
        else:
            pc.setType("jacobi" if symmetric else "bjacobi" if parallel else "ilu")
        try:
            self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise self._bad_options(error) from None
        self.iterative = self.ksp.getType() != "preonly"
        self.ksp.setInitialGuessNonzero(self.iterative)
        self.tolerance = self.ksp.getTolerances()[0]  # an option may have replaced the case's
        return factorise

    def _bad_options(self, error: PETSc.Error) -> InputError:
        cause = next((line for line in reversed(str(error).splitlines()) if "() at " not in line), "")
        return InputError(
            f"PETSc refused the -{self.prefix}* options ({cause.partition('] ')[2]}): correct them"
        )

    def __call__(self, right: Vector, moved: float) -> None:
        """From the guess in x. `moved` is this rank's share of |guess − last solution|²."""
        if self.changes or not self._filled:
            self.matrix.setValuesCOO(self.entries())
            self._filled = True
        x, name, label = self.equation.x, self.equation.name, self.equation.label
        if self._fractions is not None:
            right.array -= x.layout.comm.allreduce(right.array.sum()) * self._fractions
        reason = self._iterate(right, x, moved) if self.iterative else self._solve(right, x)
        if self._fractions is not None:
            x.array -= x.layout.comm.allreduce(self._fractions @ x.array)
        if reason < 0:
            raise SolverError(f"the {name} solver of {label} failed ({_REASONS[reason]})")

    def _iterate(self, right: Vector, x: Vector, moved_here: float) -> int:
        """KSP measures against the right-hand side, so tighten its tolerance until the change is resolved."""
        start = x.array.copy()
        rtol, reached = self.tolerance, math.inf
        while True:
            self.ksp.setTolerances(rtol=rtol)
            if (reason := self._solve(right, x)) < 0:
                return 0 if reached <= NOISE and reason in _STALLED else reason
            change = x.array - start
            sums = np.array([change @ change, x.array @ x.array, moved_here])
            x.layout.comm.Allreduce(MPI.IN_PLACE, sums)
            correction, size, moved = map(math.sqrt, sums.tolist())
            needed = allowed_error(self.tolerance, 1, max(correction, moved) / size) if size else rtol
            if not needed < rtol:
                return reason
            # A solve that did not iterate shows no change, so go down by stages, and pause at the noise.
            reached, rtol = rtol, max(needed / 2, rtol / 1000, NOISE * (rtol > NOISE))

    def _solve(self, right: Vector, x: Vector) -> int:
        for vector in (right, x):
            if vector not in self._vectors:
                self._vectors[vector] = vector.layout.petsc(vector.array)
            self._vectors[vector].stateIncrease()  # or PETSc would trust the norms that it remembers
        try:
            self.ksp.solve(self._vectors[right], self._vectors[x])
        except PETSc.Error as error:
            raise self._bad_options(error) from None
        return self.ksp.getConvergedReason()
