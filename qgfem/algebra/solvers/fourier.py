"""The eigenbasis of an even periodic axis: an FFT over the cells, then a small block for each wavenumber."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ..jit import native
from ..jit.native import Call
from ..operators.polynomial import rows_of
from . import fft
from .eigenbasis import LANES, Eigenbasis, alike, padded


def is_circulant(block: csr_array, degree: int) -> bool:
    """Whether a shift by one cell leaves it as it is."""
    shifted = np.roll(np.arange(block.shape[0]), degree)
    return alike(block, block[shifted][:, shifted])


def fourier(own: csr_array, beside: csr_array, degree: int, comm: MPI.Comm) -> Eigenbasis:
    """Of two circulant blocks, as for `eigenbasis.eigenvectors`. A cell has `degree` unknowns in a line.

    The modes come in groups of 2 × degree, which are made of the cosine and the sine of one wavenumber.
    The first group has instead the two wavenumbers with no sine: 0, and the highest if the cells are even.
    """
    n = own.shape[0] // degree
    k = np.arange((n + 1) // 2)
    numbers = np.column_stack([k, k])
    numbers[0, 1] = 0 if n % 2 else n // 2
    if degree == 1:
        # Written with 1 − cos, the small eigenvalues do not drown in rounding.
        values, blocks = np.sin(np.pi * numbers / n) ** 2, np.tile(np.eye(2), (len(k), 1, 1))
    else:
        values, blocks = comm.bcast(_blocks(_symbols(own, degree), _symbols(beside, degree), numbers))

    def at_nodes(mode: int) -> np.ndarray:
        group, row = divmod(mode, 2 * degree)
        first, second = 2 * np.pi * np.outer(numbers[group], np.arange(n)) / n
        shapes = np.column_stack([np.cos(first), np.sin(second) if group else np.cos(second)])
        return (shapes @ blocks[group, row].reshape(2, degree)).ravel() / np.sqrt(n / 2 if group else n)

    extremes = np.array([at_nodes(int(mode)) for mode in (values.argmin(), values.argmax())])
    blend = padded((values.ravel() - values.min()) / np.ptp(values))
    weight = np.full(values.shape, 2.0 * n)  # the FFT's sums and differences are twice the sines' own
    weight[0] = n
    library, plan = native.library("lanes.c", "fft.c", "fourier.c", DEGREE=degree), fft.plan(n, degree)
    forward = Call(library.nodes_to_fourier, *plan, blocks)
    backward = Call(library.fourier_to_nodes, *plan, blocks.swapaxes(1, 2).copy())
    in_place = n % 2 == 0 and n * degree % LANES == 0
    return Eigenbasis(forward, backward, 8, extremes, blend, padded(weight.ravel()), in_place)


def _symbols(block: csr_array, degree: int) -> np.ndarray:
    """What the block does to the unknowns of a cell, at each wavenumber."""
    n = block.shape[0] // degree
    (cell, a), (other, b) = np.divmod(rows_of(block), degree), np.divmod(block.indices, degree)
    stencil = np.zeros((n, degree, degree))
    np.add.at(stencil, ((cell - other) % n, a, b), block.data / n)
    return np.fft.rfft(stencil, axis=0)


def _blocks(own: np.ndarray, beside: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's eigenvalues, and its modes as (group, mode, cosine or sine × unknown of a cell)."""

    def decompose(own: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whiten = np.linalg.inv(np.linalg.cholesky(own))
        values, vectors = np.linalg.eigh(whiten @ beside @ whiten.conj().swapaxes(1, 2))
        return values, vectors.swapaxes(1, 2) @ whiten.conj()

    groups, degree = len(numbers), own.shape[1]
    values, blocks = np.zeros((groups, degree, 2)), np.zeros((groups, degree, 2, 2, degree))
    paired, v = decompose(own[1:groups], beside[1:groups])
    values[1:] = paired[..., None]
    # The real and the imaginary part of v exp(ikx).
    blocks[1:] = np.array([[v.real, -v.imag], [v.imag, v.real]]).transpose(2, 3, 0, 1, 4)
    single, v = decompose(own[numbers[0]].real, beside[numbers[0]].real)
    values[0], blocks[0, :, 0, 0], blocks[0, :, 1, 1] = single.T, *v
    return values.reshape(groups, -1), blocks.reshape(groups, 2 * degree, -1)
