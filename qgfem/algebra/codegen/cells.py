"""Cell integrals on any mesh, a batch of cells at a time, with one cell in each lane of a vector register.

Gather the unknowns, take values and derivatives to the quadrature points, evaluate the integrand there, and
go back by the transposes (Kronbichler and Kormann, 2012).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import classes as node
from ufl.core.expr import Expr

from ..jit import native
from ..jit.native import Operation
from ..storage.exchange import HaloRequest, addresses, clear, exchange
from ..storage.layout import DofLayout, Vector
from .contractions import Basis, Contractions, basis_of, by_lines, is_identity
from .integrands import Place, Unsupported, Variables, fixed_values, rule_of
from .lanes import LANES, LaneKernel, in_lanes, padded
from .loops import Reduction
from .scalars import ZERO, Value, number, read

type Slots = tuple[int | None, ...]  # for each argument: its value, or its derivative along an axis


class Interpolated(NamedTuple):
    vector: Vector
    axis: int | None


class Batches:
    """A rank's own cells and one quadrature rule. Arrays are (cell, point)."""

    def __init__(self, layout: DofLayout, measure: ufl.Integral | ufl.Measure, variables: Variables) -> None:
        self.mesh, self.variables, self.structured = (
            layout.space.mesh,
            variables,
            layout.structured_grid is not None,
        )
        self.rule = measure.metadata()
        points, weights = rule_of(measure, self.mesh.ufl_cell().cellname)
        order = by_lines(points)
        self.points, self.weights = points[order], weights[order]
        self.count = self.mesh.topology.index_map(2).size_local
        original = self.mesh.topology.original_cell_index[: self.count]
        cells = np.argsort(original) if self.structured else np.arange(self.count)
        self.cells = padded(cells)

    @cached_property
    def _geometry(self) -> tuple[np.ndarray, np.ndarray]:
        corners = self.mesh.geometry.x[self.mesh.geometry.dofmaps[0][self.cells], :2]
        shapes = (
            self.mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, self.points)[..., 0]
        )
        jacobian = np.einsum("cvi,jpv->ijcp", corners - corners[:, :1], shapes[1:])
        jacobian[np.abs(jacobian) < 1e-13 * np.abs(jacobian).max(axis=(0, 1))] = 0
        return np.einsum("cvi,pv->icp", corners, shapes[0]), jacobian

    @cached_property
    def metric(self) -> dict[type, Any]:
        x, ((a, b), (c, d)) = self._geometry
        count = iter(range(10))

        def held(array: np.ndarray) -> Value:
            """A general mesh's metric is read, since as a weight it would multiply into many arrays."""
            value = number(array)
            vary = isinstance(value.fixed, np.ndarray) and not self.structured
            return read(("metric", next(count)), value.fixed) if vary else value

        det = a * d - b * c
        return {
            node.SpatialCoordinate: [number(axis) for axis in x],
            node.Jacobian: [[number(a), number(b)], [number(c), number(d)]],
            node.JacobianInverse: [[held(entry / det) for entry in row] for row in ((d, -b), (-c, a))],
            node.CellVolume: number((np.abs(det) @ self.weights)[:, None]),
            ufl.Measure: held(np.abs(det)),
        }

    def integrand(self, form: ufl.Form, slots: Slots = ()) -> Value:
        """Times the area, but not the quadrature weight."""
        if any(i.integral_type() != "cell" or i.metadata() != self.rule for i in form.integrals()):
            raise Unsupported("an integral over facets, or with another quadrature rule")
        for integral in form.integrals():
            rule_of(integral, "interval")
        return self.at_points(sum(i.integrand() for i in form.integrals()), slots) * self.metric[ufl.Measure]

    def at_points(self, expression: Expr, slots: Slots = ()) -> Value:
        return _Points(self, slots).value(self.variables.lowered(expression))

    def assemble(self, forms: Mapping[Vector, ufl.Form]) -> Operation:
        """Each linear form, or the diagonal of each bilinear one, into its vector."""
        kernel = _Kernel(self)
        for out, form in forms.items():
            axes = basis_of(out.layout.space, self.points).tables
            parts = {
                slots: self.integrand(form, slots) for slots in product(axes, repeat=len(form.arguments()))
            }
            kernel.scatter(out, {slots: value for slots, value in parts.items() if value.terms})
        sums = self.share(list(forms), add_back=True)
        return native.chain(
            kernel.fetch(forms.values()), *(clear(out.memory) for out in forms), kernel.call(), sums
        )

    def reduce(self, reductions: Sequence[Reduction], of: Sequence[Any]) -> Operation:
        """`of` are the forms or expressions that they came from."""
        kernel = _Kernel(self)
        for reduction in reductions:
            kernel.reduce(reduction, f"{kernel.arguments.declare(self.weights)}[p]")
        return native.chain(kernel.fetch(of), kernel.call())

    def share(self, vectors: Sequence[Vector], add_back: bool = False) -> Operation | None:
        if self.mesh.comm.size == 1:
            return None
        requests = []
        for x in vectors:
            dofs = np.unique(x.layout.space.dofmap.list[: self.count])
            ghosts = dofs[x.layout.slots[dofs] >= x.layout.size]
            requests.append(
                HaloRequest(x, x.layout.index[ghosts], addresses(x.memory, x.layout.slots[ghosts]))
            )
        return exchange(self.mesh.comm, requests, None, add_back)


