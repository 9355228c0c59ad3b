"""A grid whose lines are not meridians and parallels, interpolated to one whose lines are."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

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

    def within(margin: np.ndarray | float) -> np.ndarray:
        return ((low - margin <= nodes) & (nodes <= high + margin)).all(axis=-1)

    if (count := within(0).sum()) < 4:
        raise failure
    spacing = max(np.sqrt(np.prod(high - low) / count), (high - low).max() / MOST_REGRIDDED)
    margin = reach / np.array(metres) + 2 * spacing
    near = within(margin + 3 * spacing)
    box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(near))
    try:
        mesh = Delaunay(nodes[near])
    except QhullError:
        raise failure from None
    if KDTree(nodes[near]).query(np.transpose(points))[0].max() > 4 * spacing:
        raise failure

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
