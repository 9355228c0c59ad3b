"""The banded systems in y, one for each wave, on any number of ranks.

The first line of each rank's strip is a separator. A strip is eliminated from its near end to its far
one, the separators are solved, and the strip is substituted back. The two outer strips start from their
walls, so only those between have a near separator, whose column fills in: the spike.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Call, Operation
from ..storage import exchange
from .eigenbasis import LANES, Waves, addresses

_CONVERGED = 4e-16  # factors that differ by less are stored once
_NEGLIGIBLE = 1e-18  # of a spike, which starts near 1


class Bands:
    def __init__(
        self, comm: MPI.Comm, waves: Waves, cell_of: Callable[[int], np.ndarray], cells: int, lines: slice
    ) -> None:
        """`cell_of` gives a cell's share of the strip's matrix, as (line, line, wave).

        The cells reach to the next rank's first line. `lines` are those that have unknowns here.
        """
        self.waves, self.lines, self.degree = waves, lines, len(cell_of(0)) - 1
        self.spike, self.flipped = 0 < comm.rank < comm.size - 1, 0 < comm.rank == comm.size - 1
        order = slice(None, None, -1 if self.flipped else 1)
        self.offsets = np.empty((cells, len(waves.blend) // LANES), np.int32)
        left = self._factorise(cell_of(cell)[order, order] for cell in range(cells)[order])
        self._separators = _Separators(comm, *left) if comm.size > 1 else None
        self._last_inverse = 1 / left[2]

    def _factorise(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """Returns what is left of the strip: its near diagonal, the coupling, and its far diagonal."""
        k, count = self.degree, len(self.waves.blend)
        below, size = np.tril_indices(k + 1, -1), k * (k + 3 + 2 * self.spike) // 2
        left, parts, filled = np.zeros((3, count)), [], 0
        distinct = count // LANES if self.waves.blend.any() else 1
        stored, offset = np.full((distinct, size, LANES), np.nan), np.zeros(distinct, int)
        for cell, block in enumerate(blocks):
            spike = np.zeros((k + 1, count))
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
            factors = factors.reshape(size, -1, LANES).swapaxes(0, 1)[:distinct]
            # Between even lines a short wave's factors soon stop changing, and then stay in the cache.
            new = ~(np.abs(factors - stored) <= _CONVERGED * np.abs(factors)).all(axis=(1, 2))
            stored[new], offset[new] = factors[new], filled + size * LANES * np.arange(new.sum())
            parts.append(factors[new].ravel())
            self.offsets[cell], filled = offset, filled + parts[-1].size
        self.pool = native.zeros(filled)
        np.concatenate(parts, out=self.pool)
        return left

    def in_place(
        self, nodes: Sequence[np.ndarray] | np.ndarray, transforms: tuple[Call, Call] | None = None
    ) -> Operation:
        """`nodes` has the unknowns of each of the `lines`. `transforms` replace those of the waves."""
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
        wave_lines, far = addresses(lines), lines[-1]
        first, near = int(node_lines[0] == 0), np.zeros(width)
        library = native.library("lanes.c", "banded.c", DEGREE=self.degree, SPIKE=int(self.spike))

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
        forth, back = transforms or (waves.forth, waves.back)
        return native.chain(sweep(library.forward, forth), ends, sweep(library.backward, back))


class _Separators:
    """For each wave, a tridiagonal system with a line for each rank.

    Two ranks each solve them all, which saves a message. More each take a share of the waves.
    """

    def __init__(self, comm: MPI.Comm, near: np.ndarray, coupling: np.ndarray, far: np.ndarray) -> None:
        self.comm, self.shared = comm, comm.size > 2
        parts = comm.size if self.shared else 1
        share = -(-len(far) // parts)
        # Two lines of waves: one about the separator that begins this strip, and one about the next.
        self.sent, self.received = np.zeros((parts, 2, share)), np.zeros((comm.size, 2, share))
        self.places = np.arange(self.sent.size).reshape(parts, 2, -1).swapaxes(0, 1).reshape(2, -1)
        self.places = self.places[:, : len(far)]
        self._collect = native.chain(
            partial(comm.Alltoall if self.shared else comm.Allgather, self.sent, self.received),
            self._pass_on(np.s_[1:, 0], np.s_[:-1, 1], add=True),
        )

        def collected(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            self.sent.flat[self.places] = np.ravel([lower, upper])
            self._collect()
            return self.received[:, 0].copy()

        couplings = collected(0 * far, coupling)
        self.sent[:, 0] = 1  # rank 0 begins with no separator, and neither it nor the padding may be singular
        inverse = collected(
            1 + 0 * far if comm.rank == 0 else far if comm.rank == comm.size - 1 else near, far
        )
        for j in range(comm.size):
            inverse[j] = 1 / (inverse[j] - couplings[j] ** 2 * inverse[j - 1])
        self.sent[:] = 0
        self._solve = native.call(
            "tridiagonal", comm.size, share, self.received, 2 * share, inverse, couplings
        )

    def _pass_on(self, to: tuple, source: tuple, add: bool = False) -> Operation | None:
        """Between the two strips that meet at each separator."""
        cells = exchange.addresses(self.received).reshape(self.received.shape)
        return exchange.transfer(cells[to].flatten(), cells[source].flatten(), self.received, add)

    def join(self, lower: np.ndarray, upper: np.ndarray) -> Operation:
        """Turn what the elimination left at the strip's two ends into the solution there."""
        ends, places = np.concatenate([*map(exchange.addresses, (lower, upper))]), self.places.ravel()
        solved, keep = self.sent if self.shared else self.received[self.comm.rank], (self, lower, upper)
        return native.chain(
            exchange.transfer(exchange.addresses(self.sent, places), ends, keep),
            self._collect,
            self._solve,
            self._pass_on(np.s_[:-1, 1], np.s_[1:, 0]),
            partial(self.comm.Alltoall, self.received, self.sent) if self.shared else None,
            exchange.transfer(ends, exchange.addresses(solved, places), keep),
        )
