"""A symmetric sparse matrix as L D Lᵀ: factorised by SuperLU, and solved by supernodal.c."""

import itertools

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_array, csr_array, diags_array, hstack, vstack

from qgfem.parallel.machine import return_freed_memory

from ..jit import native
from ..jit.native import Operation

_WIDEST = 9  # of supernodal.c
_BLOCK = 2**18  # entries that are packed at a time


class SupernodalLDL:
    """Of [[A, B], [Bᵀ, C]], from the `rows` [A, B]. Only A is eliminated, which adds `complement` to C.

    `diagonal` stands in for C, and must keep the whole definite. Between the two sweeps, `border` has the
    right side for the Schur complement, and must get its solution.
    A supernode holds its triangle by rows, then the rows below in pairs, each pair by columns.
    """

    def __init__(self, rows: csr_array, diagonal: np.ndarray) -> None:
        from scipy.sparse.linalg import splu  # slow to import

        count, size = rows.shape[0], rows.shape[1] + 1
        # The last unknown is for the rows that fill a last pair.
        order = np.r_[_little_fill(rows[:, :count]), count:size]
        self._places = np.argsort(order).astype(np.int32)
        rows.resize((count, size))
        below = hstack([csr_array(rows[:, count:].T), csr_array(diags_array(np.append(diagonal, 1)))])
        rows = vstack([rows, below], format="csr")[order]
        columns = csc_array((rows.data, self._places[rows.indices], rows.indptr), rows.shape)
        return_freed_memory()
        factors = splu(columns, "NATURAL", 0, options={"SymmetricMode": True})
        del rows, columns
        return_freed_memory()
        if (factors.perm_r != np.arange(size)).any() or (factors.perm_c != np.arange(size)).any():
            raise RuntimeError("the matrix needs pivoting")
        lower, pivots = factors.L, factors.U.diagonal()
        del factors
        lower.sort_indices()
        rest = lower[:, count:-1][count:-1].toarray()
        self.complement = rest * pivots[count:-1] @ rest.T - np.diag(diagonal)
        self._work = np.zeros(size)
        self.border = self._work[count:-1]

        starts = _supernode_starts(lower, count)
        cuts = np.unique(np.r_[0, np.flatnonzero(np.diff(lower.indptr[starts] // _BLOCK)), len(starts) - 1])
        packed = [_pack(lower, starts[a : b + 1]) for a, b in itertools.pairwise(cuts)] or [
            _pack(lower, starts)
        ]
        del lower
        pairs, paired, entries = (np.concatenate(parts) for parts in zip(*packed, strict=True))
        widths = np.diff(starts).astype(np.int32)
        self._factor = (
            len(widths),
            widths,
            pairs,
            paired,
            entries,
            1 / pivots,
            count,
            len(paired),
            len(entries),
        )

    def sweeps(self, values: np.ndarray, unknowns: np.ndarray) -> tuple[Operation, Operation]:
        """Forward from the values, and backward into them. They are the first unknowns, in any order."""
        library = native.library("lanes.c", "supernodal.c")
        arguments = len(values), values, self._places[unknowns], self._work, len(self._work), *self._factor
        return native.Call(library.forward, *arguments), native.Call(library.backward, *arguments)


def _little_fill(matrix: csr_array) -> np.ndarray:
    """An order of elimination: by approximate minimum degree or, if PETSc lacks it, nested dissection."""
    if not matrix.nnz:
        return np.arange(matrix.shape[0])
    pattern = (indices.astype(PETSc.IntType) for indices in (matrix.indptr, matrix.indices))
    graph = PETSc.Mat().createAIJ(matrix.shape, csr=(*pattern, matrix.data), comm=PETSc.COMM_SELF)
    try:
        return graph.getOrdering("amd")[0].array
    except PETSc.Error:
        return graph.getOrdering("nd")[0].array
    finally:
        graph.destroy()


def _pack(lower: csc_array, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the supernodes between these columns: the count of each one's pairs, their rows, and the entries."""
    n, widths, ends = lower.shape[0], np.diff(starts), lower.indptr[starts[0] : starts[-1] + 1]
    rows, values = lower.indices[ends[0] : ends[-1]], lower.data[ends[0] : ends[-1]]
    columns = np.repeat(np.arange(starts[0], starts[-1]), np.diff(ends))
    supernode = np.repeat(np.arange(len(widths)), widths)[columns - starts[0]]
    a, b = rows - starts[supernode], columns - starts[supernode]
    below, within = a >= widths[supernode], (b < a) & (a < widths[supernode])
    keys, row_number = np.unique(supernode[below] * n + rows[below], return_inverse=True)
    owner = keys // n
    heights = np.bincount(owner, minlength=len(widths))
    pairs, triangles = (heights + 1) // 2, widths * (widths - 1) // 2
    place = np.arange(len(keys)) - _offsets(heights)[owner]  # of each row within its supernode
    paired_rows = np.full(2 * pairs.sum(), n - 1, np.int32)
    paired_rows[2 * _offsets(pairs)[owner] + place] = keys % n

    first = _offsets(triangles + 2 * widths * pairs)
    entries = np.zeros(first[-1])
    entries[(first[supernode] + a * (a - 1) // 2 + b)[within]] = values[within]
    row_start = first[owner] + triangles[owner] + place // 2 * 2 * widths[owner] + place % 2
    entries[row_start[row_number] + 2 * b[below]] = values[below]
    return pairs.astype(np.int32), paired_rows, entries


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(counts))


def _supernode_starts(lower: csc_array, count: int) -> np.ndarray:
    """A column joins the one before if it is that one's first row, and has no rows but that one's."""
    n, counts = lower.shape[0], np.diff(lower.indptr)
    first_row = lower.indices.take(lower.indptr[:-2] + 1, mode="clip")
    joins = np.append(False, (first_row == np.arange(1, n)) & (counts[1:] < counts[:-1]))
    run_start = np.maximum.accumulate(np.where(joins, 0, np.arange(n)))
    return np.append(np.flatnonzero((np.arange(n) - run_start)[:count] % _WIDEST == 0), count)
