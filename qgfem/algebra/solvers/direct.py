"""A constant matrix, solved by the cheapest direct method that it is verified to allow."""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Operation
from ..operators.kernel import sparse_kernel
from ..operators.polynomial import Polynomial
from ..storage.layout import DofLayout, Vector
from .factorised import ByPetsc, substructures
from .separable import separable
from .singular import MeanRemoval, pinned


class Direct(Protocol):
    def in_place(self, x: Vector) -> Operation:
        """Turn the right-hand side in `x` into the solution."""


class Diagonal:
    def __init__(self, entries: np.ndarray) -> None:
        self.inverse = 1 / entries

    def in_place(self, x: Vector) -> Operation:
        return native.call("multiply_each", x.layout.size, x.array, self.inverse)


class ZeroMean:
    """For a singular matrix, from a solver that finds one solution wherever there is any."""

    def __init__(self, solver: Direct, mean: MeanRemoval) -> None:
        self.solver, self.mean = solver, mean

    def in_place(self, x: Vector) -> Operation:
        return native.chain(self.mean.from_right_side(x), self.solver.in_place(x), self.mean.from_field(x))


def direct(operator: Polynomial, scratch: tuple[Vector, Vector], singular: bool = False) -> Direct:
    """The operator is linear in one vector, and has its walls imposed. Collective."""
    layout, (matrix,) = scratch[0].layout, operator.blocks.values()
    diagonal = matrix.diagonal(layout.start)
    if layout.comm.allreduce(matrix.count_nonzero() - np.count_nonzero(diagonal)) == 0:
        return Diagonal(diagonal)
    mean, regular = (MeanRemoval(layout), pinned(layout, matrix)) if singular else (None, matrix)
    if solver := verified(lambda *_: separable(layout, matrix, singular), operator, scratch, mean):
        return solver

    def zero_mean(solver: Direct) -> Direct:
        return ZeroMean(solver, mean) if mean else solver

    def factorised(*_: object) -> Direct | None:
        return (solver := substructures(layout, regular)) and zero_mean(solver)

    return verified(factorised, operator, scratch, mean) or zero_mean(ByPetsc(layout, regular))


def verified(
    method: Callable[[DofLayout, csr_array], Direct | None],
    operator: Polynomial,
    scratch: tuple[Vector, Vector],
    mean: MeanRemoval | None = None,
) -> Direct | None:
    """The method's solver, if it finds a known solution, smooth and rough, as well as rounding allows."""
    (known, x), (matrix,) = scratch, operator.blocks.values()
    layout = x.layout
    with np.errstate(all="ignore"):
        if not (solver := method(layout, matrix)):
            return None
        solve = solver.in_place(x)
        x.array[:] = matrix.diagonal(layout.start)
        known.array[:] = np.random.default_rng(layout.comm.rank).uniform(0, 1, layout.size)
        if mean:
            x.array[max(0, layout.total // 2 - layout.start) :] = 0  # or it might be all mean
            mean.from_field(known)()
        solve()
        condition = layout.comm.allreduce(np.abs(x.array).max(initial=0), MPI.MAX)
        sparse_kernel(operator.acting_on(known), x.array, layout.comm)()
        solve()
        close = np.abs(x.array - known.array) < np.clip(1e-14 * condition, 1e-11, 1e-7)
    return solver if layout.comm.allreduce(close.all(), MPI.LAND) else None
