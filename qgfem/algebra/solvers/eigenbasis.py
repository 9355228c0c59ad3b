"""The basis along x in which a separable matrix falls apart into one banded system in y for each mode.

The block of the matrix that joins two lines is a mixture of two matrices, whatever the lines. So the
eigenvectors that two such blocks share serve for all, and nothing need be known of the form.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Call

LANES = 4  # of a vector in lanes.c
NEGLIGIBLE = 1e-18  # of a spike's start. Its tail would end in slow, subnormal numbers
_PANEL = 3 * LANES  # of dense.c
_BATCH = 32  # lines that share one fetch of a dense matrix
_SAME = 1e-11  # the relative difference that rounded mesh coordinates make


class Eigenbasis(NamedTuple):
    """Each mode's system lies on a straight line between those of the two extreme modes."""

    forward: Call  # a `transform` of lanes.c, with its plan for arguments
    backward: Call
    batch: int  # the lines to transform at once
    extremes: np.ndarray  # two modes, by node
    blend: np.ndarray  # by mode: 0 at the first extreme, and 1 at the second
    weight: np.ndarray  # by mode: the factor of its system
    in_place: bool = False  # a line's modes may overwrite its nodes


def padded(values: np.ndarray) -> np.ndarray:
    """To whole vectors, with the last value."""
    return np.pad(values, (0, -len(values) % LANES), mode="edge")


def addresses(lines: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([line.ctypes.data for line in lines], np.int64)


def alike(a: np.ndarray | csr_array, b: np.ndarray | csr_array) -> bool:
    return abs(a - b).max() <= _SAME * abs(a).max()


def is_eigenvector(unit_vector: np.ndarray, matrix: csr_array) -> bool:
    """Of a matrix whose entries are at most 1."""
    image = matrix @ unit_vector
    return bool(np.linalg.norm(image - (image @ unit_vector) * unit_vector) <= _SAME)


def eigenvectors(own: csr_array, beside: csr_array, comm: MPI.Comm) -> Eigenbasis:
    """Of the block that joins a line to itself, which is positive definite, and the block beside it."""
    n, blocks = own.shape[0], np.array([own.toarray(), beside.toarray()])
    if n >= 4 * LANES and all(alike(block, block[::-1, ::-1]) for block in blocks):
        return _folded(blocks, comm)
    values, vectors = _decompose(blocks, np.eye(n), comm)
    multiply = native.library("lanes.c", "dense.c").multiply
    forward = Call(multiply, *_product(np.pad(vectors, ((0, 0), (0, -n % LANES)))))
    return _dense(forward, Call(multiply, *_product(vectors.T)), [values], [vectors])


def _folded(blocks: np.ndarray, comm: MPI.Comm) -> Eigenbasis:
    n = blocks.shape[1]
    half, unit = (n + 1) // 2, np.eye(n)
    spans = (unit + unit[::-1])[:, :half], (unit - unit[::-1])[:, : n // 2]
    values, vectors = zip(*(_decompose(blocks, span, comm) for span in spans), strict=True)
    shares = np.where(2 * np.arange(half) == n - 1, 0.5, 1)[:, None]  # folding counts the middle twice
    halves = native.zeros(_BATCH * 2 * half).reshape(-1, 2 * half)
    forward, backward = [], []
    for parity, mode in enumerate(vectors):
        node_at, mode_at = parity * half, parity * len(padded(values[0]))
        forward += _product(
            np.pad(shares * mode[:half], ((0, 0), (0, -mode.shape[1] % LANES))), node_at, mode_at
        )
        backward += _product(mode[:half].T, mode_at, node_at)
    library, rest = native.library("lanes.c", "dense.c"), (n, addresses(halves), halves)
    calls = (
        Call(library.fold_and_multiply, *forward, *rest),
        Call(library.multiply_and_unfold, *backward, *rest),
    )
    return _dense(*calls, list(values), list(vectors))


def _decompose(blocks: np.ndarray, span: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Within the span. All ranks must have the same signs and order, so they take those of rank 0."""
    own, beside = span.T @ blocks @ span
    whiten = np.linalg.inv(np.linalg.cholesky(own))
    values, vectors = np.linalg.eigh(whiten @ beside @ whiten.T)
    return comm.bcast((values, span @ whiten.T @ vectors))


def _dense(forward: Call, backward: Call, values: list[np.ndarray], vectors: list[np.ndarray]) -> Eigenbasis:
    every = np.concatenate(values)
    extremes = np.hstack(vectors)[:, [every.argmin(), every.argmax()]].T
    blend = (np.concatenate([padded(part) for part in values]) - every.min()) / np.ptp(every)
    return Eigenbasis(forward, backward, _BATCH, extremes, blend, np.ones(len(blend)))


def _product(matrix: np.ndarray, from_at: int = 0, to_at: int = 0) -> list[int | np.ndarray]:
    """The arguments of `multiply`."""
    depth, count = matrix.shape
    starts = np.minimum(np.arange(0, count, LANES), count - LANES)
    columns = (starts[:, None] + np.arange(LANES)).ravel()
    panels = native.zeros(depth * len(columns))
    panels[:] = np.concatenate(
        [matrix[:, columns[k : k + _PANEL]].ravel() for k in range(0, len(columns), _PANEL)]
    )
    return [depth, count, panels, from_at, to_at]


def solved_lines(own: csr_array, degree: int, periodic: bool) -> Eigenbasis:
    """Where every block is a multiple of one, a solve with that leaves the same system at every node."""
    n = own.shape[0]
    # Row i has the diagonal, then the entries before it. Rows past the end spare the loop its bounds.
    band = np.zeros((n + degree, degree + 1))
    for reach in range(min(degree + 1, n)):
        band[reach:n, reach] = own.diagonal(-reach)
    if periodic:
        band[0, 0] = np.inf  # which holds the first node at 0, and so opens the ring
    bands = np.zeros((2, n, degree + 1))
    below = np.arange(1, degree + 1)
    a, b = np.tril_indices(degree)
    for i in range(n):
        column = band[i + below, below]
        band[i + below, below] = factors = column / band[i, 0]
        band[i + 1 + a, a - b] -= column[a] * factors[b]
        bands[:, n - 1 - i] = np.append(1 / band[i, 0], factors)
    bands[0] = band[:n]
    library = native.library("lanes.c", "banded.c", DEGREE=degree, SPIKE=int(periodic))
    plan = (n, native.zeros(8 * n), bands, _spike(own) if periodic else 0)
    probe, count = np.full(n, own.sum() ** -0.5), n + -n % LANES
    calls = Call(library.solve_lines, *plan), Call(library.copy_lines, *plan)
    return Eigenbasis(*calls, 8, np.array([probe, probe]), np.zeros(count), np.ones(count))


def _spike(ring: csr_array) -> np.ndarray:
    """The u for which the inverse is u uᵀ plus the inverse with the first node held at 0."""
    from scipy.sparse.linalg import spsolve  # slow to import

    column = spsolve(ring.tocsc(), np.eye(1, ring.shape[0])[0])
    column[np.abs(column) < NEGLIGIBLE * column[0]] = 0
    return column / np.sqrt(column[0])
