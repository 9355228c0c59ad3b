"""A few fixed vectors, to multiply by or to combine."""

from collections.abc import Iterable

import numpy as np

from ..jit import native
from ..jit.native import Operation

_DENSE = 0.25  # past this share of entries, a list is no faster


class Columns:
    """Each has `size` entries: this rank's part of a field, or any other array."""

    def __init__(self, size: int, columns: Iterable[np.ndarray], rounding: float = 1e-17) -> None:
        """Entries below `rounding` times their column's largest count as 0."""
        dense, sparse = {}, {}
        for k, column in enumerate(columns):
            kept = np.flatnonzero(np.abs(column) > rounding * np.abs(column).max(initial=0))
            if len(kept) > _DENSE * size:
                dense[k] = column.copy()
            else:
                sparse[k] = kept, column[kept]
        lists: list[tuple] = [(np.zeros(0, np.int32), np.zeros(0)), *sparse.values()]
        self._arguments = (
            size,
            len(dense),
            len(dense) + len(sparse),
            np.array([*dense, *sparse], np.int64),
            np.array([*dense.values()]),
            np.cumsum([len(kept) for kept, _ in lists], dtype=np.int64),
            np.concatenate([kept for kept, _ in lists]).astype(np.int32),
            np.concatenate([values for _, values in lists]),
        )

    def add(self, out: np.ndarray, x: np.ndarray, factors: np.ndarray) -> Operation:
        """out = x + Σ factor × column."""
        return native.Call(native.library("columns.c").add_columns, *self._arguments, out, x, factors)

    def dot(self, out: np.ndarray, x: np.ndarray) -> Operation:
        """Put each column's product with x in `out`."""
        return native.Call(native.library("columns.c").dot_columns, *self._arguments, out, x)
