"""A constant matrix of any pattern, factorised by PETSc."""

from petsc4py import PETSc
from scipy.sparse import csr_array

from .layout import Layout, Vector
from .native import Action
from .petsc import lasting


class Factorised:
    def __init__(self, layout: Layout, matrix: csr_array) -> None:
        comm, sizes = lasting(layout.comm), [(layout.size, layout.total)] * 2
        pattern = (indices.astype(PETSc.IntType) for indices in (matrix.indptr, matrix.indices))
        self.pc = PETSc.PC().create(comm)
        self.pc.setOperators(PETSc.Mat().createAIJ(sizes, csr=(*pattern, matrix.data), comm=comm))
        self.pc.setType("lu")
        if comm.size > 1:
            self.pc.setFactorSolverType("mumps")
        self.pc.setUp()

    def in_place(self, x: Vector) -> Action:
        solution = x.layout.petsc(x.array)
        right = solution.duplicate()

        def solve() -> None:
            solution.copy(right)
            self.pc.apply(right, solution)

        return solve
