"""A solve by PETSc's KSP."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from qgfem.errors import InputError, SolutionError
from qgfem.parallel.garbage import lasting

from ..jit import native
from ..operators.assembly import AssembledMatrix
from ..operators.kernel import sparse_kernel
from ..operators.polynomial import Polynomial, columns_of, rows_of
from ..storage.layout import DofLayout, Vector
from ..storage.petsc import choose_factorisation
from .accuracy import NOISE, allowed_error
from .guess import Guess

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_STALLED = (PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT, PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN)


class Krylov:
    """The matrix is the sum of a tabulated part and an assembled one. A constant one is factorised."""

    def __init__(
        self,
        layout: DofLayout,
        tabulated: Polynomial,
        assembled: AssembledMatrix | None,
        prefix: str,
        tolerance: float,
        symmetric: bool,
    ) -> None:
        self.prefix, self.assembled = prefix, assembled
        self.changes = any(len(operands) == 2 for operands in tabulated.blocks) or bool(
            assembled and assembled.changes
        )
        self._filled = False
        self._vectors: dict[Vector, PETSc.Vec] = {}

        places = [
            np.unique(rows_of(block).astype(np.int64) * layout.total + columns_of(operands, block.indices)[0])
            for operands, block in tabulated.blocks.items()
        ]
        pattern = np.unique(np.concatenate([np.zeros(0, np.int64), *places]))
        rows, columns = np.divmod(pattern, layout.total)
        rows += layout.start
        if assembled:
            rows, columns = np.append(rows, assembled.rows), np.append(columns, assembled.columns)
        self._entries, self._tabulated = np.zeros(len(rows)), len(pattern)
        table = tabulated.without_first(
            len(pattern),
            lambda row, column: np.searchsorted(pattern, row.astype(np.int64) * layout.total + column),
        )
        self._evaluate = sparse_kernel(table, self._entries, layout.comm)
        self.matrix = PETSc.Mat().create(lasting(layout.comm))
        self.matrix.setSizes([(layout.size, layout.total)] * 2)
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))

        self.ksp = PETSc.KSP().create(lasting(layout.comm))
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix)
        self.ksp.setTolerances(rtol=tolerance, max_it=5000)
        self._configure(symmetric, parallel=layout.comm.size > 1)

    def _configure(self, symmetric: bool, parallel: bool) -> None:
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

    def _bad_options(self, error: PETSc.Error) -> InputError:
        cause = next((line for line in reversed(str(error).splitlines()) if "() at " not in line), "")
        return InputError(
            f"PETSc refused the -{self.prefix}* options ({cause.partition('] ')[2]}): correct them"
        )

    def __call__(self, right: Vector, guess: Guess) -> None:
        if self.changes or not self._filled:
            self._evaluate()
            if self.assembled:
                self._entries[self._tabulated :] = self.assembled.entries()
            self.matrix.setValuesCOO(self._entries)
            self._filled = True
        reason = self._iterate(right, guess) if self.iterative else self._solve(right, guess.x)
        if reason < 0:
            raise SolutionError(f"failed ({_REASONS[reason]})")

    def _iterate(self, right: Vector, guess: Guess) -> int:
        """KSP measures against the right-hand side, so tighten its tolerance until the change is resolved."""
        x, sums = guess.x, np.zeros(3)
        start = x.array.copy()
        measure = native.call("distance", x.layout.size, x.array, start, sums)
        rtol, reached = self.tolerance, math.inf
        while True:
            self.ksp.setTolerances(rtol=rtol)
            if (reason := self._solve(right, x)) < 0:
                return 0 if reached <= NOISE and reason in _STALLED else reason
            measure()
            sums[2] = guess.moved[0]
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
