"""The banded systems in y, one for each wave, on any number of ranks.

The first line of each rank's strip is a separator. A strip is eliminated from its near end to its far
one, the separators are solved, and the strip is substituted back. The two outer strips start from their
walls, so only those between have a near separator, whose column fills in: the spike.
"""

from mpi4py import MPI

import numpy as np

from . import native
from .native import Action, Call
from .waves import LANES, Waves, addresses, alike

_CONVERGED = 4e-16  # factors that differ by less are stored once
_NEGLIGIBLE = 1e-18  # of a spike, which starts near 1


class Bands:
    def __init__(self, comm: MPI.Comm, waves: Waves, cells: np.ndarray, lines: slice) -> None:
        """`cells` is (extreme wave, cell, line, line), and its blocks sum to the strip's matrix.

        The cells reach to the next rank's first line. `lines` are those that have unknowns here.
        """
        self.waves, self.lines, self.degree = waves, lines, cells.shape[2] - 1
        self.spike, self.flipped = 0 < comm.rank < comm.size - 1, 0 < comm.rank == comm.size - 1
        pivots = self._factorise(_evened(cells[:, ::-1, ::-1, ::-1] if self.flipped else cells))
        self._separators = _Separators(comm, *pivots) if comm.size > 1 else None
        self._last_inverse = 1 / pivots[2]

    def _factorise(self, cells: np.ndarray) -> np.ndarray:
        """Returns what is left of the strip: its near diagonal, the coupling, and its far diagonal."""
        k, blend, weight = self.degree, self.waves.blend, self.waves.weight
        vectors = len(blend) // LANES
        if not blend.any():
            blend, weight = blend[:LANES], weight[:LANES]
        below, size = np.tril_indices(k + 1, -1), k * (k + 3 + 2 * self.spike) // 2
        left = np.zeros((3, len(blend)))
        stored, offset = (
            np.full((len(blend) // LANES, size, LANES), np.nan),
            np.zeros(len(blend) // LANES, int),
        )
        self.offsets, parts, filled = np.empty((cells.shape[1], vectors), np.int32), [], 0
        for cell, (first, second) in enumerate(cells.swapaxes(0, 1)[..., None]):
            block, spike = weight * (first + blend * (second - first)), np.zeros((k + 1, len(blend)))
            block[0, 0] += left[2]
            spike[0] = left[1]
            if separator := self.spike and cell == 0:
                left[0], spike[1:] = block[0, 0], block[1:, 0]
                block[0], block[:, 0], block[0, 0] = 0, 0, np.inf
            for a in range(k):
                block[a + 1 :, a] /= block[a, a]
                block[a + 1 :, a + 1 :] -= block[a + 1 :, a, None] * block[a, a + 1 :]
                spike[a + 1 :] -= block[a + 1 :, a] * spike[a]
            inverse = 1 / block[range(k), range(k)]
            from_near = spike[:k] * inverse
            left[:] = left[0] - (from_near * spike[:k]).sum(axis=0), spike[k], block[k, k]
            from_near[np.abs(from_near) < _NEGLIGIBLE] = 0
            from_near[0] -= separator  # the sweeps then carry the line to the separator, and back
            factors = np.vstack([block[below], inverse, from_near])[:size]
            factors = factors.reshape(size, -1, LANES).swapaxes(0, 1)
            # Between even lines a short wave's factors soon stop changing, and then stay in the cache.
            new = ~(np.abs(factors - stored) <= _CONVERGED * np.abs(factors)).all(axis=(1, 2))
            stored[new], offset[new] = factors[new], filled + size * LANES * np.arange(new.sum())
            parts.append(factors[new].ravel())
            self.offsets[cell], filled = offset, filled + parts[-1].size
        self.pool = native.zeros(filled)
        np.concatenate(parts, out=self.pool)
        return np.tile(left, vectors * LANES // len(blend))

    def in_place(self, nodes: np.ndarray) -> Action:
        """`nodes` is (line, unknown), for the `lines`."""
        waves, (cells, vectors) = self.waves, self.offsets.shape
        count, width = cells * self.degree + 1, vectors * LANES
        node_lines = np.zeros(count, np.int64)
        node_lines[self.lines] = addresses(nodes)
        if waves.in_place:
            lines = [*nodes, native.zeros(width)][:count]
        else:
            lines = list(native.zeros(count * width).reshape(-1, width))
        if self.flipped:
            node_lines, lines = node_lines[::-1].copy(), lines[::-1]
        wave_lines, far = np.array([line.ctypes.data for line in lines], np.int64), lines[-1]
        first, near = int(node_lines[0] == 0), np.zeros(width)
        library = native.library("lanes.c", "bands.c", DEGREE=self.degree, SPIKE=int(self.spike))

        def sweep(function: object, transform: Call) -> Call:
            plan = (transform.address, transform.words, waves.batch)
            strip = (node_lines, wave_lines, first, first + len(nodes), cells, vectors)
            call = Call(function, *plan, *strip, self.pool, self.offsets, near)
            call.keep_alive = (call.keep_alive, transform, nodes, lines)
            return call

        if self._separators:
            ends = self._separators.join(*((far, near) if self.flipped else (near, far)))
        else:
            ends = native.call("multiply_each", width, far, self._last_inverse)
        return native.chain(sweep(library.forward, waves.forth), ends, sweep(library.backward, waves.back))


def _evened(cells: np.ndarray) -> np.ndarray:
    """Without the rounding that tells equal cells apart. Only their mean keeps the rows' sums."""
    inner = cells[:, 2:-2]
    if inner.size:
        mean = inner[:, :1] + (inner - inner[:, :1]).mean(axis=1, keepdims=True)
        if all(map(alike, inner, mean)):
            cells = cells.copy()
            cells[:, 2:-2] = mean
    return cells


class _Separators:
    """For each wave, a tridiagonal system with a line for each rank. Each rank takes a share of the waves."""

    def __init__(self, comm: MPI.Comm, near: np.ndarray, coupling: np.ndarray, far: np.ndarray) -> None:
        self.comm = comm
        share = -(-len(far) // comm.size)
        # Two lines of waves: one about the separator that begins this strip, and one about the next.
        self.lines = np.zeros((2, comm.size * share))
        self.by_rank = self.lines.reshape(2, comm.size, share).transpose(1, 0, 2)
        self.sent, self.received = np.zeros((2, comm.size, 2, share))
        self.lower, self.upper = self.lines[:, : len(far)]

        self.upper[:] = coupling
        couplings = self._collect().copy()
        self.lines[0] = 1  # rank 0 begins with no separator, and neither it nor the padding may be singular
        if comm.rank > 0:
            self.lower[:] = far if comm.rank == comm.size - 1 else near
        self.upper[:] = far
        inverse = self._collect().copy()
        for j in range(comm.size):
            inverse[j] = 1 / (inverse[j] - couplings[j] ** 2 * inverse[j - 1])
        self.lines[:] = 0
        self._solve = native.call(
            "tridiagonal", comm.size, share, self.received, 2 * share, inverse, couplings
        )

    def _collect(self) -> np.ndarray:
        """This rank's share of the waves on every separator, summed from the strips on both sides."""
        self.sent[:] = self.by_rank
        self.comm.Alltoall(self.sent, self.received)
        self.received[1:, 0] += self.received[:-1, 1]
        return self.received[:, 0]

    def join(self, lower: np.ndarray, upper: np.ndarray) -> Action:
        """Turn what the elimination left at the strip's two ends into the solution there."""

        def solve() -> None:
            self.lower[:], self.upper[:] = lower, upper
            self._collect()
            self._solve()
            self.received[:-1, 1] = self.received[1:, 0]
            self.comm.Alltoall(self.received, self.sent)
            self.by_rank[:] = self.sent
            lower[:], upper[:] = self.lower, self.upper

        return solve
