"""Where the unknowns of a function space are stored: which rank owns each, and in what order."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from ufl.algorithms import extract_type
from ufl.classes import Expr, FixedIndex, Indexed, SpatialCoordinate

from qgfem.parallel.garbage import lasting

from ..jit import native

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class StructuredGrid:
    """The cells of a mesh from `meshes.rectangle`, by their edges along each axis."""

    x: np.ndarray
    y: np.ndarray
    periodic: tuple[bool, bool] = (False, False)  # along x, and along y

    @property
    def nx(self) -> int:
        return len(self.x) - 1

    @property
    def ny(self) -> int:
        return len(self.y) - 1

    @cached_property
    def widths(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the cells along each axis. Equal cells get one number, free of the rounding of their edges."""
        x, y = (
            np.full(len(edges) - 1, np.ptp(edges) / (len(edges) - 1)) if _even(edges) else np.diff(edges)
            for edges in (self.x, self.y)
        )
        return x, y

    @cached_property
    def uniform(self) -> bool:
        return _even(self.x) and _even(self.y)


def _even(edges: np.ndarray) -> bool:
    return bool(np.ptp(np.diff(edges)) <= 1e-14 * np.abs(edges).max())


class Sublattice(NamedTuple):
    """The unknowns that sit at the same place in each cell of a strip."""

    first: int
    lines: int
    columns: int


