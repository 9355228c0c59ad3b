"""The entries of an integral, found once by assembling it."""

import itertools
import math
from collections.abc import Iterable, Iterator

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, eye_array

from ..jit import native
from ..jit.compiler import compile_form
from ..storage.layout import DofLayout
from .polynomial import rows_of, sparse

_ROUNDING = 1e-12  # of the largest entry in the row: what is smaller is what cancellation left
_BLOCK = 2**19  # entries that are sorted at a time

type Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # DOLFINx's local rows, global columns, and values


def tabulate(
    form: ufl.Form, rows: DofLayout, operands: tuple[DofLayout, ...], probe: fem.Function | None
) -> csr_array:
    """A block of a `Polynomial`. The trial function is its first operand, and `probe` its second."""
    compiled = compile_form(form)
    if not operands:
        values = np.zeros(rows.size)
        rows.add(fem.assemble_vector(compiled).array, values)
        return csr_array(values[:, None])
    width = math.prod(operand.total for operand in operands)
    if probe is None:
        entries = _assemble(compiled, operands[0])
    else:
        across_facets = form.integrals()[0].integral_type() == "interior_facet"
        entries = _probe(compiled, probe, _reach(rows, operands[1], across_facets), operands)
    block = _sum_at_owners(rows, entries, width)
    size, filled = np.abs(block.data), np.flatnonzero(np.diff(block.indptr))
    largest = np.zeros(rows.size)
    largest[filled] = np.maximum.reduceat(size, block.indptr[filled])
    block.data[size < _ROUNDING * largest[rows_of(block)]] = 0
    block.eliminate_zeros()
    return block


def _assemble(form: fem.Form, operand: DofLayout) -> Iterator[Entries]:
    matrix = fem.assemble_matrix(form).to_scipy(ghosted=True)
    rows, step = rows_of(matrix), max(_BLOCK, matrix.nnz // 4)
    for start in range(0, matrix.nnz, step):
        kept = start + np.flatnonzero(matrix.data[start : start + step])
        yield rows[kept], operand.index[matrix.indices[kept]], matrix.data[kept]


def _probe(
    form: fem.Form, probe: fem.Function, reach: csr_array, operands: tuple[DofLayout, ...]
) -> Iterator[Entries]:
    """Set the unknowns of one colour to 1: each entry of the matrix then shows its weight for one of them."""
    by_columns = reach.tocsc()
    colours, taken_by = np.full((2, reach.shape[1] + 1), -1)
    pattern = (
        a.astype(np.int64) for a in (by_columns.indptr, by_columns.indices, reach.indptr, reach.indices)
    )
    native.call("colour_columns", reach.shape[1], *pattern, colours, taken_by)()
    matrix = fem.create_matrix(form)
    rows, (first, second) = rows_of(matrix.to_scipy(ghosted=True)), operands
    for colour in range(colours.max() + 1):
        chosen = np.flatnonzero(colours == colour)
        probe.x.array[:] = colours[:-1] == colour
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, form)
        reached = by_columns[:, chosen].tocoo()
        source = np.zeros(reach.shape[0], np.int32)
        source[reached.row] = chosen[reached.col]
        kept = np.flatnonzero(matrix.data)
        columns = first.index[matrix.indices[kept]] * second.total + second.index[source[rows[kept]]]
        yield rows[kept], columns, matrix.data[kept]


def _reach(rows: DofLayout, coefficient: DofLayout, across_facets: bool) -> csr_array:
    """Which local unknowns of the coefficient can affect each local row."""

    def incidence(items: np.ndarray) -> csr_array:
        starts = np.arange(0, items.size + 1, items.shape[1])
        return csr_array((np.ones(items.size, bool), items.ravel(), starts))

    cells = rows.space.dofmap.list.shape[0]
    neighbours = eye_array(cells, dtype=bool, format="csr")
    if across_facets:
        topology = rows.space.mesh.topology
        topology.create_connectivity(2, 1)
        facets = incidence(topology.connectivity(2, 1).array.reshape(cells, -1))
        neighbours = facets @ facets.T
    return csr_array(
        incidence(rows.space.dofmap.list).T @ neighbours @ incidence(coefficient.space.dofmap.list)
    )


def _sum_at_owners(layout: DofLayout, batches: Iterable[Entries], width: int) -> csr_array:
    """Batch by batch, since a list of entries takes several times the memory of their matrix."""
    shape, comm = (layout.size, width), layout.comm
    block, others = csr_array(shape), [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for local, columns, values in batches:
        own = (rows := layout.slots[local]) < layout.size
        others.append((layout.index[local[~own]], columns[~own], values[~own]))
        block += sparse(rows[own], columns[own], values[own], shape)
    if comm.size == 1:
        return block
    rows, columns, values = (np.concatenate(part) for part in zip(*others, strict=True))
    return block + at_owners(comm, layout.starts, rows, columns, values, width)


def at_owners(
    comm: MPI.Comm, starts: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int
) -> csr_array:
    """This rank's rows of the sum of all ranks' entries. `starts` has each rank's first row, then the end."""
    order = np.argsort(rows, kind="stable")
    ends = itertools.pairwise(np.searchsorted(rows[order], starts))
    received = comm.alltoall([[part[order[a:b]] for part in (rows, columns, values)] for a, b in ends])
    rows, columns, values = (np.concatenate(part) for part in zip(*received, strict=True))
    first, last = starts[comm.rank : comm.rank + 2]
    return sparse(rows - first, columns, values, (last - first, width))
