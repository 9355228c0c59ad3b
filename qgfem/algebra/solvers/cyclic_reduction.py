"""A five-point matrix between even lines, with every other line eliminated: Hockney's FACR(1).

A dropped line obeys A x + C (below + above) = b, where A is tridiagonal and C diagonal. Times A C⁻¹, a kept
line's equation no longer holds the dropped lines, so only half the lines are transformed. The others then
take one tridiagonal solve each. A strip keeps its first and last lines, so no more messages are needed.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Call, Operation
from .banded import Bands
from .eigenbasis import Waves, addresses, alike, solved_lines

_MOST_SPREAD = 10  # of A C⁻¹ over the waves, which magnifies rounding. Square cells have 3


def applies(beside: csr_array, cells: np.ndarray) -> bool:
    """`cells` is (extreme wave, cell, line, line). The first may hold a wall."""
    diagonal = beside.count_nonzero() == np.count_nonzero(beside.diagonal()) == beside.shape[0]
    even = all(alike(wave[1:, 0], wave[1, 0]) and alike(wave[0, 0, 1], wave[1, 0, 1]) for wave in cells)
    factors = np.abs(cells[:, 1, 0, 0] / cells[:, 1, 0, 1])
    return diagonal and even and factors.max() <= _MOST_SPREAD * factors.min()


class Halved:
    def __init__(
        self,
        comm: MPI.Comm,
        waves: Waves,
        own: csr_array,
        beside: csr_array,
        cell_of: Callable[[int], np.ndarray],
        lines: int,
    ) -> None:
        """`own` and `beside` are A and C, and `cell_of` is as for `Bands`."""
        self.waves, self.solve_lines = waves, solved_lines(own, 1).forth
        self.kept = kept = np.unique([*range(0, lines, 2), lines - 1])
        between = np.diff(kept, append=lines) - 1
        coupling = beside.diagonal()
        west, east = (
            np.append(0, own.diagonal(-1) / coupling[:-1]),
            np.append(own.diagonal(1) / coupling[1:], 0),
        )
        self.coefficients = np.array([west, own.diagonal() / coupling, east, coupling, 0 * coupling])
        factor = comm.bcast(cell_of(1)[0, 0] / cell_of(1)[0, 1])  # A C⁻¹, for each wave

        def joined(cell: int) -> np.ndarray:
            block = cell_of(kept[cell])
            if between[cell]:
                after = cell_of(kept[cell] + 1)
                column = np.array([block[0, 1], after[0, 1]])
                block[0, 1], block[1] = 0, (0 * after[1, 1], after[1, 1])
                block -= column[:, None] * column / after[0, 0]
            return factor * block

        self.bands = Bands(comm, waves, joined, len(kept) - (comm.rank == comm.size - 1), slice(len(kept)))

    def in_place(self, nodes: np.ndarray) -> Operation:
        (lines, width), waves = nodes.shape, self.waves
        batch = native.zeros(waves.batch * width).reshape(-1, width)
        plan = (width, lines, nodes, self.coefficients, addresses(batch), -1 if self.bands.flipped else 1)

        def wrap(inner: Call, name: str) -> Call:
            calls = (inner.address, inner.words, self.solve_lines.address, self.solve_lines.words)
            call = Call(getattr(native.library("lanes.c", "cyclic_reduction.c"), name), *plan, *calls)
            call.keep_alive = (call.keep_alive, inner, self.solve_lines, batch)
            return call

        transforms = wrap(waves.forth, "reduce_and_transform"), wrap(waves.back, "transform_and_restore")
        return self.bands.in_place([nodes[j] for j in self.kept], transforms)
