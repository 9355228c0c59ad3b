"""A constant matrix, solved by the cheapest direct method that it is verified to allow."""

from typing import Protocol

import numpy as np

from . import native
from .factorised import Factorised
from .layout import Vector
from .native import Action
from .polynomial import Polynomial
from .separable import separable


class Direct(Protocol):
    def in_place(self, x: Vector) -> Action:
        """Turn the right-hand side in `x` into the solution."""


class Diagonal:
    def __init__(self, entries: np.ndarray) -> None:
        self.inverse = 1 / entries

    def in_place(self, x: Vector) -> Action:
        return native.call("multiply_each", x.layout.size, x.array, self.inverse)


def direct(operator: Polynomial, scratch: tuple[Vector, Vector]) -> Direct:
    """The operator is linear in one vector, and has its walls imposed. Collective."""
    layout, (matrix,) = scratch[0].layout, operator.blocks.values()
    diagonal = matrix.diagonal(layout.start)
    if layout.comm.allreduce(matrix.count_nonzero() - np.count_nonzero(diagonal)) == 0:
        return Diagonal(diagonal)
    return separable(operator, scratch) or Factorised(layout, matrix)
