"""The eigenbasis of an even row of cells or of linear elements between walls: sines, by an FFT."""

import numpy as np

from ..jit import native
from ..jit.native import Call
from . import fft
from .eigenbasis import LANES, Eigenbasis, padded


def sines(cells: int, at_centres: bool) -> Eigenbasis:
    """They vanish on the walls. The unknowns are at the cells' centres, or else at the nodes between them."""
    library, k = native.library("lanes.c", "fft.c", "sines.c"), np.arange((cells + 1) // 2)
    if at_centres:
        functions = library.centres_to_modes, library.modes_to_centres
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

    plan = fft.plan(cells)
    forward, backward = (Call(function, *plan, angles) for function in functions)
    return Eigenbasis(
        forward, backward, 8, extremes, blend, padded(squares.ravel()), at_centres and cells % LANES == 0
    )
