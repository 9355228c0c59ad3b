"""A linear system as tables, and the one treatment of a Dirichlet wall.

The wall's rows are those of the identity, and the right side and the first guess hold the given values there.
A stored matrix also has the wall's columns moved to the right side, which keeps it symmetric.
"""

from dataclasses import dataclass

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..operators.kernel import kernel, sparse_kernel
from ..operators.polynomial import Polynomial, columns_of, rows_of
from ..storage.layout import Vector
from .direct import Diagonal, Direct
from .equation import Equation
from .krylov import Krylov


def copy_wall(out: Vector, values: Vector) -> Operation:
    return native.call("copy_at", len(out.layout.wall), out.layout.wall, out.array, values.array)


@dataclass
class System:
    """A x = b, where b is `right` plus what a loop writes into `applied`."""

    x: Vector
    matrix: Polynomial  # x is the first operand of each product
    right: Polynomial
    applied: Vector | None
    loop: Operation | None  # None if the caller has run it
    wall: Vector | float | None  # x on the wall, if it is given

    def __post_init__(self) -> None:
        size = self.x.layout.size
        self._untouched = np.full(size, not self.right.blocks)  # the rows of b that `applied` already has
        if self.applied:
            self.right.add_diagonal(self.applied, np.arange(size), 1.0)

    def impose_wall(self) -> None:
        layout = self.x.layout
        free = np.ones(layout.size)
        free[layout.wall], self._untouched[layout.wall] = 0, False
        self.right = self.right.rows_times(free)
        if isinstance(self.wall, Vector):
            lifted = self.matrix.scaled(
                lambda row, column: -free[row] * np.isin(column[0], layout.whole_wall)
            )
            for block in lifted.blocks.values():
                self._untouched[rows_of(block)] = False
            self.right += lifted.acting_on(self.wall)
            self.right.add_diagonal(self.wall, layout.wall, 1.0)
        self.matrix = self.matrix.scaled(
            lambda row, column: free[row] * ~np.isin(column[0], layout.whole_wall)
        )
        self.matrix.add_diagonal(self.x, layout.wall, 1.0)

    def right_into(self, b: Vector) -> Operation:
        if b is not self.applied:
            return native.chain(self.loop, kernel(self.right, b))
        rows = np.flatnonzero(~self._untouched)
        finish = None if self.wall is None else sparse_kernel(self.right, b.array, b.layout.comm, rows)
        return native.chain(self.loop, finish)

    def solved_by(self, method: Direct, spare: Vector) -> Operation:
        x = self.x
        if self.applied is x:
            return native.chain(self.right_into(x), method.in_place(x))
        reads_x = any(x in operands for operands in self.right.blocks)
        target = spare if reads_x else x
        deliver = native.call("copy", x.layout.size, x.array, spare.array) if reads_x else None
        if isinstance(method, Diagonal):
            return native.chain(self.loop, kernel(self.right.rows_times(method.inverse), target), deliver)
        return native.chain(self.right_into(target), method.in_place(target), deliver)

    def krylov(self, equation: Equation, tolerance: float) -> Krylov:
        layout, blocks = self.x.layout, self.matrix.blocks

        def place(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            return row.astype(np.int64) * layout.total + column

        places = [np.unique(place(rows_of(b), columns_of(x, b.indices)[0])) for x, b in blocks.items()]
        pattern = np.unique(np.concatenate([np.zeros(0, np.int64), *places]))
        table = self.matrix.without_first(len(pattern), lambda *at: np.searchsorted(pattern, place(*at)))
        values = np.zeros(len(pattern))
        evaluate = sparse_kernel(table, values, layout.comm)

        def entries() -> np.ndarray:
            evaluate()
            return values

        rows, columns = np.divmod(pattern, layout.total)
        changes = any(len(operands) == 2 for operands in blocks)
        return Krylov(equation, rows + layout.start, columns, entries, changes, tolerance)