class DofLayout:
    """On a rectangle the order is line by line, in strips, so that operators are stencils.

    A periodic axis does not repeat its first node at its end. On other meshes the order is DOLFINx's own.
    """

    def __init__(self, space: fem.FunctionSpace, structured_grid: StructuredGrid | None) -> None:
        self.space, self.comm, self.structured_grid = space, space.mesh.comm, structured_grid
        self.continuous = len(space.dofmap.dof_layout.entity_dofs(0, 0)) > 0
        self.sublattices: list[Sublattice] = []
        self.strides = (0, 0)  # from a cell to the next line of cells, and to the next column
        self.periodic = structured_grid.periodic if structured_grid else (False, False)
        self.width = 0  # of a line of unknowns
        owned = space.dofmap.index_map
        if structured_grid is None:
            self.size = owned.size_local
            self.index = np.concatenate([np.arange(*owned.local_range), owned.ghosts])
        else:
            strips = np.arange(self.comm.size + 1) * structured_grid.ny // self.comm.size
            self.index = (self._number_nodes if self.continuous else self._number_cells)(
                structured_grid, strips
            )
        self.starts = np.cumsum([0, *self.comm.allgather(self.size)])
        self.start, self.total = int(self.starts[self.comm.rank]), int(self.starts[-1])
        # Where a Vector keeps each of DOLFINx's local unknowns: those of other ranks follow its own.
        self.slots = self.index - self.start
        elsewhere = (self.slots < 0) | (self.slots >= self.size)
        self.ghosts = int(elsewhere.sum())
        self.slots[elsewhere] = self.size + np.arange(self.ghosts)

    def _number_nodes(self, structured_grid: StructuredGrid, strips: np.ndarray) -> np.ndarray:
        degree, rank = self.space.ufl_element().degree, self.comm.rank
        in_cell = np.unique(self.space.element.interpolation_points[:, 0].round(12))
        halfway = (in_cell[1:] + in_cell[:-1]) / 2
        i, j = (
            np.searchsorted((edges[:-1, None] + np.diff(edges)[:, None] * halfway).ravel(), places)
            for edges, places in zip((structured_grid.x, structured_grid.y), self.points, strict=True)
        )
        self.width = degree * structured_grid.nx + (not self.periodic[0])
        height = degree * structured_grid.ny + (not self.periodic[1])
        lines = int(
            (height if rank == self.comm.size - 1 else degree * strips[rank + 1]) - degree * strips[rank]
        )
        # DOLFINx places a node of the seam at either end.
        self.points[0, i == self.width] = structured_grid.x[0]
        self.points[1, j == height] = structured_grid.y[0]
        self.size, self.strides = lines * self.width, (degree * self.width, degree)
        self.sublattices = [
            Sublattice(b * self.width + a, len(range(b, lines, degree)), len(range(a, self.width, degree)))
            for b in range(degree)
            for a in range(degree)
        ]
        return j % height * self.width + i % self.width

    def _number_cells(self, structured_grid: StructuredGrid, strips: np.ndarray) -> np.ndarray:
        dofs, nx = self.space.dofmap.list, structured_grid.nx
        halves = 2 if self.space.mesh.ufl_cell().is_simplex else 1
        square, half = np.divmod(self.space.mesh.topology.original_cell_index[:, None], halves)
        per_square, heights = halves * dofs.shape[1], np.diff(strips)
        owner = np.searchsorted(strips, square // nx, side="right") - 1
        sublattice = half * dofs.shape[1] + np.arange(dofs.shape[1])
        index = np.empty(dofs.size, np.int64)
        index[dofs] = nx * (strips[owner] * (per_square - 1) + sublattice * heights[owner]) + square
        lines = int(heights[self.comm.rank])
        self.width, self.size, self.strides = nx, per_square * lines * nx, (nx, 1)
        self.sublattices = [Sublattice(k * lines * nx, lines, nx) for k in range(per_square)]
        return index

    @cached_property
    def points(self) -> np.ndarray:
        """x and y of DOLFINx's local unknowns. A node on a seam is at the lower end of its axis."""
        return self.space.tabulate_dof_coordinates()[:, :2].T.copy()

    @cached_property
    def coordinates(self) -> tuple["Vector", "Vector"]:
        x, y = Vector(self), Vector(self)
        self.take(self.points[0], x.array)
        self.take(self.points[1], y.array)
        if self.width:  # without the rounding of each cell, so that a line has one y
            lines = y.array.reshape(-1, self.width)
            lines[:] = lines[:, :1].copy()
        return x, y

    @cached_property
    def cells(self) -> np.ndarray:
        """DOLFINx's local cells, in the order in which to write their values at the nodes.

        The last to write wins, so a node on a seam gets its value at the lower end, where it is placed.
        """
        original = np.asarray(self.space.mesh.topology.original_cell_index)
        return (np.argsort(-original) if any(self.periodic) else np.arange(len(original))).astype(np.int32)

    def jumps_at_seam(self, expression: Expr) -> bool:
        """Whether it has the coordinate along a periodic axis. It must be in index notation."""
        return any(
            self.periodic[int(index)] if isinstance(index, FixedIndex) else any(self.periodic)
            for e in extract_type(expression, Indexed)
            if isinstance(e.ufl_operands[0], SpatialCoordinate)
            for index in e.ufl_operands[1]
        )

    @property
    def has_stencils(self) -> bool:
        """Whether all rows of an operator are alike, away from the wall."""
        return (
            self.structured_grid is not None and self.structured_grid.uniform and len(self.sublattices) == 1
        )

    @cached_property
    def wall(self) -> np.ndarray:
        """The owned unknowns that lie on the wall."""
        marks = np.zeros(self.size)
        if self.continuous:
            topology = self.space.mesh.topology
            topology.create_connectivity(1, 2)
            local = np.zeros(len(self.index))
            local[fem.locate_dofs_topological(self.space, 1, mesh.exterior_facet_indices(topology))] = 1
            self.add(local, marks)
        return np.flatnonzero(marks)

    def on_wall(self, value: Expr, elsewhere: Expr) -> Expr:
        """A pointwise expression that has the one at the wall's nodes, and the other at the rest."""
        return (
            ufl.conditional(ufl.gt(self._wall_mark, 0.5), value, elsewhere) if self.continuous else elsewhere
        )

    @cached_property
    def _wall_mark(self) -> fem.Function:
        mark = Vector(self)
        mark.array[self.wall] = 1
        return mark.publish()

    @cached_property
    def whole_wall(self) -> np.ndarray:
        """The global numbers of the wall's unknowns: few, since the wall is a curve."""
        return np.concatenate(self.comm.allgather(self.wall + self.start))

    def petsc(self, array: np.ndarray) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, (self.size, self.total), comm=lasting(self.comm))

    @cached_property
    def _scatter(self) -> tuple[PETSc.Scatter, PETSc.Vec, PETSc.Vec]:
        owned, local = self.petsc(np.zeros(self.size)), PETSc.Vec().createSeq(len(self.index))
        places = PETSc.IS().createGeneral(self.index.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        return PETSc.Scatter().create(owned, places, local, None), owned, local

    def give(self, array: np.ndarray, local: np.ndarray) -> None:
        """Fill a DOLFINx array, ghosts and all."""
        scatter, source, target = self._scatter
        source.array[:] = array
        scatter.scatter(source, target)
        local[:] = target.array_r

    def take(self, local: np.ndarray, array: np.ndarray) -> None:
        """The inverse of `give`. Where ranks disagree, the one that stores the unknown is right."""
        own = self.slots < self.size
        array[self.slots[own]] = local[own]

    def add(self, local: np.ndarray, array: np.ndarray, largest: bool = False) -> None:
        """Add every rank's share of an assembled vector; or keep the largest."""
        scatter, target, source = self._scatter
        source.array[:], target.array[:] = local, array
        mode = PETSc.InsertMode.MAX_VALUES if largest else PETSc.InsertMode.ADD_VALUES
        scatter.scatter(source, target, mode, PETSc.ScatterMode.REVERSE)
        array[:] = target.array_r


@dataclass(eq=False)
class Vector:
    """The owned values of a field. Compiled calls hold the array's address, so it is never replaced."""

    layout: DofLayout

    def __post_init__(self) -> None:
        self.memory = native.zeros(self.layout.size + self.layout.ghosts)
        self.array = self.memory[: self.layout.size]
        self.serial = next(_serials)  # an order that is the same in every run

    @cached_property
    def function(self) -> fem.Function:
        """What stands for the field in a form. Its values are stale until `publish`."""
        return fem.Function(self.layout.space)

    def publish(self) -> fem.Function:
        self.layout.give(self.array, self.function.x.array)
        return self.function
