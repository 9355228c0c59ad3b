"""Distributed DOLFINx meshes, whose partitions depend only on the mesh and the number of ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qgfem.errors import InputError

from ._basin import Basin, neighbours

if TYPE_CHECKING:
    from mpi4py import MPI

    from dolfinx.mesh import Mesh

# Of each cell in a box, whose own corners are numbered line by line.
_CORNERS = {"quadrilateral": [[0, 1, 2, 3]], "triangle": [[0, 1, 3], [0, 2, 3]]}


def rectangle(
    comm: MPI.Comm,
    x: tuple[float, float],
    y: tuple[float, float],
    nx: int,
    ny: int,
    cell: str = "quadrilateral",
    edges: tuple[np.ndarray, np.ndarray] | None = None,
    periodic: tuple[bool, bool] = (False, False),
) -> Mesh:
    """A rectangle of nx × ny boxes, each one "quadrilateral" or two of "triangle".

    The boxes are equal, unless `edges` gives their nx + 1 edges along x and ny + 1 along y.

    Rank r builds and owns the lines of boxes from r·ny // size up to (r + 1)·ny // size, with
    shared-facet ghosts. Box i of line j has the original cell index j·nx + i, or twice that and
    the next for its triangles, whose diagonal runs from south-west to north-east.

    `periodic` is for x and for y. The two ends of such an axis are one seam of interior facets, so that
    function spaces are periodic. Each cell keeps its own coordinates.
    """
    if cell not in _CORNERS:
        raise InputError(f'a cell is "quadrilateral" or "triangle", not {cell!r}')
    if not (x[0] < x[1] and y[0] < y[1] and nx > 0 and ny > 0):
        raise InputError(f"a rectangle needs ascending ends and some cells, not {x} × {y} in {nx} × {ny}")
    if np.shape(periodic) != (2,):
        raise InputError(f"periodic is a pair of True or False, for x and y, not {periodic!r}")
    in_x, in_y = map(bool, periodic)
    # With fewer, two facets would have the same vertices.
    if (in_x and nx < 3) or (in_y and ny < 3):
        raise InputError(f"a periodic axis needs at least 3 cells, but there are {nx} × {ny}")
    if ny < comm.size:
        raise InputError(f"{ny} lines of cells cannot be shared by {comm.size} ranks; use fewer ranks")

    x_edges, y_edges = edges or (np.linspace(*x, nx + 1), np.linspace(*y, ny + 1))
    for given, ends, count in ((x_edges, x, nx), (y_edges, y, ny)):
        if len(given) != count + 1 or (given[0], given[-1]) != tuple(ends) or not (np.diff(given) > 0).all():
            raise InputError(f"edges: give {count + 1} that ascend from {ends[0]:g} to {ends[1]:g}")

    rank, size = comm.rank, comm.size
    start, stop = rank * ny // size, (rank + 1) * ny // size
    columns, lines = nx + (not in_x), ny + (not in_y)  # of vertices
    lines_of_nodes = y_edges[start : lines if stop == ny else stop]
    points = np.stack(np.meshgrid(x_edges[:columns], lines_of_nodes), axis=-1).reshape(-1, 2)

    per_box = len(_CORNERS[cell])

    def corners(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line and the column of each, by original cell index."""
        box, part = np.divmod(cells, per_box)
        north, east = np.divmod(np.array(_CORNERS[cell])[part], 2)
        return box[:, None] // nx + north, box[:, None] % nx + east

    j, i = corners(np.arange(start * nx * per_box, stop * nx * per_box))
    # A cell with two corners on a cut is a ghost beyond it.
    below = ((j == start).sum(axis=1) == 2) & (start > 0 or in_y)
    above = ((j == stop).sum(axis=1) == 2) & (stop < ny or in_y)
    ranks = np.column_stack([np.full(len(j), rank), rank - below, rank + above]) % size
    mesh = _create(comm, points, j % lines * columns + i % columns, ranks)
    if not (in_x or in_y):
        return mesh
    j, i = corners(np.asarray(mesh.topology.original_cell_index))
    return _with_corners(mesh, np.stack([x_edges[i], y_edges[j]], axis=-1))


