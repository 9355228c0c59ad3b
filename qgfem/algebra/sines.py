"""Sine transforms along the lines of an array, in place: wave k goes to the place of unknown k.

SciPy does any length. For powers of two sines.c is faster, as it never leaves the vector registers'
layout: it loads through a permutation, mixes pairs, takes a complex FFT, mixes pairs, and stores.
"""

import functools

import numpy as np

from . import native
from .native import Action

type Mixing = tuple[np.ndarray, np.ndarray]  # pairs of places, and a 2 × 2 matrix for each

_NO_MIXING = (np.zeros((0, 2)), np.zeros((0, 2, 2)))


def transforms(lines: np.ndarray, rim: int) -> tuple[Action, Action]:
    """The transform and its inverse. With rim = 1 the ends of a line are on the wall, and stay."""
    n = lines.shape[1] - rim
    if n < 4 or n & (n - 1):
        from scipy import fft  # slow to import

        unknowns = lines[:, rim : -rim or None]
        return tuple(functools.partial(_by_scipy, f, unknowns, 2 - rim) for f in (fft.dst, fft.idst))  # type: ignore[return-value]
    reverse = np.array([int(f"{k:0{n.bit_length() - 1}b}"[::-1], 2) for k in range(n)])
    return (_between_nodes if rim else _between_centres)(lines, n, reverse)


def _by_scipy(transform: functools.partial, values: np.ndarray, kind: int) -> None:
    result = transform(values, kind, overwrite_x=True)
    if not np.may_share_memory(result, values):
        values[:] = result


def _between_centres(lines: np.ndarray, n: int, reverse: np.ndarray) -> tuple[Action, Action]:
    """DST-II is the DCT-II of alternating values, backwards, and that is Makhoul's (1980) reordered FFT."""
    i, k = np.arange(n), np.arange(1, n // 2 + 1)
    reordered, signs, ones = np.where(i % 2, n - 1 - i // 2, i // 2), (-1.0) ** i, np.ones(n)
    pairs = np.column_stack([k, n - k])
    a, b = np.exp(-0.5j * np.pi * pairs.T / n)
    after = np.array([[a, a.conj()], [b.conj(), b]]).transpose(2, 0, 1) / 2
    before = np.array([[a.conj(), -1j * a.conj()], [-1j * b.conj(), b.conj()]]).transpose(2, 0, 1)
    return (
        _plan(lines, reordered, signs, _NO_MIXING, (reverse[pairs], after), reverse[::-1], ones),
        _plan(lines, i[::-1], ones, (pairs, before), _NO_MIXING, reverse[-reordered], signs / n),
    )


def _between_nodes(lines: np.ndarray, n: int, reverse: np.ndarray) -> tuple[Action, Action]:
    """DST-I, its own inverse, by folding the line in half (Cooley, Lewis and Welch, 1970)."""
    i, k = np.arange(n), np.arange(1, n // 2 + 1)
    pairs, sine = np.column_stack([k, n - k]), np.sin(np.pi * k / n)
    before = np.array([[sine + 0.5, sine - 0.5], [sine - 0.5, sine + 0.5]]).transpose(2, 0, 1)
    # Place k gets the cosine sum, a step between odd waves, and place n − k the sine sum, an even wave.
    after = np.tile([[0.5, 0.5], [0.5j, -0.5j]], (len(k), 1, 1))
    after[-1], pairs_after = 0.25, np.vstack([pairs[:-1], [0, 0]])
    store = reverse[np.where(i % 2, i // 2, -(i // 2))]
    mixings = (pairs, before), (reverse[pairs_after], after)
    forth, back = (
        _plan(lines, i, 1.0 * (i > 0), *mixings, store, np.full(n, factor)) for factor in (1, 2 / n)
    )
    return forth, back


def _plan(
    lines: np.ndarray,
    load_at: np.ndarray,
    load_factor: np.ndarray,
    before: Mixing,
    after: Mixing,
    store_at: np.ndarray,
    store_factor: np.ndarray,
) -> Action:
    n = len(load_at)

    def mixing(pairs: np.ndarray, matrices: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        return len(pairs), np.ascontiguousarray(pairs, np.int64), np.ascontiguousarray(matrices, complex)

    return native.Call(
        native.library("sines.c").transform,
        *(
            len(lines),
            n,
            lines,
            lines.strides[0] // 8,
            native.zeros(8 * n),
            np.exp(-2j * np.pi * np.arange(n) / n),
        ),
        *(load_at.astype(np.int64), load_factor.astype(float), *mixing(*before), *mixing(*after)),
        *(store_at.astype(np.int64), store_factor.astype(float), lines.shape[1] - n),
    )
