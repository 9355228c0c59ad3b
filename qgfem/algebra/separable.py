"""A direct solve for matrices that separate: a sine transform in x, and tridiagonal solves in y.

Each rank has whole lines, so the transform is local. Across ranks the last line of each strip is a
separator: the strips are solved at once, then the separators, each rank taking a share of the waves.
"""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from . import native
from .kernel import kernel
from .layout import Layout, Vector
from .native import Action
from .polynomial import Polynomial
from .sines import transforms


class Separable:
    def __init__(self, layout: Layout, matrix: csr_array) -> None:
        """Read the matrix as if it separated, from its middle column of unknowns."""
        self.layout, comm = layout, layout.comm
        self.rim = rim = int(layout.continuous)  # wall unknowns are known, and stay out
        lines = layout.size // layout.width
        self.inside = np.s_[
            rim * (comm.rank == 0) : lines - rim * (comm.rank == comm.size - 1), rim : -rim or None
        ]
        middle = np.arange(layout.size).reshape(lines, -1)[self.inside[0], layout.width // 2]
        waves = np.arange(1, layout.width - 2 * rim + 1)
        # Written with 1 − cos, the small eigenvalues do not drown in rounding.
        versine = 2 * np.sin(np.pi * waves / (2 * (layout.width - rim))) ** 2

        def symbol(rows: np.ndarray, shift: int) -> np.ndarray:
            centre, side = (matrix[rows, rows + layout.start + shift + k][:, None] for k in (0, 1))
            return (centre + 2 * side) - 2 * side * versine

        diagonal, self.off = symbol(middle, 0), symbol(middle[:1], layout.width)[0]
        self.pivots = _inverse_pivots(diagonal[: -1 if comm.size > 1 else None], self.off)
        self.separators = _Separators(comm, self.pivots, self.off, diagonal[-1]) if comm.size > 1 else None

    def in_place(self, x: Vector) -> Action:
        """Turn the right-hand side in `x` into the solution."""
        lines = x.array.reshape(-1, self.layout.width)
        forth, back = transforms(lines[self.inside[0]], self.rim)
        waves = lines[self.inside]
        across = self.separators.join(waves) if self.separators else None
        return native.chain(forth, _tridiagonal(waves, self.pivots, self.off), across, back)


def separable(operator: Polynomial, scratch: tuple[Vector, Vector]) -> Separable | None:
    """The solver of a constant operator, if it is verified to separate."""
    x, product = scratch
    layout = x.layout
    if (
        len(layout.sheets) != 1
        or layout.comm.allreduce(layout.size // layout.width, MPI.MIN) < 3
        or layout.width < 5
    ):
        return None
    (matrix,) = operator.blocks.values()
    right = np.random.default_rng(layout.comm.rank).standard_normal(layout.size)
    right[layout.wall] = 0
    with np.errstate(all="ignore"):
        solver = Separable(layout, matrix)
        x.array[:] = right
        solver.in_place(x)()
        kernel(operator.acting_on(x), product)()
        misses = layout.comm.allreduce(np.count_nonzero(~(np.abs(product.array - right) < 1e-9)))
    return None if misses else solver


def _inverse_pivots(diagonal: np.ndarray, off: np.ndarray) -> np.ndarray:
    off = np.broadcast_to(off, diagonal.shape)
    inverse = native.zeros(diagonal.size).reshape(diagonal.shape)
    inverse[0] = 1 / diagonal[0]
    for j in range(1, len(diagonal)):
        inverse[j] = 1 / (diagonal[j] - off[j] ** 2 * inverse[j - 1])
    return inverse


def _tridiagonal(x: np.ndarray, pivots: np.ndarray, off: np.ndarray) -> Action:
    off_stride = off.shape[1] if off.ndim == 2 else 0
    return native.call("tridiagonal", *pivots.shape, x, x.strides[0] // 8, pivots, off, off_stride)


class _Separators:
    """The Schur complement of the strips: for each wave, a tridiagonal system with a line for each rank."""

    def __init__(self, comm: MPI.Comm, pivots: np.ndarray, off: np.ndarray, own_diagonal: np.ndarray) -> None:
        self.comm, self.off = comm, off
        share = -(-len(off) // comm.size)
        # Two lines of waves: one about the separator before this strip, and one about its own.
        self.lines = np.zeros((2, comm.size * share))
        self.by_rank = self.lines.reshape(2, comm.size, share).transpose(1, 0, 2)
        self.sent, self.received = np.zeros((2, comm.size, 2, share))
        self.before, self.own = self.lines[:, : len(off)]

        self.responses = np.zeros((2, *pivots.shape))
        self.responses[0, 0], self.responses[1, -1] = off * (comm.rank > 0), off
        for response in self.responses:
            _tridiagonal(response, pivots, off)()
        self.responses[np.abs(self.responses) < 1e-18] = 0  # below rounding
        u, w = self.responses

        self.lines[1] = 1  # the padding must not be singular
        self.before[:], self.own[:] = -off * u[0], own_diagonal - off * w[-1]
        diagonal = self._collect().copy()
        self.lines[:] = 0
        self.own[:] = -off * u[-1]
        self.couplings = self._collect().copy()
        self.pivots = _inverse_pivots(diagonal, self.couplings)
        self._solve = _tridiagonal(self.received[:, 1], self.pivots, self.couplings)

    def _collect(self) -> np.ndarray:
        """This rank's share of the waves on every separator, summed from the strips on both sides."""
        self.sent[:] = self.by_rank
        self.comm.Alltoall(self.sent, self.received)
        self.received[:-1, 1] += self.received[1:, 0]
        return self.received[:, 1]

    def join(self, waves: np.ndarray) -> Action:
        """Correct strips that were solved as if the separators were zero."""
        first, last, separator, minus_off = waves[0], waves[-2], waves[-1], -self.off

        def solve_separators() -> None:
            np.multiply(minus_off, first, self.before)
            np.multiply(minus_off, last, self.own)
            self.own += separator
            self._collect()
            self._solve()
            self.received[1:, 0] = self.received[:-1, 1]
            self.comm.Alltoall(self.received, self.sent)
            self.by_rank[:] = self.sent
            separator[:] = self.own

        u, w = self.responses
        stride, reach = (
            waves.strides[0] // 8,
            (self.responses.any(axis=0) * np.arange(1, u.shape[1] + 1)).max(axis=1),
        )
        correct = native.call(
            "subtract_responses", *u.shape, waves, stride, u, self.before, w, self.own, reach
        )
        return native.chain(solve_separators, correct)
