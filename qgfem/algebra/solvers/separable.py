"""A direct solve for matrices that separate on a rectangle: waves in x, and banded solves in y.

Each rank has whole lines, so the transform to waves is local.
"""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit.native import Operation
from ..operators.polynomial import rows_of
from ..storage.layout import DofLayout, Vector
from . import cyclic_reduction, eigenbasis, sines
from .banded import Bands


class Separable:
    def __init__(self, layout: DofLayout, matrix: csr_array) -> None:
        """Read the matrix as if it separated."""
        self.layout, comm, width = layout, layout.comm, layout.width
        self.degree, lines = layout.strides[1], layout.size // width
        # Unknowns that are given on the wall have rows of their own, and stay out.
        rim = int(comm.bcast(layout.continuous and np.count_nonzero(matrix[:1].data) == 1))
        last = comm.rank == comm.size - 1
        self.lines, self.columns = slice(rim * (comm.rank == 0), lines - rim * last), slice(rim, width - rim)
        blocks = [matrix[width : 2 * width, j * width : (j + 1) * width] for j in (1, 2)]
        own, beside = comm.bcast([block[self.columns, self.columns] for block in blocks])
        chosen = self._waves(own * np.sign(own[0, 0]), beside)
        cells = _evened(np.array([self._cells(matrix, wave, lines - last) for wave in chosen.extremes]))

        def cell_of(cell: int) -> np.ndarray:
            first, second = cells[:, cell, :, :, None]
            return chosen.weight * (first + chosen.blend * (second - first))

        halves = not layout.continuous and chosen.blend.any() and cyclic_reduction.applies(beside, cells)
        self.strip: cyclic_reduction.Halved | Bands
        if comm.allreduce(halves, MPI.LAND):
            self.strip = cyclic_reduction.Halved(comm, chosen, own, beside, cell_of, lines)
        else:
            self.strip = Bands(comm, chosen, cell_of, cells.shape[1], self.lines)

    def _waves(self, own: csr_array, beside: csr_array) -> eigenbasis.Waves:
        layout, n = self.layout, own.shape[0]
        if not eigenbasis.alike(own, own + beside - beside.T):
            raise np.linalg.LinAlgError("the blocks share no orthogonal eigenvectors")
        if eigenbasis.alike(own, own + beside - own * (beside[0, 0] / own[0, 0])):
            return eigenbasis.solved_lines(own, self.degree)
        cells = layout.width - layout.continuous
        if self.degree == 1 and n == cells - layout.continuous and sines.repays(cells):
            candidate = sines.sines(cells, at_centres=not layout.continuous)
            scaled = [block / own.max() for block in (own, beside)]
            if all(eigenbasis.is_eigenvector(wave, block) for wave in candidate.extremes for block in scaled):
                return candidate
        return eigenbasis.eigenvectors(own, beside, layout.comm)

    def _cells(self, matrix: csr_array, wave: np.ndarray, last_line: int) -> np.ndarray:
        """The wave's matrix in y, as (cell, line, line). A diagonal entry goes to one of its cells."""
        width, k = self.layout.width, self.degree
        shape = np.zeros(width)
        shape[self.columns] = wave
        (j, i), (other, beside) = np.divmod(rows_of(matrix), width), np.divmod(matrix.indices, width)
        reach = other - self.layout.start // width - j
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
        return self.strip.in_place(x.array.reshape(-1, self.layout.width)[self.lines, self.columns])


def _evened(cells: np.ndarray) -> np.ndarray:
    """Without the rounding that tells equal cells apart. Only their mean keeps the rows' sums."""
    inner = cells[:, 2:-2]
    if inner.size:
        mean = inner[:, :1] + (inner - inner[:, :1]).mean(axis=1, keepdims=True)
        if all(map(eigenbasis.alike, inner, mean)):
            cells = cells.copy()
            cells[:, 2:-2] = mean
    return cells


def separable(layout: DofLayout, matrix: csr_array) -> Separable | None:
    """Not yet verified."""
    if (
        not (layout.structured_grid and (layout.continuous or len(layout.sheets) == 1))
        or layout.comm.allreduce(layout.size // layout.width, MPI.MIN) < 3
        or layout.width < eigenbasis.LANES + 2 * layout.continuous
    ):
        return None
    try:
        return Separable(layout, matrix)
    except np.linalg.LinAlgError:
        return None
