"""Fields in the order of the files, which does not depend on the ranks.

Each rank has one run of that order, to write or to read. Only what a user's Python needs is gathered.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qgfem.algebra import DofLayout, Vector
from qgfem.parallel.sorting import Sorting

from .setup.domain import Domain


class Collector:
    """Every method is collective. This rank's run is `span`, and `x`, `y` and `faces` are of that run.

    A rectangle has its whole axes instead, and no faces.
    """

    def __init__(self, domain: Domain, layout: DofLayout) -> None:
        self.comm, self.layout = layout.comm, layout
        self.shape = (layout.total // layout.width, layout.width) if layout.width else (layout.total,)
        self.span = slice(layout.start, layout.start + layout.size)
        self.faces: np.ndarray | None = None
        self.first_face = self.face_count = 0
        self.shortest_edge = 0.0  # of all the faces
        self._sorting: Sorting | None = None  # a rectangle's layout is already line by line
        x, y = (vector.array for vector in layout.coordinates)
        if domain.structured_grid:
            self.x = self.comm.bcast(x[: layout.width].copy())
            self.y = np.concatenate(self.comm.allgather(y[:: layout.width]))
        else:
            self._number_by_cells(domain.cells)
            self.x, self.y = self.sorted([x, y])

    def sorted(self, arrays: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        """From the values that this rank owns to its run."""
        return [self._sorting.sort(x) if self._sorting else x for x in arrays]

    def runs(self, vectors: Sequence[Vector]) -> list[np.ndarray]:
        return self.sorted([vector.array for vector in vectors])

    def take(self, runs: Sequence[np.ndarray] | np.ndarray, vectors: Sequence[Vector]) -> None:
        """The inverse of `runs`."""
        for run, vector in zip(runs, vectors, strict=True):
            vector.array[:] = self._sorting.unsort(np.array(run, float)) if self._sorting else run

    def gather(self, vectors: Sequence[Vector]) -> np.ndarray:
        """As (vector, point) on rank 0. Other ranks get no points."""
        root, counts = self.comm.rank == 0, self._counts
        whole = np.empty((len(vectors), self.layout.total if root else 0))
        for row, run in zip(whole, self.runs(vectors), strict=True):
            self.comm.Gatherv(run, (row, counts) if root else None)
        return whole

    def whole(self, vectors: Sequence[Vector]) -> np.ndarray:
        """On every rank, and each in the `shape` of one layer in fields.nc."""
        return self.comm.bcast(self.gather(vectors)).reshape(len(vectors), *self.shape)

    def scatter(self, whole: np.ndarray | None, vectors: Sequence[Vector]) -> None:
        """The inverse of `gather`."""
        counts = self._counts
        for k, vector in enumerate(vectors):
            run = np.empty(counts[self.comm.rank])
            self.comm.Scatterv(
                None if whole is None else (np.ascontiguousarray(whole[k], float), counts), run
            )
            self.take([run], [vector])

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.array(self.comm.allgather(self.span.stop - self.span.start))

    def _number_by_cells(self, count: int) -> None:
        """Number the nodes as the mesh file's cells first meet them, and find the faces between them."""
        layout, space = self.layout, self.layout.space
        owned = space.mesh.topology.index_map(2).size_local
        cells, nodes = np.asarray(space.mesh.topology.original_cell_index[:owned]), space.dofmap.list[:owned]
        # The place of each node's first meeting, negated, since PETSc keeps the largest of the ranks' values.
        local, first = np.full(len(layout.index), -np.inf), np.full(layout.size, -np.inf)
        np.maximum.at(local, nodes, -(nodes.shape[1] * cells[:, None] + np.arange(nodes.shape[1])))
        layout.add(local, first, largest=True)
        self._sorting = sorting = Sorting(self.comm, -first, count * nodes.shape[1])
        self.span = slice(sorting.start, sorting.start + sorting.size)

        layout.give(sorting.unsort(np.arange(self.span.start, self.span.stop)), local)
        faces = nodes[:, _pieces(space.element.interpolation_points, space.mesh.ufl_cell().is_simplex)]
        a, b = (layout.points[:, faces[..., k]] - layout.points[:, faces[..., 0]] for k in (1, -1))
        faces = np.where((a[0] * b[1] > a[1] * b[0])[..., None], faces, faces[..., ::-1])
        edges = np.hypot(*(layout.points[:, faces] - layout.points[:, np.roll(faces, 1, axis=-1)]))
        self.shortest_edge = self.comm.allreduce(edges.min(), min)
        by_cell, (_, in_cell, corners) = Sorting(self.comm, cells, count), faces.shape
        self.faces = by_cell.sort(local[faces].astype(np.int32)).reshape(-1, corners)
        self.first_face, self.face_count = in_cell * by_cell.start, in_cell * count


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
