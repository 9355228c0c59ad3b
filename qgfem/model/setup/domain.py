"""A case's basin: its mesh, and the sizes that follow from it."""

import hashlib
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem import meshes
from qgfem.algebra import StructuredGrid
from qgfem.case import Case, grading
from qgfem.errors import InputError
from qgfem.meshes._quadrilaterals import split_triangles
from qgfem.meshes._systems import in_metres
from qgfem.parallel.collective import on_root


def read_basin(world: MPI.Comm, case: Case) -> tuple[meshes.Basin | None, int]:
    """The mesh file's content on rank 0, and the number of cells, two triangles counting as one."""
    domain = case.domain
    if (path := domain.mesh) is None:
        assert domain.nx and domain.ny
        return None, domain.nx * domain.ny
    try:
        basin = on_root(world, lambda: _fit(meshes.read_basin(path), case))
    except InputError as error:
        raise InputError(f"domain.mesh: {error}") from None
    return basin, on_root(
        world, lambda: max(len(basin.cells) * (basin.cells.shape[1] - 2) // 2, 1), share=True
    )


def _fit(basin: meshes.Basin, case: Case) -> meshes.Basin:
    """In metres. A discretization that needs quadrilaterals gets three for each triangle."""
    if case.domain.units:
        basin = in_metres(basin, case.domain.units, case.domain.origin)
    return (
        split_triangles(basin) if case.space.row.needs_quadrilaterals and basin.cells.shape[1] == 3 else basin
    )


class Domain:
    def __init__(self, comm: MPI.Comm, case: Case, basin: meshes.Basin | None) -> None:
        self.comm, self.basin, d = comm, basin, case.domain
        self.structured_grid, self.origin, self.fingerprint = None, d.origin, ""
        if d.mesh is None:
            assert d.x and d.y and d.nx and d.ny and d.cell
            edges = grading.edges(d, "x"), grading.edges(d, "y")
            self.structured_grid = StructuredGrid(*edges, d.periodic_axes)
            self.mesh = meshes.rectangle(comm, d.x, d.y, d.nx, d.ny, d.cell, edges, d.periodic_axes)
            self.bounds = (*d.x, *d.y)
        else:
            self.mesh = meshes.distribute(comm, basin)
            origin, self.bounds, self.fingerprint = comm.bcast(basin and _describe(basin))
            if origin and d.origin and not np.allclose(origin, d.origin):
                raise InputError(
                    f"domain.origin: the mesh file has its own, {list(origin)}; leave the key out"
                )
            self.origin = origin or d.origin
        self.sides = (self.bounds[1] - self.bounds[0], self.bounds[3] - self.bounds[2])
        self.cells = self.mesh.topology.index_map(2).size_global

    @cached_property
    def _corners(self) -> np.ndarray:
        """Of each local cell, as (cell, corner, axis)."""
        return self.mesh.geometry.x[self.mesh.geometry.dofmaps[0], :2]

    @cached_property
    def cell_size(self) -> np.ndarray:
        """√area of each local quadrilateral, and √(2·area) of each triangle."""
        c = self._corners
        a, b = (
            (c[:, 1] - c[:, 0], c[:, 2] - c[:, 0])
            if c.shape[1] == 3
            else (c[:, 3] - c[:, 0], (c[:, 2] - c[:, 1]) / 2)
        )
        return np.sqrt(np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]))

    @cached_property
    def area(self) -> float:
        """To twelve digits, which are the same on any ranks."""
        sizes = self.cell_size[: self.mesh.topology.index_map(2).size_local]
        return float(f"{self.comm.allreduce(sizes @ sizes) / (1 + self.mesh.ufl_cell().is_simplex):.12g}")

    def spacing(self, degree: int) -> np.ndarray:
        """h, of the unknowns in each local cell. Where cells are equal it is one number, free of rounding."""
        even = self.structured_grid and self.structured_grid.uniform
        size = (
            np.sqrt(np.prod(self.sides) / (self.structured_grid.nx * self.structured_grid.ny))
            if self.structured_grid and even
            else self.cell_size
        )
        return np.asarray(size / max(degree, 1))

    def metric(self, degree: int) -> Expr:
        """The tensor whose axes are the squared spacings of the unknowns: h² on square cells.

        It is the mean of the cells round each vertex, so that it does not jump between them.
        """
        c, grid = self._corners, self.structured_grid
        pairs = [(0, 1), (1, 2), (2, 0)] if c.shape[1] == 3 else [(0, 1), (2, 3), (0, 2), (1, 3)]
        edges = np.array([c[:, j] - c[:, i] for i, j in pairs]) / degree
        tensors = 2 * np.einsum("eci,ecj->ijc", edges, edges) / len(pairs)
        is_diagonal = grid and c.shape[1] == 4
        if grid and grid.uniform and is_diagonal:
            dx, dy = (dolfinx.fem.Constant(self.mesh, (widths[0] / degree) ** 2) for widths in grid.widths)
            return ufl.as_matrix([[dx, 0], [0, dy]])
        space, owned = (
            dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1)),
            self.mesh.topology.index_map(2).size_local,
        )
        xx, xy, yy, count = sums = [dolfinx.fem.Function(space) for _ in range(4)]
        for f, values in zip(sums, [*tensors[np.triu_indices(2)], np.ones(len(c))], strict=True):
            np.add.at(f.x.array, space.dofmap.list[:owned], values[:owned, None])
            f.x.scatter_reverse(dolfinx.la.InsertMode.add)
            f.x.scatter_forward()
        for f in (xx, xy, yy):
            f.x.array[:] /= count.x.array
        return ufl.as_matrix([[xx, 0], [0, yy]] if is_diagonal else [[xx, xy], [xy, yy]])

    @cached_property
    def samples(self) -> np.ndarray:
        """x and y of the local vertices and cell centres."""
        return np.vstack([self.mesh.geometry.x[:, :2], self._corners.mean(axis=1)]).T

    @cached_property
    def wall_samples(self) -> np.ndarray:
        """x and y of points along the local part of the wall, on and between its vertices."""
        self.mesh.topology.create_connectivity(1, 2)
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        ends = self.mesh.geometry.x[
            dolfinx.mesh.entities_to_geometry(self.mesh, 1, facets).reshape(-1, 2), :2
        ]
        return np.vstack([ends[:, 0] + s * (ends[:, 1] - ends[:, 0]) for s in (0, 0.381966, 1)]).T

    def largest(self, values: np.ndarray) -> float:
        """Over all ranks."""
        return float(self.comm.allreduce(np.max(values, initial=-np.inf), MPI.MAX))


def _describe(basin: meshes.Basin) -> tuple:
    (x0, y0), (x1, y1) = basin.points.min(axis=0).tolist(), basin.points.max(axis=0).tolist()
    content = basin.points.astype("<f8").tobytes() + basin.cells.astype("<i8").tobytes()
    return basin.origin, (x0, x1, y0, y1), hashlib.sha256(content).hexdigest()
