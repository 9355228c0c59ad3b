"""The basis functions at points of the basin."""

import numpy as np
from dolfinx import geometry
from scipy.sparse import csr_array

from qgfem.algebra import DofLayout

_ROUNDING = 1e-9  # of the basin's size
_NEWTON_STEPS = 8


def basis_at(layout: DofLayout, points: np.ndarray) -> csr_array:
    """As (point, DOLFINx's local unknown). A point outside this rank's own cells has an empty row."""
    mesh, element = layout.space.mesh, layout.space.ufl_element().basix_element
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(2).size_local], :2]
    tree = geometry.bb_tree(
        mesh, 2, padding=_ROUNDING * np.ptp(corners), entities=np.arange(len(corners), dtype=np.int32)
    )
    places = np.pad(points.astype(float), ((0, 0), (0, 1)))
    holders = geometry.compute_colliding_cells(mesh, geometry.compute_collisions_points(tree, places), places)
    found = np.flatnonzero(np.diff(holders.offsets))
    cells = holders.array[holders.offsets[found]]

    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element
    own, within = corners[cells] - points[found, None], np.full((len(found), 2), 1 / 3)
    for _ in range(_NEWTON_STEPS if len(found) and element.degree else 0):
        miss, *slopes = np.einsum("dpv,pvi->dpi", shapes.tabulate(1, within)[..., 0], own)
        within -= np.linalg.solve(np.stack(slopes, axis=-1), miss[..., None])[..., 0]
    dofs = layout.space.dofmap.list[cells]
    values = element.tabulate(0, within)[0, ..., 0] if len(found) else np.zeros(dofs.shape)
    entries = values.ravel(), (np.repeat(found, dofs.shape[1]), dofs.ravel())
    return csr_array(entries, shape=(len(points), len(layout.index)))
