"""A UFL expression, at one place in a cell, as scalar arithmetic."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes as node
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from ..storage.layout import Vector
from .scalars import SELECT, ZERO, Value, apply, number, read, total


class Unsupported(Exception):
    """What no loop here can evaluate. The message names it."""


@dataclass
class Variables:
    """What may change between calls of an operation. Every other coefficient and constant is read once."""

    fields: dict[fem.Function, Vector] = field(default_factory=dict)
    numbers: set[fem.Constant] = field(default_factory=set)
    functions: set[fem.Function] = field(default_factory=set)  # of any space, which only DOLFINx reads
    # Several loops read one expression, and UFL is slow to lower it.
    lowered: Callable[[Expr], Expr] = field(default_factory=lambda: cache(lowered))

    def add(self, vector: Vector) -> Vector:
        self.fields[vector.function] = vector
        return vector

    def array(self, symbol: fem.Function | fem.Constant) -> np.ndarray:
        """This rank's values of a field, or those of some numbers, in one line."""
        return symbol.value.reshape(-1) if isinstance(symbol, fem.Constant) else self.fields[symbol].array

    def __contains__(self, terminal: object) -> bool:
        if isinstance(terminal, node.Constant):
            return terminal in self.numbers
        return terminal in self.fields or terminal in self.functions


class Scalar(NamedTuple):
    """A source that is one number for the whole loop."""

    array: np.ndarray


def _special(name: str) -> Callable[..., Any]:
    """SciPy's functions are slow to import."""
    return lambda *x: getattr(importlib.import_module("scipy.special"), name)(*x)


FUNCTIONS: dict[type, tuple[str, Any]] = {
    node.Abs: ("fabs({})", np.abs),
    node.Ln: ("log({})", np.log),
    node.Erf: ("erf({})", _special("erf")),
    node.BesselJ: ("jn({}, {})", _special("jv")),
    node.BesselY: ("yn({}, {})", _special("yv")),
    node.Power: ("pow({}, {})", np.power),
    node.Atan2: ("atan2({}, {})", np.arctan2),
    node.MinValue: ("lesser({}, {})", np.fmin),
    node.MaxValue: ("greater({}, {})", np.fmax),
    node.Conditional: (SELECT, np.where),
    node.NotCondition: ("{} == 0 ? 1.0 : 0.0", np.logical_not),
    node.AndCondition: ("{} * {} != 0 ? 1.0 : 0.0", np.logical_and),
    node.OrCondition: ("{} + {} != 0 ? 1.0 : 0.0", np.logical_or),
    **{
        kind: (f"{{}} {sign} {{}} ? 1.0 : 0.0", function)
        for kind, sign, function in (
            (node.EQ, "==", np.equal),
            (node.NE, "!=", np.not_equal),
            (node.LT, "<", np.less),
            (node.LE, "<=", np.less_equal),
            (node.GT, ">", np.greater),
            (node.GE, ">=", np.greater_equal),
        )
    },
    **{
        getattr(node, name.title()): (f"{name}({{}})", getattr(np, name))
        for name in ("sqrt", "exp", "cos", "sin", "tan", "cosh", "sinh", "tanh", "acos", "asin", "atan")
    },
}
# As fmin and fmax, which ignore a NaN. Those would be calls, and stop a loop from being vectorised.
PRELUDE = """static inline double lesser(double a, double b) { return (a < b) | (b != b) ? a : b; }
static inline double greater(double a, double b) { return (a > b) | (b != b) ? a : b; }
"""


def lowered(expression: Expr | float) -> Expr:
    """In index notation, with derivatives of terminals only."""
    return apply_derivatives(apply_algebra_lowering(ufl.as_ufl(expression)))


def rule_of(measure: ufl.Integral | ufl.Measure, cell: str) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights that FFCx would take on this kind of cell, or of facet."""
    options, shape = measure.metadata(), basix.CellType[cell]
    if measure.subdomain_id() not in ("everywhere", "otherwise") or "quadrature_degree" not in options:
        raise Unsupported("an integral over a marked part, or with no quadrature degree")
    name = options.get("quadrature_rule", "default")
    if name == "vertex":
        corners = basix.geometry(shape)
        return corners, np.full(len(corners), basix.cell.volume(shape) / len(corners))
    if name not in ("default", "GLL"):
        raise Unsupported(f"the quadrature rule {name}")
    return basix.make_quadrature(shape, options["quadrature_degree"], basix.QuadratureType[name.lower()])


def fixed_values(f: fem.Function, cells: np.ndarray, points: np.ndarray, axis: int | None) -> np.ndarray:
    """A function that never changes, or its derivative along a cell's axis, as (*cells.shape, point)."""
    element, values = f.ufl_element(), f.x.array[f.function_space.dofmap.list[cells]]
    if f.ufl_shape:
        raise Unsupported("a function with several components")
    if element.is_quadrature:
        return values[..., order_of(f.function_space, points, axis)]
    table = element.basix_element.tabulate(1, points)[0 if axis is None else 1 + axis, :, :, 0]
    if axis is None:
        return values @ table.T
    return (values - values[..., :1]) @ table.T  # so that a constant has no slope at all


