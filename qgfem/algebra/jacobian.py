"""The reader that assembles the graph: the Jacobian J of some rates with respect to their variables.

J is dense, since solves lie between the two. So the fields that those solves define are unknowns too, and
each linearised definition is one block row of a sparse matrix. With σx + b for the change of the rates,
that system is (A + σB) z = −B b, and the first part of z is the x that solves (J − σ) x = b.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack

from qgfem.errors import SolverError
from qgfem.parallel.garbage import lasting

from .algebra import Algebra
from .graph import LinearMap, Load, Pointwise, Solution, Symbol
from .partials import Partials
from .solvers.singular import area_fractions
from .storage.layout import Vector

_PIVOTING = ("mumps", "superlu_dist", "superlu", "umfpack")  # PETSc's own LU would divide by zero


class Jacobian:
    """Its vectors hold this rank's values of each variable in turn, and rank 0 has all numbers.

    A variable whose rate is given on the wall cannot change there: `free` marks the other values.
    """

    def __init__(self, algebra: Algebra, rates: Mapping[Symbol, Symbol]) -> None:
        self._algebra, self._rates, self.comm = algebra, rates, algebra.comm
        self._fields, self._definitions = algebra.variables.fields, algebra.graph.definitions
        partials, between = Partials(algebra), algebra.graph.between(rates, rates.values())
        self._rows: dict[Symbol, dict] = {}  # the derivatives of each definition that the variables move
        for symbol, definition in self._definitions.items():
            if symbol in between or symbol in rates.values():
                moving = between.get(symbol, []) + [symbol] * isinstance(definition, Solution)
                found = {} if isinstance(definition, Load) else {x: partials.of(symbol, x) for x in moving}
                self._rows[symbol] = {x: partial for x, partial in found.items() if partial}
        self._update = algebra.update(partials.reads - algebra.graph.kept)
        # A field that takes no solve is substituted where it is read, which makes the factors far smaller.
        unknowns = [*rates] + [
            symbol
            for symbol in self._rows
            if symbol not in rates.values()
            and not (symbol in self._fields and isinstance(self._definitions[symbol], Pointwise | LinearMap))
        ]
        # The unknowns of a node form a block. An equation need not hold the unknown that it is listed
        # beside, and pivots are cheap only within a block.
        home = self._fields[unknowns[0]].layout
        nodal = [x for x in unknowns if x in self._fields and self._fields[x].layout is home]
        self._block = len(nodal)
        self._places = {x: k + self._block * np.arange(home.size) for k, x in enumerate(nodal)}
        for x in (x for x in unknowns if x not in nodal):
            self._places[x] = sum(map(len, self._places.values())) + np.arange(self._owned(x))
        self._state = self.join(self._places)
        self.free = self.join({x: ~self._is_given(rate) for x, rate in rates.items()})
        self._singular = {
            x: area_fractions(self._fields[x].layout)
            for x in unknowns
            if isinstance(d := self._definitions.get(x), Solution) and d.equation.singular
        }
        self.conserved = np.zeros((0, len(self.free)))

    def join(self, values: Mapping[Symbol, np.ndarray]) -> np.ndarray:
        """A vector, from this rank's values of each variable."""
        return np.concatenate([values[x][: self._owned(x)] for x in self._rates])

    def split(self, vector: np.ndarray) -> dict[Symbol, np.ndarray]:
        parts = np.split(vector, np.cumsum([self._owned(x) for x in self._rates])[:-1])
        return {
            x: p if x in self._fields else self.comm.bcast(p) for x, p in zip(self._rates, parts, strict=True)
        }

    def assemble(self) -> None:
        """At the present values, of which all that is kept must be up to date.

        Each row of `conserved` is a functional that no rate can change. It makes J singular, so solutions
        are sought where it is 0, and the share of b along it is ignored.
        """
        self._update()
        comm, borders = self.comm, [(self._places[x], weights) for x, weights in self._singular.items()]
        borders += [(self._state, weights) for weights in self.conserved]
        used = sum(map(len, self._places.values()))
        size = -(-(used + len(borders) * (comm.rank == 0)) // self._block) * self._block
        first, total = comm.scan(size) - size, comm.allreduce(size)
        # Each symbol's change in terms of the unknowns, and then of the rates.
        changes = {}
        for x, places in self._places.items():
            columns = first + places if x in self._fields else comm.bcast(places)
            changes[x] = _selection(columns, 2 * total)
            if x in self._rates:
                changes[self._rates[x]] = _selection(total + columns, 2 * total)
        rows = self._block_rows(changes, 2 * total)
        blocks = [rows[self._rates.get(x, x)][: len(places)] for x, places in self._places.items()]
        # The borders' multipliers come last on rank 0, and the identity fills each rank's last block.
        multipliers, spare = comm.bcast(used) + np.arange(len(borders)), first + np.arange(used, size)
        blocks.append(_selection(spare, 2 * total).multiply(np.c_[~np.isin(spare, multipliers)]))
        order = np.argsort(np.concatenate([*self._places.values(), spare - first]))
        matrix = vstack(blocks, format="csr")[order]
        A = matrix[:, :total]
        if not comm.allreduce(np.isfinite(matrix.data).all(), MPI.LAND):
            raise SolverError("the Jacobian is not finite")
        largest = _largest(A)
        scaling = diags_array(1 / np.where(largest > 0, largest, 1))
        A, self._B = scaling @ A, scaling @ matrix[:, total:]
        for multiplier, (places, weights) in zip(multipliers, borders, strict=True):
            at, weights = np.full(len(places), multiplier), weights / self._size(csr_array([weights]))
            shares = comm.gather(csr_array((weights, (at, first + places)), (total, total)))
            A += csr_array((weights, (places, at)), A.shape)
            A += reduce(add, shares)[:size] if shares else 0
        self._A = A

    def _block_rows(self, changes: dict[Symbol, csr_array], width: int) -> dict[Symbol, csr_array]:
        """Each vanishes for the changes that obey its definition.

        Each unknown is measured in the size that its inputs give it, or pivots would depend on the units.
        """
        right_sides: dict = {}
        rows, held = {}, {rate: x for x, rate in self._rates.items()}
        for symbol, partials in self._rows.items():
            definition = self._definitions[symbol]
            terms = [partial(changes[x]) for x, partial in partials.items() if x is not symbol]
            value = reduce(add, terms or [csr_array((len(self._algebra.variables.array(symbol)), width))])
            if isinstance(definition, Load):
                value = -definition.matrix @ right_sides[definition.solution]
            if symbol not in self._fields:
                value = reduce(add, self.comm.allgather(value))
            if symbol not in changes:
                changes[symbol] = value
                continue
            own = partials[symbol](changes[symbol]) if symbol in partials else -changes[symbol]
            if symbol not in held:
                size = self._size(value) / self._size(own)
                own, changes[symbol] = size * own, size * changes[symbol]
            rows[symbol], right_sides[symbol] = own + value, value
            if (given := self._is_given(symbol)).any():
                on_wall, wall = changes[held.get(symbol, symbol)], definition.equation.wall  # type: ignore[union-attr]
                if isinstance(wall, Vector) and wall.function in changes:
                    on_wall = on_wall - changes[wall.function]
                rows[symbol] = diags_array(1.0 * ~given) @ rows[symbol] + diags_array(1.0 * given) @ on_wall
        return rows

    def _size(self, matrix: csr_array) -> float:
        """The geometric mean of each row's largest entry, which a few stiff rows do not spoil."""
        logs = np.log((largest := _largest(matrix))[largest > 0])
        total, count = self.comm.allreduce(np.array([logs.sum(), len(logs)]))
        return np.exp(total / max(count, 1))

    def inverse(self, shift: complex = 0) -> Callable[[np.ndarray], np.ndarray]:
        """What solves (J − shift) x = b, by one factorisation of the matrix as last assembled."""
        A, B, comm = self._A, self._B, lasting(self.comm)
        A, kind, block = A + shift.real * B if shift else A, complex if shift.imag else float, self._block
        if shift.imag:  # PETSc's numbers are real, so each unknown is a pair
            one, i = eye_array(2), csr_array([[0.0, -1], [1, 0]])
            A, B, block = kron(A, one, "csr") + kron(B, shift.imag * i, "csr"), kron(B, one, "csr"), 2 * block
        operator, inputs = _petsc(A, block, comm), _petsc(-B, block, comm)
        ksp, (z, right) = PETSc.KSP().create(comm), operator.createVecs()
        ksp.setOptionsPrefix("steady_")
        ksp.setType("preonly")
        ksp.setOperators(operator)
        ksp.pc.setType("lu")
        ksp.pc.setFactorSolverType(next(filter(PETSc.Sys.hasExternalPackage, _PIVOTING), "petsc"))
        if ksp.pc.getFactorSolverType() == "mumps":
            ksp.pc.setFactorSetUpSolverType()
            for control, value in {7: 0, 14: 100, 15: -block}.items():  # AMD's order, room for pivots, blocks
                ksp.pc.getFactorMatrix().setMumpsIcntl(control, value)
        ksp.setFromOptions()

        def solve(b: np.ndarray) -> np.ndarray:
            z.zeroEntries()
            z.array.view(kind)[self._state] = b
            inputs.mult(z, right)
            ksp.solve(right, z)
            if ksp.getConvergedReason() < 0:
                is_full = ksp.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
                raise SolverError("the Jacobian " + ("does not fit in memory" if is_full else "is singular"))
            return z.array_r.view(kind)[self._state] * self.free

        return solve

    def _owned(self, x: Symbol) -> int:
        return len(self._algebra.variables.array(x)) * (x in self._fields or self.comm.rank == 0)

    def _is_given(self, symbol: Symbol) -> np.ndarray:
        """Where a Dirichlet condition holds."""
        given, definition = (
            np.zeros(len(self._algebra.variables.array(symbol)), bool),
            self._definitions[symbol],
        )
        if isinstance(definition, Solution) and definition.equation.wall is not None:
            given[self._fields[symbol].layout.wall] = True
        return given


def _largest(matrix: csr_array) -> np.ndarray:
    """Of each row."""
    largest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


def _selection(columns: np.ndarray, width: int) -> csr_array:
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width))


def _petsc(rows: csr_array, block: int, comm: MPI.Comm) -> PETSc.Mat:
    """A square matrix, from this rank's rows."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), block, csr=csr, comm=comm)
