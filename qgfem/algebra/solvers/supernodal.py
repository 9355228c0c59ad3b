"""A symmetric sparse matrix as L D Lᵀ: factorised by SuperLU, and solved by supernodal.c."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..jit import native
from ..jit.native import Operation

_WIDEST = 9  # of supernodal.c


class SupernodalLDL:
    """A supernode holds its triangle by rows, then the rows below in pairs, each pair by columns."""

    def __init__(self, matrix: csr_array) -> None:
        from scipy.sparse.linalg import splu  # slow to import

        factors = splu(csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        lower, self.order, n = factors.L, factors.perm_c.astype(np.int32), matrix.shape[0]
        self.inverse_pivots = 1 / factors.U.diagonal()
        del factors
        lower.sort_indices()
        starts = _supernode_starts(lower)
        widths = np.diff(starts)

        columns, rows = np.repeat(np.arange(n), np.diff(lower.indptr)), lower.indices
        supernode = np.repeat(np.arange(len(widths)), widths)[columns]
        a, b = rows - starts[supernode], columns - starts[supernode]
        below, within = a >= widths[supernode], (b < a) & (a < widths[supernode])
        keys, row_number = np.unique(supernode[below] * n + rows[below], return_inverse=True)
        owner = keys // n
        heights = np.bincount(owner, minlength=len(widths))
        pairs, triangles = (heights + 1) // 2, widths * (widths - 1) // 2
        place = np.arange(len(keys)) - _offsets(heights)[owner]  # of each row within its supernode
        self.rows = np.full(2 * pairs.sum(), n, np.int32)
        self.rows[2 * _offsets(pairs)[owner] + place] = keys % n

        first = _offsets(triangles + 2 * widths * pairs)
        self.entries = np.zeros(first[-1])
        self.entries[(first[supernode] + a * (a - 1) // 2 + b)[within]] = lower.data[within]
        row_start = first[owner] + triangles[owner] + place // 2 * 2 * widths[owner] + place % 2
        self.entries[row_start[row_number] + 2 * b[below]] = lower.data[below]
        self.widths, self.pairs = widths.astype(np.int32), pairs.astype(np.int32)

    def in_place(self, values: np.ndarray) -> Operation:
        return native.Call(
            native.library("lanes.c", "supernodal.c").solve,
            *(len(values), values, self.order, np.zeros(len(values) + 1)),
            *(len(self.widths), self.widths, self.pairs, self.rows, self.entries, self.inverse_pivots),
        )


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(counts))


def _supernode_starts(lower: csc_array) -> np.ndarray:
    """A column joins the one before if it is that one's first row, and has no rows but that one's."""
    n, counts = lower.shape[0], np.diff(lower.indptr)
    first_row = lower.indices.take(lower.indptr[:-2] + 1, mode="clip")
    joins = np.append(False, (first_row == np.arange(1, n)) & (counts[1:] < counts[:-1]))
    run_start = np.maximum.accumulate(np.where(joins, 0, np.arange(n)))
    return np.append(np.flatnonzero((np.arange(n) - run_start) % _WIDEST == 0), n)
