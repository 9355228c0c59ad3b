"""The derivative of one definition with respect to one symbol, as a sparse matrix. A maximum has none."""

from collections.abc import Callable
from functools import cache, reduce
from operator import add

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, diags_array, eye_array

from qgfem.errors import InputError

from .algebra import Algebra
from .derivatives import derivative, statement
from .graph import LinearMap, Pointwise, Reader, Symbol, terminals
from .operators.assembly import Assembled, interpolation
from .storage.layout import DofLayout, Vector

type Partial = Callable[[csr_array], csr_array]
"""Multiplies by the derivative at the present values. Before and after, there is a row for each of this
rank's values of a field, or for each of some numbers. Of rows for numbers, it returns this rank's share.
"""


class Partials:
    """`reads` has the terminals whose values the derivatives need."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._fields, self._halo = algebra, algebra.variables.fields, cache(Halo)
        self.reads: set[Symbol] = set()

    def of(self, symbol: Symbol, x: Symbol) -> Partial | None:
        """Of what the symbol equals, or of a solution's residual with the rows of the wall. None is zero."""
        definition, algebra = self._algebra.graph.definitions[symbol], self._algebra
        if isinstance(definition, LinearMap):
            given, is_share = definition.matrices[x], symbol in self._fields or x in self._fields
            if given is None:
                return lambda rows: rows
            return (csr_array(given) * float(is_share or algebra.comm.rank == 0)).__matmul__
        reader = statement(symbol, definition)  # type: ignore[arg-type]
        if x in self._fields and not isinstance(definition, Pointwise):
            direction = ufl.Argument(x.ufl_function_space(), len(reader.arguments()))
        else:
            direction = algebra.variable(x.ufl_shape)
        if (slope := derivative(reader, x, direction)) is None:
            return None
        changing = {t for t in terminals(slope) if t in algebra.variables} - {direction}
        self.reads |= changing
        if isinstance(direction, ufl.Argument):
            matrix = self._matrix(slope, symbol, x)
        else:
            matrix = self._columns(slope, symbol, x, direction)
        matrix = matrix if changing else cache(matrix)
        if not isinstance(direction, ufl.Argument):
            return lambda rows: matrix() @ rows
        fetch = self._halo(self._fields[x].layout).fetch
        collect = self._halo(self._fields[symbol].layout).collect if symbol in self._fields else csr_array
        return lambda rows: collect(matrix() @ fetch(rows))

    def _matrix(self, form: ufl.Form, symbol: Symbol, x: Symbol) -> Callable[[], csr_array]:
        """In DOLFINx's local order, from this rank's cells."""
        assembled, width = Assembled(form, self._fields), len(self._fields[x].layout.index)
        stored = fem.create_matrix(assembled.form) if symbol in self._fields else None

        def matrix() -> csr_array:
            assembled.publish()
            if stored is None:
                return csr_array([fem.assemble_vector(assembled.form).array])
            stored.data[:] = 0
            fem.assemble_matrix(stored, assembled.form)
            result = csr_array(stored.to_scipy(ghosted=True)[:, :width])
            result.eliminate_zeros()
            return result

        return matrix

    def _columns(
        self, slope: Reader, symbol: Symbol, x: Symbol, direction: fem.Constant
    ) -> Callable[[], csr_array]:
        """One for each of the numbers x. A field acts point by point, so its one column is a diagonal."""
        out = Vector(self._fields[symbol].layout) if symbol in self._fields else None
        if x in self._fields and out and self._fields[x].layout is not out.layout:
            raise InputError("a pointwise field reads another space, and has no derivative: project it first")
        values = out.array if out else np.zeros(1)
        if isinstance(slope, ufl.Form):
            assembled = Assembled(slope, self._fields)
            fill = assembled.adding_to(out) if out else assembled.summing_into(values)
        else:
            assert out
            fill = interpolation(slope, out, self._fields)

        def matrix() -> csr_array:
            columns = []
            for unit in np.eye(direction.value.size):
                direction.value[...], values[:] = unit.reshape(direction.ufl_shape), 0
                fill()
                columns.append(values.copy())
            return csr_array(diags_array(columns[0]) if x in self._fields else np.transpose(columns))

        return matrix


class Halo:
    """Moves the rows of a sparse matrix between their owners and DOLFINx's local order. Collective."""

    def __init__(self, layout: DofLayout) -> None:
        self._comm, local = layout.comm, eye_array(layout.total, format="csr")[layout.index].tocsc()
        pieces = [local[:, a:b] for a, b in zip(layout.starts, layout.starts[1:], strict=False)]
        self._to_owners = [csr_array(piece.T) for piece in pieces]
        self._to_readers = [csr_array(piece) for piece in self._comm.alltoall(pieces)]

    def fetch(self, rows: csr_array) -> csr_array:
        return self._exchange(self._to_readers, rows)

    def collect(self, rows: csr_array) -> csr_array:
        """The sum of all ranks' shares."""
        return self._exchange(self._to_owners, rows)

    def _exchange(self, selections: list[csr_array], rows: csr_array) -> csr_array:
        parts = [selection @ rows for selection in selections]
        return reduce(add, self._comm.alltoall(parts) if self._comm.size > 1 else parts)
