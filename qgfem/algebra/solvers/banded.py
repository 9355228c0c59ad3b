"""The banded systems in y, one for each mode, on any number of ranks.

The first line of each rank's strip is a separator. A strip is eliminated from its near end to its far
one, the separators are solved, and the strip is substituted back. The two outer strips start from their
walls, so only those between have a near separator, whose column fills in: the spike. On a periodic
axis every strip has one, and the separators make a ring.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.kernels import Library
from ..jit.native import Call, Operation
from ..storage import exchange
from .eigenbasis import LANES, NEGLIGIBLE, Eigenbasis, addresses

_CONVERGED = 4e-16  # factors that differ by less are stored once


class ModeUpdate(NamedTuple):
    """The operation finds a mode's right side in `amplitudes`, and leaves what to add to its solution."""

    mode: int
    amplitudes: np.ndarray  # by line, in the order of elimination
    operation: Operation | None


class BandedSolver:
    def __init__(
        self,
        comm: MPI.Comm,
        basis: Eigenbasis,
        cell_of: Callable[[int], np.ndarray],
        cells: int,
        lines: slice,
        periodic: bool,
    ) -> None:
        """`cell_of` gives a cell's share of the strip's matrix, as (line, line, mode).

        The cells reach to the next rank's first line. `lines` are those that have unknowns here.
        """
        self.basis, self.lines, self.degree = basis, lines, len(cell_of(0)) - 1
        self.spike = periodic or 0 < comm.rank < comm.size - 1
        self.flipped = comm.rank > 0 and not self.spike
        self._library = native.library("lanes.c", "banded.c", DEGREE=self.degree, SPIKE=int(self.spike))
        order = slice(None, None, -1 if self.flipped else 1)
        self.offsets = np.empty((cells, len(basis.blend) // LANES), np.int32)
        left = self._factorise(cell_of(cell)[order, order] for cell in range(cells)[order])
        near, coupling, far = left
        self._separators = None
        if comm.size > 1:
            ends = (far, near) if self.flipped else (near, far)
            self._separators = _Separators(comm, self._library, *ends, coupling, periodic)
        else:
            self._last_inverse = 1 / (near + 2 * coupling + far)

    def _factorise(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """Returns what is left of the strip: its near diagonal, the coupling, and its far diagonal."""
        k, count = self.degree, len(self.basis.blend)
        below, size = np.tril_indices(k + 1, -1), k * (k + 3 + 2 * self.spike) // 2
        left, parts, filled = np.zeros((3, count)), [], 0
        distinct = count // LANES if self.basis.blend.any() else 1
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
            from_near[np.abs(from_near) < NEGLIGIBLE] = 0
            from_near[0] -= separator  # the sweeps then carry the line to the separator, and back
            factors = np.vstack([block[below], inverse, from_near])[:size]
            factors = factors.reshape(size, -1, LANES).swapaxes(0, 1)[:distinct]
            # Between even lines a high mode's factors soon stop changing, and then stay in the cache.
            new = ~(np.abs(factors - stored) <= _CONVERGED * np.abs(factors)).all(axis=(1, 2))
            stored[new], offset[new] = factors[new], filled + size * LANES * np.arange(new.sum())
            parts.append(factors[new].ravel())
            self.offsets[cell], filled = offset, filled + parts[-1].size
        self.pool = native.zeros(filled)
        np.concatenate(parts, out=self.pool)
        return left

    def in_place(self, nodes: np.ndarray, update: ModeUpdate | None = None) -> Operation:
        """`nodes` has the unknowns of each of the `lines`."""
        mode, amplitudes, between = update or (-1, np.zeros(0), None)
        basis, (cells, vectors), library = self.basis, self.offsets.shape, self._library
        count, width = cells * self.degree + 1, vectors * LANES
        node_lines = np.zeros(count, np.int64)
        node_lines[self.lines] = addresses(nodes)
        if basis.in_place:
            lines = [*[native.zeros(width)] * self.lines.start, *nodes, native.zeros(width)][:count]
        else:
            lines = list(native.zeros(count * width).reshape(-1, width))
        if self.flipped:
            node_lines, lines = node_lines[::-1].copy(), lines[::-1]
        mode_lines, far = addresses(lines), lines[-1]
        first, near = int(node_lines[0] == 0), native.zeros(width)

        def sweep(function: object, transform: Call) -> Call:
            plan = (transform.address, transform.argv, basis.batch)
            strip = (node_lines, mode_lines, first, first + len(nodes), cells, vectors)
            call = Call(function, *plan, *strip, self.pool, self.offsets, near, mode, amplitudes)
            call.keep_alive = (call.keep_alive, transform, nodes, lines)
            return call

        if self._separators:
            ends = self._separators.join(*((far, near) if self.flipped else (near, far)))
        elif self.spike:
            ends = Call(library.close_ring, width, near, far, self._last_inverse)
        else:
            ends = native.call("multiply_each", width, far, self._last_inverse)
        return native.chain(
            sweep(library.forward, basis.forward), ends, between, sweep(library.backward, basis.backward)
        )


class _Separators:
    """For each mode, a tridiagonal system with a line for each rank, which is cyclic on a periodic axis.

    Two ranks each solve them all, which saves a message. More each take a share of the modes.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        library: Library,
        lower: np.ndarray,
        upper: np.ndarray,
        coupling: np.ndarray,
        periodic: bool,
    ) -> None:
        """The arrays are what the elimination left of the strip: its two ends, and what joins them."""
        self.comm, self.shared = comm, comm.size > 2
        parts = comm.size if self.shared else 1
        share = -(-len(upper) // parts)
        # Two lines of modes: one about the separator that begins this strip, and one about the next.
        self.sent, self.received = np.zeros((parts, 2, share)), np.zeros((comm.size, 2, share))
        self.places = np.arange(self.sent.size).reshape(parts, 2, -1).swapaxes(0, 1).reshape(2, -1)
        self.places = self.places[:, : len(upper)]
        # The two strips that meet at each separator.
        cells = exchange.addresses(self.received).reshape(self.received.shape)
        joined = np.arange(comm.size - (not periodic))
        self._ends, self._begins = cells[joined, 1].ravel(), cells[(joined + 1) % comm.size, 0].ravel()
        self._collect = native.chain(
            partial(comm.Alltoall if self.shared else comm.Allgather, self.sent, self.received),
            exchange.transfer(self._begins, self._ends, self.received, add=True),
        )

        def collected(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            self.sent.flat[self.places] = np.ravel([lower, upper])
            self._collect()
            return self.received[:, 0].copy()

        couplings = collected(0 * coupling, coupling)
        self.sent[:, 0] = 1  # the padding may not be singular
        diagonal = collected(lower, upper)
        self.sent[:] = 0
        inverse, u = np.zeros((2, comm.size, share))
        for j in range(1, comm.size):
            inverse[j] = 1 / (diagonal[j] - couplings[j] ** 2 * inverse[j - 1])
        inverse_schur = np.zeros(share)
        self._solve = Call(
            library.solve_separators, comm.size, share, self.received, inverse, couplings, u, inverse_schur
        )
        if periodic:  # or else rank 0 begins with no separator
            column = np.zeros_like(u)
            column[1] += couplings[1]
            column[-1] += couplings[0]
            self.received[:, 0] = -column
            self._solve()
            u[:] = self.received[:, 0]
            inverse_schur[:] = 1 / (diagonal[0] + (column * u).sum(axis=0))

    def join(self, lower: np.ndarray, upper: np.ndarray) -> Operation:
        """Turn what the elimination left at the strip's two ends into the solution there."""
        ends, places = np.concatenate([*map(exchange.addresses, (lower, upper))]), self.places.ravel()
        solved, keep = self.sent if self.shared else self.received[self.comm.rank], (self, lower, upper)
        return native.chain(
            exchange.transfer(exchange.addresses(self.sent, places), ends, keep),
            self._collect,
            self._solve,
            exchange.transfer(self._ends, self._begins, self.received),
            partial(self.comm.Alltoall, self.received, self.sent) if self.shared else None,
            exchange.transfer(ends, exchange.addresses(solved, places), keep),
        )
