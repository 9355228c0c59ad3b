"""A matrix whose null space is the constants. Its right side must sum to 0, and its solution has mean 0."""

import numpy as np
import ufl
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Operation
from ..operators.assembly import Assembled
from ..operators.polynomial import rows_of
from ..storage.columns import Columns
from ..storage.layout import DofLayout, Vector


def area_fractions(layout: DofLayout) -> np.ndarray:
    """The weights of this rank's unknowns in a field's mean."""
    mass = Vector(layout)
    Assembled(ufl.TestFunction(layout.space) * ufl.dx, {}).add_to(mass)
    return mass.array / layout.comm.allreduce(mass.array.sum())


def pinning(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Factors on the entries, which make the matrix regular and the first unknown 0."""
    return 1.0 + ((rows == 0) & (columns == 0))


def pinned(layout: DofLayout, matrix: csr_array) -> csr_array:
    regular = matrix.copy()
    regular.data *= pinning(rows_of(matrix) + layout.start, matrix.indices)
    return regular


class MeanRemoval:
    def __init__(self, layout: DofLayout) -> None:
        self._layout, self._fractions = layout, area_fractions(layout)

    def from_right_side(self, b: Vector) -> Operation:
        return self._subtract(b, np.ones(self._layout.size), self._fractions)

    def from_field(self, x: Vector) -> Operation:
        return self._subtract(x, self._fractions, np.ones(self._layout.size))

    def _subtract(self, x: Vector, weights: np.ndarray, shape: np.ndarray) -> Operation:
        """x −= (weights · x) shape."""
        size, amount = self._layout.size, np.zeros(1)
        return native.chain(
            Columns(size, [weights]).dot(amount, x.array),
            native.reduction(self._layout.comm, amount),
            Columns(size, [-shape]).add(x.array, x.array, amount),
        )
