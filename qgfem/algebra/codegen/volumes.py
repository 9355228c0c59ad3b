"""Forms of cell values on a rectangle, as one loop over its cells.

Each cell sums its own integrals and those of its four faces, so nothing is scattered. The boundary cells of
a rank's strip, which have a wall, a seam or another rank within reach, gather what they read in a loop of
their own.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from numpy.lib.stride_tricks import as_strided
from ufl import classes as node
from ufl.core.expr import Expr

from ..jit import native
from ..jit.native import Operation
from ..storage.exchange import HaloRequest, addresses, exchange, transfer
from ..storage.layout import DofLayout, Vector
from .integrands import Place, Unsupported, Variables, fixed_values, rule_of
from .lanes import LANES, LaneKernel, in_lanes, padded
from .loops import Reduction, loop
from .scalars import ZERO, Atom, Value, number, read, total

type Offset = tuple[int, int]  # in lines and columns
type Inlined = Mapping[Expr, tuple[ufl.Form | None, ufl.Form]]
type Solved = dict[tuple[Expr, Offset], Value]
type Results = tuple[Mapping[Vector, Value], Sequence[Reduction]]

_OWN = (0, 0)
_TOO_FAR = "a fixed field two cells away"  # a rank knows only one line of cells beyond its own
_FACES = ((0, -1), (0, 1), (-1, 0), (1, 0))


class Neighbour(NamedTuple):
    vector: Vector
    offset: Offset  # among its unknowns, from the first of the loop's cell


class Region:
    """The cells in lines j and columns i, which broadcast together.

    The fields in `inlined` are not read, but worked out in place from their bilinear and linear forms.
    `solved` keeps those values, for every loop that has the same cells and inlines the same fields.
    """

    def __init__(
        self,
        layout: DofLayout,
        j: np.ndarray,
        i: np.ndarray,
        variables: Variables,
        inlined: Inlined,
        solved: Solved,
    ) -> None:
        assert layout.structured_grid
        self.layout, self.structured_grid, self.j, self.i = layout, layout.structured_grid, j, i
        self.variables, self.inlined, self._solved = variables, inlined, solved
        self._lowered, self.sides = variables.lowered, cache(self._sides)
        self.point, self._within = cache(partial(_Point, self)), cache(self._is_within)

    def row(self, form: ufl.Form, unknown: Offset = _OWN) -> Value:
        """The form, tested with one basis function, which stands for any trial function too.

        Of a functional, the cell's share.
        """
        arguments, (b, a) = form.arguments(), unknown
        at_vertex = arguments and arguments[0].ufl_element().degree
        cells = [(b - 1, a - 1), (b - 1, a), (b, a - 1), (b, a)] if at_vertex else [unknown]

        def share(cell: Offset) -> float:
            """Of a face, which the cell beyond it may count too."""
            return 0.5 if cell in cells or not arguments else 1.0

        return total(
            self._integral(integral, cell, unknown, share) for integral in form.integrals() for cell in cells
        )

    def at_centre(self, expression: Expr) -> Value:
        return self.point(_OWN, (0.5, 0.5), _OWN).value(self._lowered(expression))

    def _integral(
        self, integral: ufl.Integral, cell: Offset, unknown: Offset, share: Callable[[Offset], float]
    ) -> Value:
        kind, integrand = integral.integral_type(), self._lowered(integral.integrand())
        dy, dx = self.sides(cell)
        if kind == "cell":
            rule = zip(*rule_of(integral, "quadrilateral"), strict=True)
            return total(self.point(cell, tuple(p), unknown).value(integrand) * w for p, w in rule) * (
                dx * dy
            )
        if kind == "vertex":  # a cell value's node
            return self.point(cell, (0.5, 0.5), unknown).value(integrand)
        if kind not in ("interior_facet", "exterior_facet"):
            raise Unsupported(f"an integral of the kind {kind}")
        parts = []
        for dj, di in _FACES:
            shared = self._within(beyond := (cell[0] + dj, cell[1] + di), 0)
            present = shared if kind == "interior_facet" else 1 - shared
            length = number((dy if di else dx) * present * (share(beyond) if kind == "interior_facet" else 1))
            for (s,), w in zip(*rule_of(integral, "interval"), strict=True) if length.terms else ():
                point = ((1 + di) / 2, s) if di else (s, (1 + dj) / 2)
                place: Place = self.point(cell, point, unknown, (dj, di))
                if self.structured_grid.periodic[abs(dj)]:
                    place = place.side("+")  # the side whose coordinates UFL gives a seam
                parts.append(place.value(integrand).where(present) * (length * w))
        return total(parts)

    def unknown(self, f: Expr, offset: Offset) -> Value:
        if f not in self.inlined:
            vector = self.variables.fields[f]
            return read(("field", vector.serial, *offset), Neighbour(vector, offset))
        if (f, offset) not in self._solved:
            bilinear, linear = self.inlined[f]
            value = self.row(linear, offset) / (self.row(bilinear, offset) if bilinear else number(1.0))
            # A field at the vertices is zero on the wall.
            self._solved[f, offset] = value * self._within(offset, 1) if f.ufl_element().degree else value
        return self._solved[f, offset]

    def _is_within(self, offset: Offset, first: int) -> np.ndarray:
        grid = self.structured_grid
        j, i = self.j + offset[0], self.i + offset[1]
        along_x = grid.periodic[0] | (first <= i) & (i < grid.nx)
        return 1.0 * (along_x & (grid.periodic[1] | (first <= j) & (j < grid.ny)))

    def _wrapped(
        self, j: np.ndarray, i: np.ndarray, lines: int, columns: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Beyond a seam lies the other end. Beyond a wall the nearest stands in, and has no weight."""
        in_x, in_y = self.structured_grid.periodic
        return j % lines if in_y else j.clip(0, lines - 1), i % columns if in_x else i.clip(0, columns - 1)

    def cell(self, offset: Offset) -> tuple[np.ndarray, np.ndarray]:
        grid = self.structured_grid
        return self._wrapped(self.j + offset[0], self.i + offset[1], grid.ny, grid.nx)

    def _sides(self, offset: Offset) -> tuple[Any, Any]:
        (j, i), (dx, dy) = self.cell(offset), self.structured_grid.widths
        return number(dy[j]).fixed, number(dx[i]).fixed

    @cached_property
    def local_cells(self) -> np.ndarray:
        """DOLFINx's number of each cell that this rank knows, by line and column."""
        original = self.layout.space.mesh.topology.original_cell_index
        numbers = np.zeros((self.structured_grid.ny, self.structured_grid.nx), np.int32)
        numbers.flat[original] = np.arange(len(original))
        return numbers

    def numbers(self, source: Neighbour) -> np.ndarray:
        """The global number of the unknown, for each cell."""
        layout, (b, a) = source.vector.layout, source.offset
        step, width = layout.strides[1], layout.width
        line, column = self._wrapped(step * self.j + b, step * self.i + a, layout.total // width, width)
        return line * width + column


class _Point(Place):
    """A point of a cell, perhaps on the face with this outward normal."""

    def __init__(
        self, region: Region, cell: Offset, point: tuple[float, ...], unknown: Offset, normal: Offset = _OWN
    ) -> None:
        super().__init__(region.variables)
        self.region, self.cell, self.point, self.unknown, self.normal = region, cell, point, unknown, normal

    def side(self, sign: str) -> Place:
        """The "+" side is the one whose outward normal points east or north, on a seam too."""
        return self if (sign == "+") == (sum(self.normal) > 0) else self._across

    @cached_property
    def _across(self) -> Place:
        (j, i), (dj, di), (x, y) = self.cell, self.normal, self.point
        return self.region.point((j + dj, i + di), (x - di, y - dj), self.unknown, (-dj, -di))

    def geometry(self, kind: type) -> Any:
        dy, dx = self.region.sides(self.cell)
        if kind is node.SpatialCoordinate:
            (j, i), structured_grid = self.region.cell(self.cell), self.region.structured_grid
            return [
                number(structured_grid.x[i] + dx * self.point[0]),
                number(structured_grid.y[j] + dy * self.point[1]),
            ]
        if kind is node.Jacobian:
            return [[number(dx), ZERO], [ZERO, number(dy)]]
        if kind is node.FacetNormal:
            return [number(float(k)) for k in self.normal[::-1]]
        if kind is node.CellVolume:
            return number(dx * dy)
        raise Unsupported(kind.__name__)

    def field(self, f: Expr, axis: int | None) -> Value:
        region, basis = self.region, f.ufl_element()
        if isinstance(f, node.Coefficient) and f not in self.variables:
            if abs(self.cell[0]) > 1:
                return read(("far", f.count()), _TOO_FAR)  # which is no fault if it is multiplied by 0
            cells = region.local_cells[region.cell(self.cell)]
            return number(fixed_values(f, cells, np.array([self.point]), axis)[..., 0])
        j, i = (basis.degree or 1) * np.array(self.cell)
        weights = {(int(j + b), int(i + a)): w for (b, a), w in _shapes(basis, self.point, axis)}
        if isinstance(f, node.Argument):
            return number(weights.get(self.unknown, 0.0))
        return total(region.unknown(f, offset) * w for offset, w in weights.items())


@cache
def _shapes(element: Any, point: tuple[float, ...], axis: int | None) -> list[tuple[Offset, float]]:
    """The basis functions that do not vanish at a point: the place of each one's node, and its value."""
    basis = element.basix_element
    values = basis.tabulate(1, np.array([point]))[0 if axis is None else 1 + axis, 0, :, 0].round(14)
    places = np.rint(basis.points * element.degree).astype(int).tolist()
    return [((b, a), float(w)) for (a, b), w in zip(places, values, strict=True) if w]


def over_cells(
    layout: DofLayout,
    variables: Variables,
    inlined: Inlined,
    compute: Callable[[Region], Results],
    width: int,
    solved: defaultdict[tuple[str, int], Solved],
) -> Operation:
    """Store and reduce what `compute` makes of a region. Boundary cells lie at least `width` deep."""
    nx, first = layout.width, layout.start // layout.width
    lines = layout.size // nx
    while True:
        j, i = np.ogrid[first + width : first + lines - width, width : nx - width]
        inside = Region(layout, j, i, variables, inlined, solved["inside", width])
        results = compute(inside) if j.size and i.size else None
        reach = max(map(_reach, _sources(results)), default=0) if results else 0
        # The ranks build the loops of their boundary cells together.
        if layout.comm.allreduce(reach, MPI.MAX) <= width:
            break
        width += 1

    def in_place(source: Neighbour) -> np.ndarray:
        x = source.vector
        start = x.array[inside.numbers(source)[0, 0] - x.layout.start :]
        return as_strided(start, (j.size, i.size), [8 * stride for stride in x.layout.strides])

    on_boundary = np.ones((lines, nx), bool)
    on_boundary[j - first, i] = False
    before = after = None
    if width:
        places = np.flatnonzero(on_boundary)
        line, column = np.divmod(padded(places)[:, None], nx)
        boundary = Region(layout, first + line, column, variables, inlined, solved["boundary", width])
        on_edge = compute(boundary)
        _sources(on_edge)  # which refuses what lies out of reach
        # These go first and are stored last, so that both parts read the old values.
        before, after = _BoundaryCells(boundary, places).operations(on_edge)
    if results is None:
        return native.chain(before, after)
    stores = [(in_place(Neighbour(x, _OWN)), value) for x, value in results[0].items()]
    middle = loop((j.size, i.size), in_place, stores, results[1], delay=width, accumulate=width > 0)
    return native.chain(before, middle, after)


class _BoundaryCells(LaneKernel):
    """It reads through lists of addresses: a field's own, or those of copies from other ranks."""

    def __init__(self, region: Region, places: np.ndarray) -> None:
        super().__init__(len(places))
        self.region, self.places = region, places
        self.addresses: list[np.ndarray] = []
        self.requests: dict[Vector, list[tuple[np.ndarray, np.ndarray]]] = {}
        self.copies: list[np.ndarray] = []

    def read(self, source: Any) -> str:
        x, numbers = source.vector, self.region.numbers(source).ravel()
        here = addresses(x.array, numbers - x.layout.start)
        away = (numbers < x.layout.start) | (numbers >= x.layout.start + x.layout.size)
        self.copies.append(np.zeros(away.sum()))
        here[away] = addresses(self.copies[-1])
        self.requests.setdefault(x, []).append((numbers[away], here[away]))
        self.addresses.append(here)
        return "(lanes){{{}}}".format(
            ", ".join(f"*at[{LANES * (len(self.addresses) - 1) + k}]" for k in range(LANES))
        )

    def operations(self, results: Results) -> tuple[Operation, Operation]:
        """What computes the results into a buffer, and what stores them."""
        buffer = np.zeros((len(results[0]), self.padded))
        for row, value in zip(buffer, results[0].values(), strict=True):
            self.results.append(f"((lanes *){self.arguments.declare(row)})[b] = {self.body.value(value)};")
        for reduction in results[1]:
            self.reduce(reduction)
        table = self.arguments.declare(
            in_lanes(np.transpose(self.addresses)) if self.addresses else np.zeros(0)
        )
        compute = self.compile(
            before=f"double **at = (double **){table} + {LANES * len(self.addresses)} * b;"
        )
        compute.keep_alive = compute.keep_alive, self.copies, list(self.requests)
        # Ranks may differ in what they read, but must all name the same vectors.
        nothing = np.zeros((2, 0), np.int64)
        requests = [
            HaloRequest(x, *np.concatenate([nothing, *self.requests.get(x, [])], axis=1))
            for x in self.region.variables.fields.values()
        ]
        stores = (
            transfer(addresses(x.array, self.places), addresses(row[: self.count]), (x, buffer))
            for x, row in zip(results[0], buffer, strict=True)
        )
        return native.chain(exchange(self.region.layout.comm, requests, self.copies), compute), native.chain(
            *stores
        )


def _sources(results: Results) -> list[Neighbour]:
    seen: dict[Atom, None] = {}
    pending = [*results[0].values(), *(reduction.value for reduction in results[1])]
    while pending:
        for atom, _ in pending.pop().sorted():
            if atom and atom not in seen:
                seen[atom] = None
                pending += atom.operands
    if any(atom.source is _TOO_FAR for atom in seen):
        raise Unsupported(_TOO_FAR)
    return [atom.source for atom in seen if isinstance(atom.source, Neighbour)]


def _reach(source: Neighbour) -> int:
    """How many cells away the unknown's owner is."""
    return max(abs(k // source.vector.layout.strides[1]) for k in source.offset)
