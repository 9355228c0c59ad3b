"""The entries of an integral, found once by assembling it."""

import itertools

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, eye_array

from ..jit import native
from ..jit.compiler import compile_form
from ..storage.layout import DofLayout
from .polynomial import rows_of, sparse

_ROUNDING = 1e-12  # of the largest entry in the row: what is smaller is what cancellation left


def tabulate(
    form: ufl.Form, rows: DofLayout, operands: tuple[DofLayout, ...], probe: fem.Function | None
) -> csr_array:
    """A block of a `Polynomial`. The trial function is its first operand, and `probe` its second."""
    compiled = compile_form(form)
    if not operands:
        values = np.zeros(rows.size)
        rows.add(fem.assemble_vector(compiled).array, values)
        return csr_array(values[:, None])
    if probe is None:
        matrix = fem.assemble_matrix(compiled).to_scipy(ghosted=True)
        kept = np.flatnonzero(matrix.data)
        local_rows, values = rows_of(matrix)[kept], matrix.data[kept]
        columns, width = operands[0].index[matrix.indices[kept]], operands[0].total
    else:
        across_facets = form.integrals()[0].integral_type() == "interior_facet"
        local_rows, first, second, values = _probe(compiled, probe, _reach(rows, operands[1], across_facets))
        columns = operands[0].index[first] * operands[1].total + operands[1].index[second]
        width = operands[0].total * operands[1].total
    own_rows, columns, values = _send_to_owners(rows, rows.index[local_rows], columns, values)
    block = sparse(own_rows, columns, values, (rows.size, width))
    size, filled = np.abs(block.data), np.flatnonzero(np.diff(block.indptr))
    largest = np.zeros(rows.size)
    largest[filled] = np.maximum.reduceat(size, block.indptr[filled])
    block.data[size < _ROUNDING * largest[rows_of(block)]] = 0
    block.eliminate_zeros()
    return block


def _probe(form: fem.Form, probe: fem.Function, reach: csr_array) -> list[np.ndarray]:
    """Set the unknowns of one colour to 1: each entry of the matrix then shows its weight for one of them."""
    by_columns = reach.tocsc()
    colours, taken_by = np.full((2, reach.shape[1] + 1), -1)
    pattern = (
        a.astype(np.int64) for a in (by_columns.indptr, by_columns.indices, reach.indptr, reach.indices)
    )
    native.call("colour_columns", reach.shape[1], *pattern, colours, taken_by)()
    matrix = fem.create_matrix(form)
    rows, found = rows_of(matrix.to_scipy(ghosted=True)), []
    for colour in range(colours.max() + 1):
        chosen = np.flatnonzero(colours == colour)
        probe.x.array[:] = colours[:-1] == colour
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, form)
        reached = by_columns[:, chosen].tocoo()
        source = np.zeros(reach.shape[0], np.int32)
        source[reached.row] = chosen[reached.col]
        kept = np.flatnonzero(matrix.data)
        found.append((rows[kept], matrix.indices[kept], source[rows[kept]], matrix.data[kept]))
    return [np.concatenate(part) for part in zip(*found, strict=True)]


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


def _send_to_owners(layout: DofLayout, rows: np.ndarray, *data: np.ndarray) -> list[np.ndarray]:
    """Entries in global rows become entries in the local rows of their owners."""
    parts = [rows, *data]
    if layout.comm.size > 1:
        owner = np.searchsorted(layout.starts, rows, side="right") - 1
        away = np.flatnonzero(owner != layout.comm.rank)
        away = away[np.argsort(owner[away], kind="stable")]
        ends = np.searchsorted(owner[away], np.arange(layout.comm.size + 1))
        received = layout.comm.alltoall([[p[away[a:b]] for p in parts] for a, b in itertools.pairwise(ends)])
        parts = [np.concatenate([np.delete(p, away), *(r[k] for r in received)]) for k, p in enumerate(parts)]
    return [parts[0] - layout.start, *parts[1:]]
