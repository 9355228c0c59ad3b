"""A constant matrix of any pattern, factorised."""

import contextlib
import functools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from qgfem.parallel.garbage import lasting

from ..jit import native
from ..jit.native import Operation
from ..storage.layout import DofLayout, Vector
from ..storage.petsc import choose_factorisation
from .supernodal import SupernodalLDL

# One rank sweeps its supernodes several times faster than MUMPS does, but must hold the whole factor.
_MOST_RANKS_SERVED, _MOST_UNKNOWNS_SERVED = 8, 500_000


class OnOneRank:
    """Rank 0 solves for all."""

    def __init__(self, layout: DofLayout, factors: SupernodalLDL | None) -> None:
        self.layout, self.factors = layout, factors

    def in_place(self, x: Vector) -> Operation:
        comm = self.layout.comm
        if self.factors and comm.size == 1:
            return self.factors.in_place(x.array)
        whole = np.zeros(self.layout.total if self.factors else 0)
        message = [whole, np.diff(self.layout.starts), MPI.DOUBLE] if self.factors else None
        return native.chain(
            functools.partial(comm.Gatherv, x.array, message),
            self.factors.in_place(whole) if self.factors else None,
            functools.partial(comm.Scatterv, message, x.array),
        )


def on_one_rank(layout: DofLayout, matrix: csr_array) -> OnOneRank | None:
    """Read the matrix as if it were symmetric, and needed no pivoting."""
    comm, factors = layout.comm, None
    if comm.size > 1 and (comm.size > _MOST_RANKS_SERVED or layout.total > _MOST_UNKNOWNS_SERVED):
        return None
    if parts := comm.gather(matrix):
        with contextlib.suppress(RuntimeError):  # a zero pivot
            factors = SupernodalLDL(vstack(parts))
    return OnOneRank(layout, factors) if comm.bcast(factors is not None) else None


class ByPetsc:
    def __init__(self, layout: DofLayout, matrix: csr_array) -> None:
        comm, sizes = lasting(layout.comm), [(layout.size, layout.total)] * 2
        pattern = (indices.astype(PETSc.IntType) for indices in (matrix.indptr, matrix.indices))
        self.pc = PETSc.PC().create(comm)
        self.pc.setOperators(PETSc.Mat().createAIJ(sizes, csr=(*pattern, matrix.data), comm=comm))
        choose_factorisation(self.pc, "lu")
        self.pc.setUp()

    def in_place(self, x: Vector) -> Operation:
        solution = x.layout.petsc(x.array)
        right = solution.duplicate()

        def solve() -> None:
            solution.copy(right)
            self.pc.apply(right, solution)

        return solve
