"""The connected pieces of the wall: the outer one, and each island's."""

from collections.abc import Iterator

import numpy as np
from dolfinx import mesh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from qgfem.algebra import DofLayout, Operation, Vector


class BoundaryComponents:
    """`nodes` has this rank's unknowns on the outer wall, and then on each island. Cell values have none."""

    def __init__(self, layout: DofLayout) -> None:
        self.layout, self.nodes = layout, _find(layout)
        self.islands = len(self.nodes) - 1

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

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each wall's nodes. Cell values get 0. Collective."""
        sums, counts = self.layout.comm.allreduce(np.array([self.marks @ values, self.marks.sum(axis=1)]))
        return sums / np.maximum(counts, 1)


def _find(layout: DofLayout) -> list[np.ndarray]:
    """This rank's unknowns on each, from west to east by their westernmost points. Collective."""
    if layout.structured_grid:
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
