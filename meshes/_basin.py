"""A mesh as plain arrays, and the checks that the model can run on it."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qgfem.errors import InputError

from ._projection import Origin, place

# Lengths this far below the basin's size, and sines this small, are rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Basin:
    """A whole mesh on one rank.

    Attributes:
        points: The nodes' x and y, of shape (n, 2). Each belongs to a cell.
        cells: The nodes of each cell, counter-clockwise, of shape (m, 3) or (m, 4).
        origin: The longitude and latitude of x = y = 0, if known. The points are then in metres.
    """

    points: np.ndarray
    cells: np.ndarray
    origin: tuple[float, float] | None = None


def make_basin(points: np.ndarray, cells: np.ndarray, origin: Origin | None) -> Basin:
    """Tidy a mesh, keeping the order of its nodes and cells, and refuse one that is no basin."""
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError("a cell names a node that does not exist; export the mesh again")
    # Gmsh's format 2.2 repeats a cell for each physical group that holds it.
    first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
    used, renumbered = np.unique(cells[np.sort(first)], return_inverse=True)
    cells = renumbered.reshape(len(first), -1).astype(np.int64)
    points = _flatten(np.asarray(points[used], dtype=np.float64), used)

    clockwise = _corner_areas(points[cells]).sum(axis=1) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    basin = Basin(points, cells, origin)
    _check_cells(basin)
    _check_nodes(basin)
    _check_connections(basin)
    return basin


def edges(cells: np.ndarray) -> np.ndarray:
    """The two nodes of every side of every cell, cell by cell."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2)


def sides(basin: Basin) -> np.ndarray:
    """As complex numbers, by cell."""
    return (np.diff(basin.points[edges(basin.cells)], axis=1) @ [1, 1j]).reshape(basin.cells.shape)


def angles(basin: Basin) -> np.ndarray:
    """Of each corner of each cell, in degrees."""
    return np.angle(-np.roll(sides(basin), 1, axis=1) / sides(basin), deg=True)


def neighbours(cells: np.ndarray) -> np.ndarray:
    """The cell across each side of each cell, or -1 at the coast."""
    ends = np.sort(edges(cells).astype(np.int64), axis=1)
    keys = ends[:, 0] * (ends.max() + 1) + ends[:, 1]
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = order[shared], order[shared + 1]
    across = np.full(len(keys), -1)
    across[one], across[other] = other // cells.shape[1], one // cells.shape[1]
    return across.reshape(cells.shape)


def _corner_areas(corners: np.ndarray) -> np.ndarray:
    """The cross product of the two sides at each corner: positive for a left turn."""
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    return ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]


def _flatten(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        raise InputError(
            f"node {numbers[finite.argmin()] + 1} of the file has a coordinate that is not finite; correct it"
        )
    if points.shape[1] == 3:
        rise = np.abs(points[:, 2] - points[0, 2])
        if rise.max() > _ROUNDING * np.ptp(points, axis=0).max():
            x, y, z = points[rise.argmax()]
            raise InputError(
                f"the mesh is 3-D: z is {z:.7g} at ({x:.7g}, {y:.7g}) and {points[0, 2]:.7g} elsewhere; "
                "give a flat mesh in the x-y plane"
            )
    return np.ascontiguousarray(points[:, :2])


def _refuse(basin: Basin, nodes: np.ndarray, message: str) -> NoReturn:
    """Raise the message, with the middle of the nodes in place of its braces."""
    raise InputError(message.format(place(basin.points[nodes].mean(axis=0), basin.origin)))


def _check_cells(basin: Basin) -> None:
    corners = basin.points[basin.cells]
    turns = _corner_areas(corners)
    least = _ROUNDING * (np.ptp(corners, axis=1) ** 2).sum(axis=1)
    for bad, message in [
        (turns.min(axis=1) < -least, "the quadrilateral at {} is not convex; mesh again, or use triangles"),
        (turns.min(axis=1) <= least, "the cell at {} is degenerate, with three corners in line; mesh again"),
    ]:
        if bad.any():
            _refuse(basin, basin.cells[bad.argmax()], message)


def _check_nodes(basin: Basin) -> None:
    from scipy.spatial import KDTree

    reach = _ROUNDING * np.ptp(basin.points, axis=0).max()
    twins = KDTree(basin.points).query_pairs(reach, output_type="ndarray")
    if len(twins):
        message = "two nodes coincide at {}, so their cells are not joined; merge duplicate nodes"
        _refuse(basin, twins[0], message + " (in gmsh: Coherence Mesh)")


def _components(size: int, links: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def _check_connections(basin: Basin) -> None:
    sides = edges(basin.cells)
    # Counter-clockwise neighbours run along their common side in opposite directions.
    _, first, count = np.unique(sides @ [len(basin.points), 1], return_index=True, return_counts=True)
    if count.max() > 1:
        _refuse(basin, sides[first[count.argmax()]], "cells overlap at {}; mesh the basin again")

    across = neighbours(basin.cells)
    coast = sides[across.ravel() < 0]
    _check_coast(basin, coast)

    cell, side = np.nonzero(across >= 0)
    piece = _components(len(across), np.column_stack([cell, across[cell, side]]))
    if piece.max() > 0:
        _refuse(
            basin,
            basin.cells[piece == np.bincount(piece).argmin()][0],
            f"the mesh is in {piece.max() + 1} pieces, the smallest at {{}}; join them or keep one",
        )


def _check_coast(basin: Basin, coast: np.ndarray) -> None:
    """Refuse sides that meet without a common node, which would act as a wall in open water."""
    import shapely

    lines = np.asarray(shapely.linestrings(basin.points[coast]))
    reach = _ROUNDING * np.ptp(basin.points, axis=0).max()
    one, other = shapely.STRtree(lines).query(lines, predicate="dwithin", distance=reach)
    strangers = (coast[one, :, None] != coast[other, None, :]).all(axis=(1, 2))
    nodes = np.unique(coast)
    node, line = shapely.STRtree(lines).query(
        shapely.points(basin.points[nodes]), predicate="dwithin", distance=reach
    )
    hanging = (coast[line] != nodes[node, None]).all(axis=1)
    if hanging.any():
        message = "the node at {} hangs on the side of another cell; give a conforming mesh"
        _refuse(basin, nodes[node[hanging]][:1], message)
    if strangers.any():
        _refuse(basin, coast[one[strangers.argmax()]], "cells overlap at {}; mesh the basin again")
