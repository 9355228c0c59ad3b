"""A polynomial, compiled: stencils where the rows repeat, and sparse lists for the rest."""

import functools
import weakref

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..storage.layout import Vector
from .polynomial import Polynomial, columns_of
from .stencils import compile_boxes, find_boxes


def kernel(polynomial: Polynomial, out: Vector) -> Operation:
    """Evaluate the polynomial into `out`, which is none of its operands."""
    constant = Vector(out.layout)
    if () in polynomial.blocks:
        constant.array[:] = polynomial.blocks[()].toarray()[:, 0]
    boxes = find_boxes(polynomial, out.layout)
    left = np.ones(polynomial.size, bool)
    for box in boxes:
        left[box.rows] = False
    begin, finish = _sparse(polynomial, np.flatnonzero(left), out.array, out.layout.comm)
    return native.chain(begin, *compile_boxes(boxes, out, constant), finish)


def sparse_kernel(polynomial: Polynomial, out: np.ndarray, comm: MPI.Comm) -> Operation:
    """The same, into an array that is no field."""
    return native.chain(*_sparse(polynomial, np.arange(polynomial.size), out, comm))


def _sparse(
    polynomial: Polynomial, rows: np.ndarray, out: np.ndarray, comm: MPI.Comm
) -> tuple[Operation, Operation]:
    """The two halves of the work on these rows. Messages travel between them."""
    blocks = {operands: block[rows] for operands, block in polynomial.blocks.items()}
    constant = blocks.pop(()).toarray().ravel() if () in blocks else np.zeros(len(rows))
    columns = {operands: columns_of(operands, block.indices) for operands, block in blocks.items()}
    needed: dict[Vector, list[np.ndarray]] = {}
    for operands in blocks:
        for x, numbers in zip(operands, columns[operands], strict=True):
            needed.setdefault(x, []).append(numbers)
    buffer = _Buffer({x: np.unique(np.concatenate(numbers)) for x, numbers in needed.items()}, comm)

    lists = []
    for degree in (1, 2):
        chosen = [operands for operands in blocks if len(operands) == degree]
        counts = sum((np.diff(blocks[operands].indptr) for operands in chosen), np.zeros(len(rows), np.int64))
        starts = np.concatenate([[0], np.cumsum(counts)])
        values, places = np.empty(starts[-1]), np.empty((degree, starts[-1]), np.int32)
        free = starts[:-1].copy()
        for operands in chosen:
            block = blocks[operands]
            lengths = np.diff(block.indptr)
            slots = np.repeat(free - block.indptr[:-1], lengths) + np.arange(block.nnz)
            values[slots] = block.data
            places[:, slots] = [
                buffer.places(*pair) for pair in zip(operands, columns[operands], strict=True)
            ]
            free += lengths
        lists += [starts, values, *places]
    evaluate = native.call(
        "sparse_rows", len(rows), out, rows.astype(np.int32), buffer.values, constant, *lists
    )
    return buffer.begin, native.chain(buffer.finish, evaluate)


def _free(requests: list[MPI.Prequest]) -> None:
    for request in requests:
        request.free()


class _Buffer:
    """The values that the sparse rows read, side by side: one stretch from each rank that has any."""

    def __init__(self, needed: dict[Vector, np.ndarray], comm: MPI.Comm) -> None:
        self._needed = needed
        self._places = {x: np.empty(len(numbers), np.int32) for x, numbers in needed.items()}
        ends = {x: np.searchsorted(numbers, x.layout.starts) for x, numbers in needed.items()}
        wishes: list[list[np.ndarray]] = [[] for _ in range(comm.size)]
        spans, filled = {}, 0
        for rank in range(comm.size):
            first = filled
            for x, numbers in needed.items():
                a, b = ends[x][rank : rank + 2]
                wishes[rank].append(numbers[a:b] - x.layout.starts[rank])
                self._places[x][a:b] = np.arange(filled, filled + b - a)
                filled += b - a
            spans[rank] = slice(first, filled)
        self.values = np.zeros(filled)

        picks, requests = [], []
        for rank, wanted in enumerate(comm.alltoall(wishes)):
            addresses = [
                x.array.ctypes.data + 8 * k.astype(np.int64) for x, k in zip(needed, wanted, strict=True)
            ]
            count, inbox = sum(map(len, addresses)), self.values[spans[rank]]
            if len(inbox) and rank != comm.rank:
                requests.append(comm.Recv_init(inbox, rank))
            if count:
                outbox = inbox if rank == comm.rank else np.zeros(count)
                picks.append(native.call("pick", count, outbox, np.concatenate(addresses)))
                picks[-1].keep_alive = (picks[-1].keep_alive, list(needed))
                if rank != comm.rank:
                    requests.append(comm.Send_init(outbox, rank))
        self.begin = native.chain(
            *picks, functools.partial(MPI.Prequest.Startall, requests) if requests else None
        )
        self.finish = functools.partial(MPI.Request.Waitall, requests) if requests else None
        if self.finish:
            weakref.finalize(self.finish, _free, requests)

    def places(self, x: Vector, numbers: np.ndarray) -> np.ndarray:
        return self._places[x][np.searchsorted(self._needed[x], numbers)]
