"""The waves along x in which a separable matrix falls apart into one banded system in y for each.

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
_PANEL = 3 * LANES  # of dense.c
_BATCH = 32  # lines that share one fetch of a dense matrix
_SAME = 1e-11  # the relative difference that rounded mesh coordinates make


class Waves(NamedTuple):
    """Each wave's system lies on a straight line between those of the two extreme waves."""

    forth: Call  # a `transform` of lanes.c, with its plan for words
    back: Call
    batch: int  # the lines to transform at once
    extremes: np.ndarray  # two waves, by node
    blend: np.ndarray  # by wave: 0 at the first extreme, and 1 at the second
    weight: np.ndarray  # by wave: the factor of its system
    in_place: bool = False  # a line's waves may overwrite its nodes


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


def eigenvectors(own: csr_array, beside: csr_array, comm: MPI.Comm) -> Waves:
    """Of the block that joins a line to itself, which is positive definite, and the block beside it."""
    n, blocks = own.shape[0], np.array([own.toarray(), beside.toarray()])
    if n >= 4 * LANES and all(alike(block, block[::-1, ::-1]) for block in blocks):
        return _folded(blocks, comm)
    values, vectors = _decompose(blocks, np.eye(n), comm)
    multiply = native.library("lanes.c", "dense.c").multiply
    forth = Call(multiply, *_product(np.pad(vectors, ((0, 0), (0, -n % LANES)))))
    return _dense(forth, Call(multiply, *_product(vectors.T)), [values], [vectors])


def _folded(blocks: np.ndarray, comm: MPI.Comm) -> Waves:
    n = blocks.shape[1]
    half, unit = (n + 1) // 2, np.eye(n)
    spans = (unit + unit[::-1])[:, :half], (unit - unit[::-1])[:, : n // 2]
    values, vectors = zip(*(_decompose(blocks, span, comm) for span in spans), strict=True)
    shares = np.where(2 * np.arange(half) == n - 1, 0.5, 1)[:, None]  # folding counts the middle twice
    halves = native.zeros(_BATCH * 2 * half).reshape(-1, 2 * half)
    forth, back = [], []
    for parity, wave in enumerate(vectors):
        node_at, wave_at = parity * half, parity * len(padded(values[0]))
        forth += _product(
            np.pad(shares * wave[:half], ((0, 0), (0, -wave.shape[1] % LANES))), node_at, wave_at
        )
        back += _product(wave[:half].T, wave_at, node_at)
    library, rest = native.library("lanes.c", "dense.c"), (n, addresses(halves), halves)
    calls = Call(library.fold_and_multiply, *forth, *rest), Call(library.multiply_and_unfold, *back, *rest)
    return _dense(*calls, list(values), list(vectors))


def _decompose(blocks: np.ndarray, span: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Within the span. All ranks must have the same signs and order, so they take those of rank 0."""
    own, beside = span.T @ blocks @ span
    whiten = np.linalg.inv(np.linalg.cholesky(own))
    values, vectors = np.linalg.eigh(whiten @ beside @ whiten.T)
    return comm.bcast((values, span @ whiten.T @ vectors))


def _dense(forth: Call, back: Call, values: list[np.ndarray], vectors: list[np.ndarray]) -> Waves:
    every = np.concatenate(values)
    extremes = np.hstack(vectors)[:, [every.argmin(), every.argmax()]].T
    blend = (np.concatenate([padded(part) for part in values]) - every.min()) / np.ptp(every)
    return Waves(forth, back, _BATCH, extremes, blend, np.ones(len(blend)))


def _product(matrix: np.ndarray, from_at: int = 0, to_at: int = 0) -> list[int | np.ndarray]:
    """The words of `multiply`."""
    depth, count = matrix.shape
    starts = np.minimum(np.arange(0, count, LANES), count - LANES)
    columns = (starts[:, None] + np.arange(LANES)).ravel()
    panels = native.zeros(depth * len(columns))
    panels[:] = np.concatenate(
        [matrix[:, columns[k : k + _PANEL]].ravel() for k in range(0, len(columns), _PANEL)]
    )
    return [depth, count, panels, from_at, to_at]


def solved_lines(own: csr_array, degree: int) -> Waves:
    """Where every block is a multiple of one, a solve with that leaves the same system at every node."""
    n = own.shape[0]
    # Row i has the diagonal, then the entries before it. Rows past the end spare the loop its bounds.
    band = np.zeros((n + degree, degree + 1))
    for reach in range(min(degree + 1, n)):
        band[reach:n, reach] = own.diagonal(-reach)
    bands = np.zeros((2, n, degree + 1))
    below = np.arange(1, degree + 1)
    a, b = np.tril_indices(degree)
    for i in range(n):
        column = band[i + below, below]
        band[i + below, below] = factors = column / band[i, 0]
        band[i + 1 + a, a - b] -= column[a] * factors[b]
        bands[:, n - 1 - i] = np.append(1 / band[i, 0], factors)
    bands[0] = band[:n]
    library, plan = (
        native.library("lanes.c", "banded.c", DEGREE=degree, SPIKE=0),
        (n, native.zeros(8 * n), bands),
    )
    probe, count = np.full(n, own.sum() ** -0.5), n + -n % LANES
    calls = Call(library.solve_lines, *plan), Call(library.copy_lines, *plan)
    return Waves(*calls, 8, np.array([probe, probe]), np.zeros(count), np.ones(count))