class _Points(Place):
    """All quadrature points at once. Of each argument one slot is 1, and the others are 0."""

    def __init__(self, batches: Batches, slots: Slots) -> None:
        super().__init__(batches.variables)
        self.batches, self.slots, self.inverse = batches, slots, batches.metric[node.JacobianInverse]

    def geometry(self, kind: type) -> Any:
        if kind not in self.batches.metric:
            raise Unsupported(kind.__name__)
        return self.batches.metric[kind]

    def field(self, f: Expr, axis: int | None) -> Value:
        if isinstance(f, node.Argument):
            return number(1.0) if self.slots[f.number()] == axis else ZERO
        if f not in self.variables:
            return number(fixed_values(f, self.batches.cells, self.batches.points, axis))
        vector = self.variables.fields[f]
        if axis not in basis_of(vector.layout.space, self.batches.points).tables:
            raise Unsupported("a derivative of values at quadrature points")
        return read(("field", vector.serial, -1 if axis is None else axis), Interpolated(vector, axis))


class _Kernel(LaneKernel):
    def __init__(self, batches: Batches) -> None:
        super().__init__(batches.count)
        self.batches, self.contractions = batches, Contractions()
        self._indices: dict[DofLayout, tuple[str, Basis]] = {}
        self._gathered: dict[Vector, str] = {}
        self._scatters: list[tuple[Vector, list[tuple[str, Slots]]]] = []

    def _index(self, layout: DofLayout) -> tuple[str, Basis]:
        if layout not in self._indices:
            basis = basis_of(layout.space, self.batches.points)
            slots = layout.slots[layout.space.dofmap.list[self.batches.cells][:, basis.order]]
            name = self.arguments.declare(in_lanes(slots).astype(np.int32), "int32_t *")
            self._indices[layout] = f"({name} + LANES * ({len(basis.order)} * b + k))", basis
        return self._indices[layout]

    def read(self, source: Any) -> str:
        index, basis = self._index(source.vector.layout)
        if source.vector not in self._gathered:
            x = self.arguments.declare(source.vector.memory)
            name = self._gathered[source.vector] = self.contractions.array(len(basis.order))
            values = ", ".join(f"{x}[{index}[{lane}]]" for lane in range(LANES))
            self.contractions.statements.append(_each(len(basis.order), f"{name}[k] = (lanes){{{values}}};"))
        return self.contractions.forward(self._gathered[source.vector], *basis.tables[source.axis]) + "[p]"

    def scatter(self, out: Vector, parts: Mapping[Slots, Value]) -> None:
        arrays = [(self.contractions.array(len(self.batches.points)), slots) for slots in parts]
        for (name, _), value in zip(arrays, parts.values(), strict=True):
            self.results.append(f"{name}[p] = {self.body.value(value)};")
        if arrays:
            self._scatters.append((out, arrays))

    def _go_back(self, out: Vector, arrays: list[tuple[str, Slots]]) -> None:
        (index, basis), weights = self._index(out.layout), self.batches.weights
        weights = weights.reshape(len(basis.tables[None][1]), -1)
        by_axis = weights.sum(axis=0), weights.sum(axis=1) / weights.sum()
        # Where the nodes are the points, the weights come last, and a value needs no contraction at all.
        collocated = all(map(is_identity, basis.tables[None]))
        parts = []
        for name, slots in arrays:
            matrices = [np.prod([basis.tables[slot][axis] for slot in slots], axis=0).T for axis in (0, 1)]
            x, y = (m * w / (w[:, None] if collocated else 1) for m, w in zip(matrices, by_axis, strict=True))
            parts.append((name, x, y))
        result, target = self.contractions.total(parts), self.arguments.declare(out.memory)
        scale = f"{self.arguments.declare(self.batches.weights)}[k] * " * collocated
        adds = " ".join(f"{target}[{index}[{lane}]] += sum[{lane}];" for lane in range(LANES))
        self.contractions.statements.append(
            _each(len(basis.order), f"{{ const lanes sum = {scale}real * {result}[k]; {adds} }}")
        )

    def fetch(self, of: Any) -> Operation | None:
        """Ranks may differ in what they read, so the forms say what is exchanged."""
        fields = self.batches.variables.fields
        used = {fields[f] for each in of for f in ufl.algorithms.extract_coefficients(each) if f in fields}
        return self.batches.share(sorted(used, key=lambda x: x.serial))

    def call(self) -> Operation:
        before, self.contractions.statements = "\n".join(self.contractions.statements), []
        for out, arrays in self._scatters:
            self._go_back(out, arrays)
        after = "\n".join(self.contractions.statements)
        return self.compile(len(self.batches.points), before, after, self.contractions.prelude)


def _each(count: int, statement: str) -> str:
    """Loops stay rolled: unrolled, a batch would not fit the processor's cache of instructions."""
    return f'_Pragma("GCC unroll 1") for (int k = 0; k < {count}; k++) {statement}'
