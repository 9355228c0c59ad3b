"""A polynomial, compiled: stencils where the rows repeat, and sparse lists for the rest."""

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..storage.exchange import HaloRequest, addresses, exchange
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
    others = sparse_kernel(polynomial, out.array, out.layout.comm, np.flatnonzero(left))
    return native.chain(others, *compile_boxes(boxes, out, constant))


def sparse_kernel(
    polynomial: Polynomial, out: np.ndarray, comm: MPI.Comm, rows: np.ndarray | None = None
) -> Operation:
    """Evaluate these rows, or all. The operands are gathered first, so `out` may be one of them."""
    rows = np.arange(polynomial.size) if rows is None else rows
    blocks = {operands: block[rows] for operands, block in polynomial.blocks.items()}
    constant = blocks.pop(()).toarray().ravel() if () in blocks else np.zeros(len(rows))
    columns = {operands: columns_of(operands, block.indices) for operands, block in blocks.items()}
    needed: dict[Vector, list[np.ndarray]] = {}
    for operands in blocks:
        for x, numbers in zip(operands, columns[operands], strict=True):
            needed.setdefault(x, []).append(numbers)
    halo = {x: np.unique(np.concatenate(numbers)) for x, numbers in needed.items()}
    ends = np.cumsum([0, *map(len, halo.values())])
    gathered, first = np.zeros(ends[-1]), dict(zip(halo, ends, strict=False))
    requests = [HaloRequest(x, k, addresses(gathered[first[x] :][: len(k)])) for x, k in halo.items()]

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
                first[x] + np.searchsorted(halo[x], k)
                for x, k in zip(operands, columns[operands], strict=True)
            ]
            free += lengths
        lists += [starts, values, *places]
    evaluate = native.call("sparse_rows", len(rows), out, rows.astype(np.int32), gathered, constant, *lists)
    return native.chain(exchange(comm, requests, gathered), evaluate)
