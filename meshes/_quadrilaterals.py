"""Quadrilaterals from triangles."""

import numpy as np

from ._basin import Basin


def split_triangles(basin: Basin) -> Basin:
    """Cut each triangle in three, from its centre to the middles of its sides."""
    points, cells = basin.points, basin.cells
    sides = np.sort(np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2))
    distinct, which = np.unique(sides, axis=0, return_inverse=True)
    middles = len(points) + which.reshape(cells.shape)
    centres = np.broadcast_to(len(points) + len(distinct) + np.arange(len(cells))[:, None], cells.shape)
    return Basin(
        np.vstack([points, points[distinct].mean(axis=1), points[cells].mean(axis=1)]),
        np.stack([cells, middles, centres, np.roll(middles, 1, axis=1)], axis=-1).reshape(-1, 4),
        basin.origin,
    )
