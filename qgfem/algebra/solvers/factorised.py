"""A constant matrix of any pattern, factorised."""

import contextlib

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from qgfem.parallel.garbage import lasting

from ..jit import native
from ..jit.native import Operation
from ..operators.polynomial import rows_of
from ..operators.tables import at_owners
from ..storage.exchange import HaloRequest, addresses, exchange
from ..storage.layout import DofLayout, Vector
from ..storage.petsc import choose_factorisation
from .supernodal import SupernodalLDL


class Substructures:
    """Each rank eliminates the unknowns inside its part, and PETSc solves for those on the interface.

    That is a direct solve in which no rank holds more than its share. MUMPS could do all of it, but
    takes several times as long over the interiors.
    """

    def __init__(self, interior: SupernodalLDL, unknowns: np.ndarray, interface: Operation | None) -> None:
        self._interior, self._unknowns, self._interface = interior, unknowns, interface

    def in_place(self, x: Vector) -> Operation:
        forward, backward = self._interior.sweeps(x.array, self._unknowns)
        return native.chain(forward, self._interface, backward)


def substructures(layout: DofLayout, matrix: csr_array) -> Substructures | None:
    """Read the matrix as if it were symmetric, and needed no pivoting. Collective."""
    comm, own = layout.comm, np.arange(layout.size)
    if comm.size > 1 and not PETSc.Sys.hasExternalPackage("mumps"):
        return None
    rows, columns = rows_of(matrix), matrix.indices
    away = (columns < layout.start) | (columns >= layout.start + layout.size)
    rows, columns = rows[away & (matrix.data != 0)], columns[away & (matrix.data != 0)]
    shared = _in_cells_of_several_ranks(layout)
    # A term on facets also joins the cells on either side of a cut.
    shared[rows[(columns < layout.start) & (_fetch(layout, shared, columns) == 0)]] = True
    inner, foreign = own[~shared], np.unique(columns[~shared[rows]])
    border = np.r_[layout.start + own[shared], foreign]

    # Any diagonal serves on the border. Gershgorin's keeps the matrix definite, and cancels few digits.
    diagonal = _fetch(layout, 2 * np.sign(matrix.diagonal(layout.start)) * abs(matrix).sum(axis=1), border)
    interior = None
    with contextlib.suppress(RuntimeError):  # a zero pivot
        interior = SupernodalLDL(_in_columns(matrix[inner], np.r_[layout.start + inner, border]), diagonal)
    if not comm.allreduce(interior is not None, MPI.LAND) or interior is None:
        return None
    unknowns = np.argsort(np.r_[inner, own[shared]])
    if comm.size == 1:
        return Substructures(interior, unknowns, None)

    starts, numbers = np.cumsum([0, *comm.allgather(shared.sum())]), np.full(layout.size, -1, np.int32)
    numbers[shared] = np.arange(*starts[comm.rank : comm.rank + 2])  # on the interface
    on_border, edge = _fetch(layout, numbers, border).astype(np.int32), coo_array(matrix[own[shared]])
    if not comm.allreduce((on_border >= 0).all(), MPI.LAND):  # the pattern is not symmetric
        return None
    fill = coo_array(np.where(on_border[:, None] <= on_border, interior.complement, 0))
    del interior.complement
    rows, columns = numbers[shared][edge.row], _fetch(layout, numbers, edge.col).astype(np.int32)
    upper = columns >= rows  # which leaves out the interiors too
    schur = at_owners(
        comm,
        starts,
        np.r_[on_border[fill.row], rows[upper]],
        np.r_[on_border[fill.col], columns[upper]],
        np.r_[fill.data, edge.data[upper]],
        starts[-1],
    )
    del fill
    return Substructures(interior, unknowns, _interface_solve(comm, schur, on_border, interior.border))


def _interface_solve(comm: MPI.Comm, upper: csr_array, numbers: np.ndarray, border: np.ndarray) -> Operation:
    """Sum the ranks' borders, solve for that right side, and give each border the solution."""
    matrix, pc = _as_petsc(comm, upper), PETSc.PC().create(lasting(comm))
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # so MUMPS is given only the upper triangle
    pc.setOperators(matrix)
    choose_factorisation(pc, "cholesky")
    pc.setUp()
    (solution, right), local = matrix.createVecs(), PETSc.Vec().createWithArray(border, comm=PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(
        right, PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF), local, None
    )

    def solve() -> None:
        right.zeroEntries()
        scatter.scatter(local, right, PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        pc.apply(right, solution)
        scatter.scatter(solution, local)

    return solve


def _in_cells_of_several_ranks(layout: DofLayout) -> np.ndarray:
    local, ranks = np.zeros(len(layout.index)), np.zeros(layout.size)
    local[layout.space.dofmap.list[: layout.space.mesh.topology.index_map(2).size_local]] = 1
    layout.add(local, ranks)
    return ranks > 1


def _fetch(layout: DofLayout, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Those of any rank's unknowns, by their global numbers."""
    vector, fetched = Vector(layout), np.zeros(len(numbers))
    vector.array[:] = values
    exchange(layout.comm, [HaloRequest(vector, numbers, addresses(fetched))], fetched)()
    return fetched


def _in_columns(matrix: csr_array, columns: np.ndarray) -> csr_array:
    """It spoils the matrix. SciPy's own indexing would make an array as long as a whole field."""
    order = np.argsort(columns).astype(np.int32)
    found = np.searchsorted(columns[order], matrix.indices).astype(np.int32)
    matrix.data[np.append(columns[order], -1)[found] != matrix.indices] = 0
    places, starts = np.append(order, 0).astype(np.int32)[found], matrix.indptr.astype(np.int32)
    taken = csr_array((matrix.data, places, starts), (matrix.shape[0], len(columns) + 1))
    taken.eliminate_zeros()
    taken.resize((matrix.shape[0], len(columns)))
    return taken


def _as_petsc(comm: MPI.Comm, rows: csr_array) -> PETSc.Mat:
    pattern = (indices.astype(PETSc.IntType) for indices in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ([rows.shape] * 2, csr=(*pattern, rows.data), comm=lasting(comm))


class ByPetsc:
    def __init__(self, layout: DofLayout, matrix: csr_array) -> None:
        self.pc = PETSc.PC().create(lasting(layout.comm))
        self.pc.setOperators(_as_petsc(layout.comm, matrix))
        choose_factorisation(self.pc, "lu")
        self.pc.setUp()

    def in_place(self, x: Vector) -> Operation:
        solution = x.layout.petsc(x.array)
        right = solution.duplicate()

        def solve() -> None:
            solution.copy(right)
            self.pc.apply(right, solution)

        return solve