def _with_corners(mesh: Mesh, corners: np.ndarray) -> Mesh:
    """The same topology, in which each cell has geometry nodes of its own, at (cell, corner, axis)."""
    import dolfinx
    import ufl

    cells, count = mesh.topology.index_map(2), corners.shape[1]

    def nodes_of(numbers: np.ndarray) -> np.ndarray:
        return (count * np.asarray(numbers, np.int64)[:, None] + np.arange(count)).ravel()

    nodes = dolfinx.common.IndexMap(
        mesh.comm, count * cells.size_local, nodes_of(cells.ghosts), np.repeat(cells.owners, count), 0
    )
    element = mesh.ufl_domain().ufl_coordinate_element()
    geometry = dolfinx.mesh.create_geometry(
        nodes,
        np.arange(count * len(corners), dtype=np.int32).reshape(-1, count),
        dolfinx.fem.coordinate_element(element.basix_element),
        corners.reshape(-1, 2).astype(np.float64),
        nodes_of(mesh.topology.original_cell_index),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


def distribute(comm: MPI.Comm, basin: Basin | None) -> Mesh:
    """Share out the basin that rank 0 passes; the other ranks pass None.

    The mesh has shared-facet ghosts, and its original cell indices are the rows of `basin.cells`.
    """
    shape = comm.bcast(None if basin is None else basin.cells.shape)
    if shape is None:
        raise ValueError("rank 0 must pass a basin")
    count, corners = shape
    if count < comm.size:
        raise InputError(f"{count} cells cannot be shared by {comm.size} ranks; use fewer ranks")
    if basin is None or comm.rank > 0:
        nothing = np.empty((0, corners), dtype=np.int64)
        return _create(comm, np.empty((0, 2)), nothing, nothing)

    owner = _bisect(basin.points[basin.cells].mean(axis=1), comm.size)
    across = neighbours(basin.cells)
    ranks = np.column_stack([owner, np.where(across < 0, owner[:, None], owner[across])])
    # DOLFINx numbers a quadrilateral's corners line by line, not round the cell.
    cells = basin.cells[:, [0, 1, 3, 2]] if corners == 4 else basin.cells
    return _create(comm, basin.points, cells, ranks)


def _bisect(centres: np.ndarray, parts: int) -> np.ndarray:
    """Each point's part, by cutting across the longer side again and again."""
    part = np.zeros(len(centres), dtype=np.int32)
    if parts > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        half = parts // 2
        low, high = np.split(order, [len(order) * half // parts])
        part[low] = _bisect(centres[low], half)
        part[high] = half + _bisect(centres[high], parts - half)
    return part


def _create(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray, ranks: np.ndarray) -> Mesh:
    """The mesh in which each cell belongs to the first of its `ranks` and is a ghost on the others."""
    from mpi4py import MPI  # noqa: F401  (it must be loaded before DOLFINx)

    import basix.ufl
    import dolfinx
    import ufl

    distinct = np.column_stack([(ranks[:, :k] != ranks[:, [k]]).all(axis=1) for k in range(ranks.shape[1])])
    offsets = np.append(0, distinct.sum(axis=1).cumsum())
    destinations = dolfinx.cpp.graph.AdjacencyList_int32(
        ranks[distinct].astype(np.int32), offsets.astype(np.int32)
    )
    shape = "triangle" if cells.shape[1] == 3 else "quadrilateral"
    return dolfinx.mesh.create_mesh(
        comm,
        cells=np.ascontiguousarray(cells, dtype=np.int64),
        e=ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(2,))),
        x=np.ascontiguousarray(points, dtype=np.float64),
        partitioner=lambda *_: destinations,
    )
