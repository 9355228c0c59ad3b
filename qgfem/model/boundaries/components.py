"""The connected pieces of the wall: the outer one, and each island's."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import mesh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from ufl.core.expr import Expr

from qgfem.algebra import DofLayout, Operation, Vector


class BoundaryComponents:
    """`nodes` has this rank's unknowns on the outer wall, and then on each island. Cell values have none.

    A channel is an annulus: its southern wall is the outer one, and its northern wall counts as an island's.
    """

    def __init__(self, layout: DofLayout) -> None:
        self.layout, self.nodes = layout, _find(layout)
        self.islands, self.is_channel = len(self.nodes) - 1, layout.periodic == (True, False)

    def wall_value(self, constants: Sequence[Expr], y: Expr = None) -> Expr:
        """For the forms of cell values: an expression that has these constants on the walls."""
        if not self.is_channel:
            return constants[0]
        assert self.layout.structured_grid
        south, north = self.layout.structured_grid.y[[0, -1]].tolist()
        y = ufl.SpatialCoordinate(self.layout.space.mesh)[1] if y is None else y
        return constants[0] + (constants[1] - constants[0]) * (y - south) / (north - south)

    def each(self, mark: Vector, operation: Operation) -> Iterator[int]:
        """Call the operation with `mark` as each wall's χ, which is 1 on that wall and 0 at other nodes."""
        for w, nodes in enumerate(self.nodes):
            mark.array[:] = 0
            mark.array[nodes] = 1
            operation()
            yield w

    @property
    def marks(self) -> csr_array:
        """Each χ, as a row."""
        starts = np.cumsum([0, *map(len, self.nodes)])
        return csr_array(
            (np.ones(starts[-1]), np.concatenate(self.nodes), starts), (len(self.nodes), self.layout.size)
        )

    @cached_property
    def averages(self) -> csr_array:
        """Rows for the mean over each wall. Cell values are extrapolated in a channel, and else get 0."""
        if self.is_channel and not self.layout.continuous:
            return csr_array(self._extrapolation())
        counts = self.layout.comm.allreduce(self.marks.sum(axis=1))
        return csr_array(self.marks / np.c_[np.maximum(counts, 1)])

    def means(self, values: np.ndarray) -> np.ndarray:
        """Collective."""
        return self.layout.comm.allreduce(self.averages @ values)

    def _extrapolation(self) -> np.ndarray:
        """To each wall of a channel, from the means of the two lines of cells beside it."""
        layout, grid = self.layout, self.layout.structured_grid
        assert grid
        heights, lines = grid.widths[1], np.zeros((2, grid.ny))
        for row, (first, second) in zip(lines, ((0, 1), (-1, -2)), strict=True):
            beyond = heights[first] / (heights[first] + heights[second])
            row[[first, second]] = 1 + beyond, -beyond
        own = lines[:, layout.start // grid.nx : (layout.start + layout.size) // grid.nx]
        return np.repeat(own, grid.nx, axis=1) / grid.nx


def _find(layout: DofLayout) -> list[np.ndarray]:
    """This rank's unknowns on each, from west to east by their westernmost points. Collective."""
    if (grid := layout.structured_grid) and grid.periodic == (True, False):
        is_north = layout.coordinates[1].array[layout.wall] > grid.y[[0, -1]].mean()
        return [layout.wall[~is_north], layout.wall[is_north]]
    if grid:
        return [layout.wall]
    topology, dofmap = layout.space.mesh.topology, layout.space.dofmap
    topology.create_connectivity(1, 2)
    topology.create_connectivity(2, 1)
    facets, cells_of = mesh.exterior_facet_indices(topology), topology.connectivity(1, 2)
    cells, sides_of = cells_of.array[cells_of.offsets[facets]], topology.connectivity(2, 1)
    sides = sides_of.array.reshape(sides_of.num_nodes, -1)
    on_side = np.array([dofmap.dof_layout.entity_closure_dofs(1, k) for k in range(sides.shape[1])])
    dofs = dofmap.list[cells[:, None], on_side[(sides[cells] == facets[:, None]).argmax(axis=1)]]
    rows = np.concatenate(layout.comm.allgather(layout.index[dofs]))
    x, y = np.concatenate(layout.comm.allgather(layout.points[:, dofs]), axis=1).reshape(2, -1)

    numbers, nodes = np.unique(rows, return_inverse=True)
    links = np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel()
    piece = connected_components(coo_array((np.ones(nodes.size), links), (len(numbers),) * 2), False)[1]
    # Rounded, so that the order is the same on any ranks.
    met = piece[nodes.ravel()[np.lexsort((y, (x / np.ptp(x)).round(9)))]]
    own = piece[np.searchsorted(numbers, layout.wall + layout.start)]
    return [layout.wall[own == k] for k in dict.fromkeys(met.tolist())]
