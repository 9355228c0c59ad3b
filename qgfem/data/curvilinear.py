"""A grid whose lines are not meridians and parallels, interpolated to one whose lines are."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from qgfem.errors import InputError

from .windows import MOST_REGRIDDED, Pair, Reader, Take, uncovered


def regridded(
    lat: np.ndarray,
    lon: np.ndarray,
    dimensions: tuple,
    points: Pair,
    metres: tuple[float, float],
    reach: float,
) -> tuple[Pair, Take, np.ndarray | None]:
    """The new axes, the function that reads a field on them, and the direction of each dimension there.

    A direction is east + i north, towards the next index. A list of points has none.
    """
    low, high = np.min(points, axis=1), np.max(points, axis=1)
    middle = (low[1] + high[1]) / 2
    nodes = np.stack([lat, (lon - middle + 180) % 360 - 180 + middle], axis=-1)
    failure = uncovered(("longitude", "latitude"), nodes[..., 1], lat, points)
    if (np.nanmin(known := nodes.reshape(-1, 2), axis=0) <= low).all() and (
        high <= np.nanmax(known, axis=0)
    ).all():
        failure = InputError(
            "the grid reaches past the basin, but has no nodes near a part of it; "
            "give a file that covers the basin"
        )

    def within(margin: np.ndarray | float) -> np.ndarray:
        return ((low - margin <= nodes) & (nodes <= high + margin)).all(axis=-1)

    count = within(0).sum()
    spacing = max(np.sqrt(np.prod(high - low) / max(count, 4)), (high - low).max() / MOST_REGRIDDED)
    # So few nodes in the basin do not tell the spacing of the file's own grid.
    own = spacing if count >= 4 else max(spacing, _spacing_near(known, (low + high) / 2))
    margin = reach / np.array(metres) + 2 * spacing
    near = within(margin + 3 * own)
    try:
        mesh = Delaunay(nodes[near])
    except (QhullError, ValueError):  # there are too few nodes, or none
        raise failure from None
    distances = KDTree(nodes[near]).query(np.transpose(points))[0]
    if distances.max() > 4 * own or (
        count < 4 and (mesh.find_simplex(np.transpose(points)) < 0).mean() > 0.5
    ):
        raise failure

    box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(near))
    y, x = (np.arange(a - m, b + m + spacing, spacing) for a, b, m in zip(low, high, margin, strict=True))
    targets = np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1).reshape(-1, 2)
    home = mesh.find_simplex(targets)
    shares = np.einsum("pij,pj->pi", mesh.transform[home, :2], targets - mesh.transform[home, 2])
    weights = np.where(home[:, None] < 0, np.nan, np.column_stack([shares, 1 - shares.sum(axis=1)]))

    def regrid(field: np.ndarray) -> np.ndarray:
        return (field[near[box]][mesh.simplices[home]] * weights).sum(axis=1).reshape(len(y), len(x))

    def take(read: Reader) -> np.ndarray:
        return regrid(read(dict(zip(dimensions, box, strict=True))))

    if lat.ndim == 1:
        return (y, x), take, None
    directions = []
    for axis in range(2):
        north, east = (np.gradient(nodes[box][..., k], axis=axis) for k in range(2))
        along = east * np.cos(np.radians(lat[box])) + 1j * north
        directions.append(regrid(along / np.maximum(abs(along), 1e-300)))
    return (y, x), take, np.array(directions)


def _spacing_near(nodes: np.ndarray, place: np.ndarray) -> float:
    """The median distance to the fourth neighbour, among the nodes that are nearest to `place`."""
    nearest = nodes[np.argsort(np.hypot(*(nodes - place).T))[:25]]
    if len(nearest := np.unique(nearest[np.isfinite(nearest).all(axis=1)], axis=0)) < 3:
        return 0.0
    return float(np.median(KDTree(nearest).query(nearest, min(5, len(nearest)))[0][:, -1]))
