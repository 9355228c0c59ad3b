"""The basis functions at points of the basin."""

import numpy as np
import shapely
from scipy.sparse import csr_array

from qgfem.algebra import DofLayout

_ROUNDING = 1e-9  # of the basin's size
_NEWTON_STEPS = 8


def basis_at(layout: DofLayout, points: np.ndarray) -> csr_array:
    """As (point, DOLFINx's local unknown). A point outside this rank's own cells has an empty row."""
    mesh, element = layout.space.mesh, layout.space.ufl_element().basix_element
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(2).size_local], :2]
    tree = shapely.STRtree(shapely.polygons(corners[:, [0, 1, 3, 2]] if corners.shape[1] == 4 else corners))
    places, home = shapely.points(points), np.full(len(points), -1)
    inside, cells = tree.query(places, predicate="intersects")
    home[inside] = cells
    missed = np.flatnonzero(home < 0)
    near, cells = tree.query(places[missed], "dwithin", _ROUNDING * np.ptp(corners))
    home[missed[near]] = cells

    found = np.flatnonzero(home >= 0)
    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element
    own, within = corners[home[found]] - points[found, None], np.full((len(found), 2), 1 / 3)
    for _ in range(_NEWTON_STEPS if len(found) and element.degree else 0):
        miss, *slopes = np.einsum("dpv,pvi->dpi", shapes.tabulate(1, within)[..., 0], own)
        within -= np.linalg.solve(np.stack(slopes, axis=-1), miss[..., None])[..., 0]
    dofs = layout.space.dofmap.list[home[found]]
    values = element.tabulate(0, within)[0, ..., 0] if len(found) else np.zeros(dofs.shape)
    entries = values.ravel(), (np.repeat(found, dofs.shape[1]), dofs.ravel())
    return csr_array(entries, shape=(len(points), len(layout.index)))