def order_of(space: fem.FunctionSpace, points: np.ndarray, axis: int | None) -> np.ndarray:
    """Which unknown of a quadrature element lies at each point."""
    gaps = np.abs(points[:, None] - space.element.interpolation_points).sum(axis=2)
    if axis is not None or gaps.min(axis=1).max() > 1e-10:
        raise Unsupported("a value at quadrature points, away from them")
    return gaps.argmin(axis=1)


class Place:
    """Where an expression is evaluated. A loop gives the geometry and the fields, and this does the rest."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self._known: dict[tuple, tuple[Expr, Value]] = {}

    def field(self, f: Expr, axis: int | None) -> Value:
        """A coefficient or an argument, or its derivative along an axis of the reference cell."""
        raise NotImplementedError

    def geometry(self, kind: type) -> Any:
        """The Values of SpatialCoordinate, Jacobian or FacetNormal, in nested lists."""
        raise NotImplementedError

    def side(self, sign: str) -> "Place":
        raise Unsupported("a value on one side of a facet")

    @cached_property
    def determinant(self) -> Value:
        (a, b), (c, d) = self.geometry(node.Jacobian)
        return a * d - b * c

    @cached_property
    def inverse(self) -> list[list[Value]]:
        (a, b), (c, d) = self.geometry(node.Jacobian)
        return [[entry / self.determinant for entry in row] for row in ((d, b * -1.0), (c * -1.0, a))]

    def value(self, expression: Expr) -> Value:
        """Of a scalar that is `lowered`."""
        with np.errstate(all="ignore"):
            return self._value(expression, (), {})

    def _value(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        """One component of e, for these values of its free indices."""
        key = (id(e), component, *[indices[i] for i in e.ufl_free_indices])
        if key not in self._known:
            value = self._operator(e, component, indices) if e.ufl_operands else self._terminal(e, component)
            self._known[key] = e, value  # e is kept, so that its id stays its own
        return self._known[key][1]

    def _terminal(self, e: Expr, component: tuple[int, ...]) -> Value:
        if isinstance(e, node.Zero):
            return ZERO
        if isinstance(e, node.Identity):
            return number(float(component[0] == component[1]))
        if isinstance(e, node.ScalarValue):
            return number(float(e))
        if isinstance(e, node.Constant):
            entry = e.value[(*component, None)]
            return (
                read(("number", e.count(), *component), Scalar(entry))
                if e in self.variables
                else number(entry)
            )
        if isinstance(e, node.FormArgument):
            return self.field(self._readable(e), None)
        if isinstance(e, node.JacobianDeterminant):
            return self.determinant
        entries = self.inverse if isinstance(e, node.JacobianInverse) else self.geometry(type(e))
        for k in component:
            entries = entries[k]
        return entries  # type: ignore[return-value]

    def _readable(self, f: Expr) -> Expr:
        if f in self.variables.functions:
            raise Unsupported("a function on facets")
        return f

    def _operator(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        first, *rest = e.ufl_operands
        if isinstance(e, node.Product):  # first, since it is the commonest
            return self._value(first, (), indices) * self._value(rest[0], (), indices)
        if isinstance(e, node.Indexed):
            fixed = tuple(int(i) if isinstance(i, node.FixedIndex) else indices[i.count()] for i in rest[0])
            return self._value(first, fixed, indices)
        if isinstance(e, node.ComponentTensor):
            return self._value(
                first, (), indices | {i.count(): k for i, k in zip(rest[0], component, strict=True)}
            )
        if isinstance(e, node.ListTensor):
            return self._value(e.ufl_operands[component[0]], component[1:], indices)
        if isinstance(e, node.IndexSum):
            count = e.index().count()
            return total([self._value(first, component, indices | {count: k}) for k in range(e.dimension())])
        if isinstance(e, node.Variable | node.Conj | node.Real):
            return self._value(first, component, indices)
        if isinstance(e, node.Restricted):
            return self.side(e.side())._value(first, component, indices)
        if isinstance(e, node.Grad) and isinstance(first, node.FormArgument):
            slopes = [(axis, row[component[-1]]) for axis, row in enumerate(self.inverse)]
            return total(
                self.field(self._readable(first), axis) * slope for axis, slope in slopes if slope.terms
            )
        if isinstance(e, node.Derivative):
            raise Unsupported("a second derivative")
        return _arithmetic(
            e, [self._value(o, component if o.ufl_shape else (), indices) for o in e.ufl_operands]
        )


def _arithmetic(e: Expr, operands: list[Value]) -> Value:
    if isinstance(e, node.Sum):
        return operands[0] + operands[1]
    if isinstance(e, node.Division):
        return operands[0] / operands[1]
    if isinstance(e, node.Conditional) and not (operands[1].terms or operands[2].terms):
        return ZERO
    base, exponent = operands[0], operands[-1].fixed
    if (
        isinstance(e, node.Power)
        and base.fixed is None
        and isinstance(exponent, float)
        and 0 < abs(exponent) <= 8
    ):
        whole, part = divmod(abs(exponent), 1)
        if part in (0, 0.5):  # pow is slow, and stops a loop from being vectorised
            power = apply(*FUNCTIONS[node.Sqrt], base) if part else number(1.0)
            for _ in range(int(whole)):
                power *= base
            return power if exponent > 0 else number(1.0) / power
    if type(e) not in FUNCTIONS:
        raise Unsupported(type(e).__name__)
    return apply(*FUNCTIONS[type(e)], *operands)
