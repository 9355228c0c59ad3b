"""Which loop applies a form, and what stands in where none can."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from ufl import classes as node
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from ..codegen.cells import Batches
from ..codegen.integrands import Unsupported, Variables, lowered, rule_of
from ..codegen.loops import Reduction
from ..codegen.nodes import Nodes
from ..codegen.volumes import Inlined, Region, Results, over_cells
from ..jit import native
from ..jit.native import Operation
from ..storage.exchange import clear
from ..storage.layout import DofLayout, Vector
from .assembly import Assembled, split_nodal

_WITHIN = {"cell", "vertex"}  # the integrals that read no other cell


class NodalReduction(NamedTuple):
    """The sum of an expression over some nodes, or its largest value there, which is at least 0."""

    expression: Expr
    out: np.ndarray  # whose first place gets it
    largest: bool = False


class Applier:
    """`main_layout` is the layout of the unknowns, and `report` is told what is assembled instead, and why.

    Only the loop over cell values takes `inlined` fields, and it raises Unsupported if it cannot.
    """

    def __init__(self, main_layout: DofLayout, variables: Variables, report: Callable[[str], None]) -> None:
        self.main_layout, self.variables, self.report = main_layout, variables, report
        self.inlines = not main_layout.continuous
        self._batches: dict[str, Batches] = {}
        self._solved: dict[frozenset[Expr], defaultdict] = {}  # every stage inlines the same tendency

    def assemble(self, forms: Mapping[Vector, ufl.Form], inlined: Inlined) -> Operation:
        """Each linear form, or the diagonal of each bilinear one, into its vector. All share a layout."""
        try:
            return self._assemble(forms, inlined)
        except Unsupported as cause:
            if inlined or any(len(form.arguments()) == 2 for form in forms.values()):
                raise
            self.report(f"a term has {cause}, so it alone")
        operations: list[Operation] = []
        for out, form in forms.items():
            applied = [i for i in form.integrals() if self._applies(out, ufl.Form([i]))]
            rest = ufl.Form([i for i in form.integrals() if not any(i is other for other in applied)])
            operations.append(self._assemble({out: ufl.Form(applied)}, {}))
            if rest.integrals():
                operations.append(Assembled(rest, self.variables.fields).adding_to(out))
        return native.chain(*operations)

    def _applies(self, out: Vector, form: ufl.Form) -> bool:
        try:
            self._assemble({out: form}, {})
        except Unsupported:
            return False
        return True

    def _assemble(self, forms: Mapping[Vector, ufl.Form], inlined: Inlined) -> Operation:
        empty = [clear(out.array) for out, form in forms.items() if not form.integrals()]
        if not (forms := {out: form for out, form in forms.items() if form.integrals()}):
            return native.chain(*empty)
        layout, first = next(iter(forms)).layout, next(iter(forms.values())).integrals()[0]
        if layout is self.main_layout and self.inlines:
            operation = self._over_cells(
                forms.values(), inlined, lambda r: ({x: r.row(f) for x, f in forms.items()}, [])
            )
        elif inlined:
            raise Unsupported("a derived field away from the cell values")
        elif any(form.integrals_by_type("vertex") for form in forms.values()):
            nodes, parts = Nodes(layout, self.variables), {x: split_nodal(f) for x, f in forms.items()}
            others = {x: rest for x, (_, rest) in parts.items() if rest.integrals()}
            sums = {x: nodes.of(f) + nodes.stored(x) * float(x in others) for x, (f, _) in parts.items()}
            operation = native.chain(self._assemble(others, {}), nodes.store(sums))
        elif all(is_nodal(form, layout) for form in forms.values()):
            nodes, mass = Nodes(layout, self.variables), Vector(layout)
            self._batch(first).assemble({mass: ufl.TestFunction(layout.space) * _measure(first)})()
            integrands = {out: sum(i.integrand() for i in form.integrals()) for out, form in forms.items()}
            operation = nodes.store(
                {out: nodes.of(f) * nodes.weight(mass.array) for out, f in integrands.items()}
            )
        else:
            operation = self._batch(first).assemble(forms)
        return native.chain(operation, *empty)

    def assign(self, values: Mapping[Vector, Expr], inlined: Inlined) -> Operation:
        """Point by point, and all at once."""
        if inlined:
            return self._over_cells(
                [], inlined, lambda r: ({x: r.at_centre(f) for x, f in values.items()}, [])
            )
        nodes = Nodes(next(iter(values)).layout, self.variables)
        return nodes.store({out: nodes.of(expression) for out, expression in values.items()})

    def reduce(self, layout: DofLayout, reductions: Sequence[NodalReduction]) -> Operation:
        nodes = Nodes(layout, self.variables)
        return nodes.store({}, [Reduction(nodes.of(f), out, largest) for f, out, largest in reductions])

    def integrate(self, forms: Sequence[ufl.Form], outs: Sequence[np.ndarray], inlined: Inlined) -> Operation:
        """This rank's share of each functional."""
        pairs = list(zip(forms, outs, strict=True))
        try:
            if self.inlines:
                return self._over_cells(
                    forms, inlined, lambda r: ({}, [Reduction(r.row(f), x) for f, x in pairs])
                )
            batches = self._batch(forms[0].integrals()[0])
            return batches.reduce([Reduction(batches.integrand(form), out) for form, out in pairs], forms)
        except Unsupported as cause:
            if inlined:
                raise
            self.report(f"a term has {cause}, so it alone")
        return native.chain(
            *(Assembled(form, self.variables.fields).summing_into(out) for form, out in pairs)
        )

    def maximise(
        self, expressions: Sequence[Expr], dx: ufl.Measure, out: np.ndarray, inlined: Inlined
    ) -> Operation:
        """The largest value of each at this rank's quadrature points."""

        def reductions(evaluate: Callable) -> list[Reduction]:
            return [Reduction(evaluate(e), out[k:], largest=True) for k, e in enumerate(expressions)]

        if self.inlines:
            return self._over_cells([], inlined, lambda region: ({}, reductions(region.at_centre)))
        return self._batch(dx).reduce(reductions(self._batch(dx).at_points), expressions)

    def _batch(self, measure: ufl.Integral | ufl.Measure) -> Batches:
        if (key := repr(measure.metadata())) not in self._batches:
            self._batches[key] = Batches(self.main_layout, measure, self.variables)
        return self._batches[key]

    def _over_cells(
        self, forms: Iterable[ufl.Form], inlined: Inlined, compute: Callable[[Region], Results]
    ) -> Operation:
        kinds = {i.integral_type() for form in forms for i in form.integrals()}
        spreads = any(
            f.ufl_element().degree or any(i.integral_type() not in _WITHIN for i in linear.integrals())
            for f, (_, linear) in inlined.items()
        )
        width = int(bool(kinds - _WITHIN) or spreads)
        solved = self._solved.setdefault(frozenset(inlined), defaultdict(dict))
        return over_cells(self.main_layout, self.variables, inlined, compute, width, solved)


def is_nodal(form: ufl.Form, layout: DofLayout) -> bool:
    """Whether each row of the form holds only values at the row's own node, which is a quadrature point."""
    nodes, cell = layout.space.element.interpolation_points, layout.space.mesh.ufl_cell().cellname
    for integral in form.integrals():
        if integral.integral_type() != "cell" or integral.metadata() != form.integrals()[0].metadata():
            return False
        points = rule_of(integral, cell)[0]
        apart = np.abs(points[:, None] - nodes).sum(axis=2).min(axis=1).max()
        integrand = lowered(integral.integrand())
        if len(points) != len(nodes) or apart > 1e-10 or has_type(integrand, node.Grad):
            return False
        geometry = ufl.algorithms.extract_type(integrand, node.GeometricQuantity)
        if not all(isinstance(g, node.SpatialCoordinate) for g in geometry):
            return False
        if layout.continuous and layout.jumps_at_seam(integrand):
            return False
        if any(f.ufl_element() != layout.space.ufl_element() for f in extract_coefficients(integrand)):
            return False
    return True


def _measure(integral: ufl.Integral) -> ufl.Measure:
    return ufl.Measure("dx", integral.ufl_domain(), metadata=integral.metadata())
