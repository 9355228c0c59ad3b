"""The waves of an even row of cells or of linear elements, which are sines, and have a fast transform."""

import numpy as np

from ..jit import native
from ..jit.native import Call
from .eigenbasis import LANES, Waves, padded


def repays(cells: int) -> bool:
    """Whether the FFT is cheaper than a folded dense matrix, in multiplications for each point."""
    return 8 + sum(2 * p + 2 for p in _factors(cells) if p > 2) < cells / 2


def sines(cells: int, at_centres: bool) -> Waves:
    """They vanish on the walls. The unknowns are at the cells' centres, or else at the nodes between them."""
    library, k = native.library("lanes.c", "sines.c"), np.arange((cells + 1) // 2)
    if at_centres:
        functions = library.centres_to_waves, library.waves_to_centres
        places, angles = np.arange(cells) + 0.5, np.tan(np.pi * k / (2 * cells))
        numbers, squares = np.column_stack([cells - k, k]), np.outer(2 * cells * (1 + angles**2), [1, 1])
        numbers[0], squares[0] = (cells, cells // 2), cells  # these two have no partner
    else:
        functions = library.between_nodes, library.between_nodes
        places, numbers = np.arange(1.0, cells), np.arange(1, cells)
        angles, squares = np.sin(np.pi * np.arange(cells) / cells), np.full(cells - 1, cells / 2)
    extremes = np.sin(np.pi * np.outer([1, numbers.max()], places) / cells)
    extremes /= np.linalg.norm(extremes, axis=1, keepdims=True)
    # Written with 1 − cos, the small eigenvalues do not drown in rounding.
    versine = padded(np.sin(np.pi * numbers.ravel() / (2 * cells)) ** 2)
    blend = (versine - versine.min()) / np.ptp(versine)

    odd_factors = np.array([p for p in _factors(cells) if p > 2] + [0], np.int64)
    roots = np.exp(-2j * np.pi * np.arange(cells) / cells)
    plan = (cells, native.zeros(16 * (cells + 1)), roots, odd_factors, _places(cells), angles)
    forth, back = (Call(function, *plan) for function in functions)
    return Waves(forth, back, 8, extremes, blend, padded(squares.ravel()), at_centres and cells % LANES == 0)


def _factors(n: int) -> list[int]:
    """The primes, largest first."""
    p = next((p for p in range(2, n + 1) if n % p == 0), None)
    return [*_factors(n // p), p] if p else []


def _places(n: int) -> np.ndarray:
    """Where the FFT leaves each frequency: its digits, read backwards."""
    rest, places = np.arange(n, dtype=np.int64), np.zeros(n, np.int64)
    for radix in _factors(n):
        rest, digit = np.divmod(rest, radix)
        places = places * radix + digit
    return places
