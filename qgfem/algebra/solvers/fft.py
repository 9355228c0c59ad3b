"""The plan of the FFT in fft.c."""

import numpy as np

from ..jit import native


def is_worth_using(n: int) -> bool:
    """Whether it is cheaper than a folded dense matrix, in multiplications for each point."""
    return 8 + sum(2 * p + 2 for p in _factors(n) if p > 2) < n / 2


def plan(n: int, transforms: int = 1) -> tuple[int | np.ndarray, ...]:
    """With room for so many transforms of length n, and for one more as work space."""
    odd_factors = np.array([p for p in _factors(n) if p > 2] + [0], np.int64)
    roots = np.exp(-2j * np.pi * np.arange(n) / n)
    return n, native.zeros(8 * (transforms + 1) * (n + 1)), roots, odd_factors, _places(n)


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
