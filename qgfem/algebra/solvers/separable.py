"""A direct solve for matrices that separate on a rectangle: an eigenbasis in x, and banded solves in y.

Each rank has whole lines, so the transform to modes is local.
"""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Operation
from ..operators.polynomial import rows_of
from ..storage.columns import Columns
from ..storage.exchange import clear
from ..storage.layout import DofLayout, Vector
from . import eigenbasis, fft, fourier, sines
from .banded import BandedSolver, ModeUpdate
from .singular import area_fractions


class Separable:
    def __init__(self, layout: DofLayout, matrix: csr_array, singular: bool) -> None:
        """Read the matrix as if it separated."""
        self.layout, comm, width = layout, layout.comm, layout.width
        self.degree, lines = layout.strides[1], layout.size // width
        # Unknowns that are given on the wall have rows of their own, and stay out.
        given = comm.bcast(layout.continuous and np.count_nonzero(matrix[:1].data) == 1)
        in_x, in_y = (int(given and not periodic) for periodic in layout.periodic)
        last = comm.rank == comm.size - 1 and not layout.periodic[1]
        self.lines = slice(in_y * (comm.rank == 0), lines - in_y * last)
        self.columns = slice(in_x, width - in_x)
        blocks = [matrix[width : 2 * width, j * width : (j + 1) * width] for j in (1, 2)]
        own, beside = comm.bcast([block[self.columns, self.columns] for block in blocks])
        self.basis = basis = self._basis(own * np.sign(own[0, 0]), beside)
        cells = _evened(np.array([self._cells(matrix, mode, lines - last) for mode in basis.extremes]))
        constant = int(np.argmin(np.ptp(basis.extremes, axis=1) / np.abs(basis.extremes).max(axis=1)))

        def cell_of(cell: int) -> np.ndarray:
            first, second = cells[:, cell, :, :, None]
            block = basis.weight * (first + basis.blend * (second - first))
            if singular and cell == comm.rank == 0:
                # A larger diagonal entry picks, of all the solutions, the one that is 0 there.
                block[0, 0, basis.blend == constant] *= 2
            return block

        self.banded = BandedSolver(comm, basis, cell_of, cells.shape[1], self.lines, layout.periodic[1])
        self._update: ModeUpdate | None = None
        if singular:
            self._remove_means(int(np.argmax(basis.blend == constant)))

    def _remove_means(self, mode: int) -> None:
        """Of the right side and the solution. Only the constant mode has any, which spares four passes.

        If the area fractions f have the solution g, and h = g − f·g / 2, then x −= (1·b) h + (h·b) 1.
        """
        layout, g, sums = self.layout, Vector(self.layout), np.zeros(2)
        g.array[:] = fractions = area_fractions(layout)
        lines = layout.size // layout.width
        amplitudes, nothing, total = np.zeros(lines), np.zeros(lines), np.zeros(1)
        note = native.chain(Columns(lines, [nothing + 1]).dot(total, amplitudes), clear(amplitudes))
        self._update = ModeUpdate(mode, amplitudes, note)
        self.in_place(g)()
        scale, energy = layout.comm.allreduce(np.array([total[0], fractions @ g.array]))
        h = g.array[:: layout.width][:: -1 if self.banded.flipped else 1] - energy / 2
        one = np.full(lines, -(scale**-2))  # each transform multiplies a constant by `scale`
        operation = native.chain(
            Columns(lines, [one, h]).dot(sums, amplitudes),
            native.reduction(layout.comm, sums),
            Columns(lines, [h, one]).add(amplitudes, nothing, sums),
        )
        self._update = ModeUpdate(mode, amplitudes, operation)

    def _basis(self, own: csr_array, beside: csr_array) -> eigenbasis.Eigenbasis:
        layout, n = self.layout, own.shape[0]
        if not eigenbasis.alike(own, own + beside - beside.T):
            raise np.linalg.LinAlgError("the blocks share no orthogonal eigenvectors")
        if eigenbasis.alike(own, own + beside - own * (beside[0, 0] / own[0, 0])):
            return eigenbasis.solved_lines(own, self.degree, layout.periodic[0])
        cells = layout.width - layout.continuous
        if layout.periodic[0]:
            # Nodes on a ring have no mirror image about its middle, so their dense matrix would not fold.
            worth_using = layout.continuous or fft.is_worth_using(n)
            if worth_using and all(fourier.is_circulant(block, self.degree) for block in (own, beside)):
                return fourier.fourier(own, beside, self.degree, layout.comm)
        elif self.degree == 1 and n == cells - layout.continuous and fft.is_worth_using(cells):
            candidate = sines.sines(cells, at_centres=not layout.continuous)
            scaled = [block / own.max() for block in (own, beside)]
            if all(eigenbasis.is_eigenvector(mode, block) for mode in candidate.extremes for block in scaled):
                return candidate
        return eigenbasis.eigenvectors(own, beside, layout.comm)

    def _cells(self, matrix: csr_array, mode: np.ndarray, last_line: int) -> np.ndarray:
        """The mode's matrix in y, as (cell, line, line). A diagonal entry goes to one of its cells."""
        width, k = self.layout.width, self.degree
        shape = np.zeros(width)
        shape[self.columns] = mode
        (j, i), (other, beside) = np.divmod(rows_of(matrix), width), np.divmod(matrix.indices, width)
        reach = other - self.layout.start // width - j
        if self.layout.periodic[1]:
            reach %= self.layout.total // width
        kept = (reach >= 0) & (reach <= k)
        entries = (matrix.data * shape[i] * shape[beside])[kept]
        band = np.bincount((j * (k + 1) + reach)[kept], entries, (last_line + 1) * (k + 1)).reshape(-1, k + 1)
        cells = np.zeros((last_line // k, k + 1, k + 1))
        for a in range(k):
            cells[:, a, a:] = cells[:, a:, a] = band[a:last_line:k, : k + 1 - a]
        cells[-1, k, k] = band[last_line, 0]
        return cells

    def in_place(self, x: Vector) -> Operation:
        """Turn the right-hand side in `x` into the solution."""
        nodes = x.array.reshape(-1, self.layout.width)[self.lines, self.columns]
        return self.banded.in_place(nodes, self._update)


def _evened(cells: np.ndarray) -> np.ndarray:
    """Without the rounding that tells equal cells apart. Only their mean keeps the rows' sums."""
    inner = cells[:, 2:-2]
    if inner.size:
        mean = inner[:, :1] + (inner - inner[:, :1]).mean(axis=1, keepdims=True)
        if all(map(eigenbasis.alike, inner, mean)):
            cells = cells.copy()
            cells[:, 2:-2] = mean
    return cells


def separable(layout: DofLayout, matrix: csr_array, singular: bool = False) -> Separable | None:
    """Not yet verified. `singular` is as for an `Equation`."""
    if (
        not (layout.structured_grid and (layout.continuous or len(layout.sublattices) == 1))
        or layout.comm.allreduce(layout.size // layout.width, MPI.MIN) < 3
        or layout.width < eigenbasis.LANES + 2 * (layout.continuous and not layout.periodic[0])
    ):
        return None
    try:
        return Separable(layout, matrix, singular)
    except np.linalg.LinAlgError:
        return None
