"""Whole fields on rank 0, in an order that does not depend on the ranks. Only output needs them."""

from collections.abc import Sequence

import numpy as np

from qgfem.algebra import DofLayout, Vector

from .setup.domain import Domain


class Collector:
    def __init__(self, domain: Domain, layout: DofLayout) -> None:
        self.comm, self.layout = layout.comm, layout
        self.shape = (layout.total // layout.width, layout.width) if layout.width else (layout.total,)
        self._counts = np.diff(layout.starts)
        self._order: np.ndarray | slice = slice(None)  # a rectangle's layout is already line by line
        faces = None if domain.structured_grid else self._number_by_cells()
        x, y = self.gather(layout.coordinates)
        if domain.structured_grid:
            x, y = x[: layout.width], y[:: layout.width]
        elif faces is not None:
            a, b = (
                np.array([x[faces[:, k]] - x[faces[:, 0]], y[faces[:, k]] - y[faces[:, 0]]]) for k in (1, -1)
            )
            faces = np.where((a[0] * b[1] > a[1] * b[0])[:, None], faces, faces[:, ::-1])
        self.x, self.y, self.faces = x, y, faces  # on a rectangle, its axes and no faces

    def gather(self, vectors: Sequence[Vector]) -> np.ndarray:
        """As (vector, point) on rank 0. Other ranks get no points."""
        root = self.comm.rank == 0
        whole = np.empty((len(vectors), self.layout.total if root else 0))
        for row, vector in zip(whole, vectors, strict=True):
            self.comm.Gatherv(vector.array, (row, self._counts) if root else None)
        return whole[:, self._order]

    def whole(self, vectors: Sequence[Vector]) -> np.ndarray:
        """On every rank, and each in the `shape` of one layer in fields.nc."""
        return self.comm.bcast(self.gather(vectors)).reshape(len(vectors), *self.shape)

    def scatter(self, whole: np.ndarray | None, vectors: Sequence[Vector]) -> None:
        """The inverse of `gather`."""
        for k, vector in enumerate(vectors):
            row = None
            if whole is not None and self.comm.size == 1:
                vector.array[self._order] = whole[k]
                continue
            if whole is not None:
                row = np.empty(self.layout.total)
                row[self._order] = whole[k]
            self.comm.Scatterv(None if row is None else (row, self._counts), vector.array)

    def _number_by_cells(self) -> np.ndarray | None:
        """Number the nodes as the mesh file's cells first meet them, and return the faces between them."""
        space = self.layout.space
        owned = space.mesh.topology.index_map(2).size_local
        parts = self.comm.gather(
            (space.mesh.topology.original_cell_index[:owned], self.layout.index[space.dofmap.list[:owned]])
        )
        if parts is None:
            return None
        cells, nodes = (np.concatenate(part) for part in zip(*parts, strict=True))
        nodes = nodes[np.argsort(cells)]
        self._order = np.argsort(np.unique(nodes, return_index=True)[1])
        pieces = _pieces(space.element.interpolation_points, space.mesh.ufl_cell().is_simplex)
        return np.argsort(self._order)[nodes[:, pieces]].reshape(-1, pieces.shape[1])


def _pieces(points: np.ndarray, triangle: bool) -> np.ndarray:
    """A cell cut along the lines through its nodes."""
    ranks = np.unique(points.round(10), return_inverse=True)[1].reshape(points.shape)
    node = {(int(i), int(j)): k for k, (i, j) in enumerate(ranks)}
    shapes = (
        [[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]]
        if triangle
        else [[(0, 0), (1, 0), (1, 1), (0, 1)]]
    )
    placed = ([(i + a, j + b) for a, b in shape] for i, j in node for shape in shapes)
    return np.array([[node[corner] for corner in piece] for piece in placed if all(c in node for c in piece)])
