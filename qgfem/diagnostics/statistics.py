"""Statistics, each called once for each layer, and the operations that evaluate them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl import classes as node
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from qgfem.algebra import Operation, chain, reduction, terminals
from qgfem.forms import Layer, Statistic
from qgfem.model import Ocean
from qgfem.model.terms import guards
from qgfem.model.terms.guards import TermError
from qgfem.model.terms.layers import DiscreteLayer


@dataclass(eq=False, repr=False, kw_only=True)
class ObservedLayer(DiscreteLayer):
    """A statistic may also read what the filter and the closure do."""

    indicators: list[Expr]
    viscosity_of: Callable[[Layer], Expr] | None

    def field(self, f: Expr) -> Expr:
        """f at the unknowns: its L² projection, unless it has values there."""
        f, element = expand_derivatives(ufl.as_ufl(f)), self.v.ufl_element()
        elsewhere = any(t.ufl_element() != element for t in terminals(f) if isinstance(t, ufl.Coefficient))
        geometry = [
            g for g in extract_type(f, node.GeometricQuantity) if not isinstance(g, node.SpatialCoordinate)
        ]
        if elsewhere or geometry or extract_type(f, node.Grad) or extract_type(f, node.CellAvg):
            return self.projection(f)
        return f

    @property
    def indicator(self) -> Expr:
        """a(q)."""
        if not self.indicators:
            raise TermError(
                "only a run with a filter has an indicator; give filter.kind, or leave the indicator out"
            )
        self.derived.coefficients.know(f"indicator {self.k}", self.indicators[self.k])
        return self.indicators[self.k]

    @property
    def eddy_viscosity(self) -> Expr:
        """The closure's ν."""
        if not self.viscosity_of:
            raise TermError(
                "only a closure with an eddy viscosity has one to store; give such a closure.kind"
            )
        return self.viscosity_of(self)


class Statistics:
    """By layer, `fields` has each field's vectors, `expressions` their formulas, and `numbers` the rest."""

    def __init__(self, ocean: Ocean, built_in: Mapping[str, Statistic], own: Mapping[str, Statistic]) -> None:
        self.ocean, derived = ocean, ocean.derived
        self.expressions: dict[str, list[Expr]] = {}
        self._integrals: dict[str, list[ufl.Form | None]] = {}
        self._layers = ocean.layers_of(
            ObservedLayer, indicators=ocean.indicators, viscosity_of=ocean.problem.eddy_viscosity
        )
        for name, statistic in {**built_in, **own}.items():
            with derived.calling(f"statistics[{name!r}]" if name in own else "output.extra"):
                values = self._checked([statistic.value(layer) for layer in self._layers])
                kind = (
                    self._integrals
                    if any(isinstance(x, ufl.Form | None) for x in values)
                    else self.expressions
                )
                kind[name] = [x if x is None else derived.usable(x) for x in values]
            if name in own:
                derived.user_forms.statistics[name] = values
        self.fields = {name: ocean.fields() for name in self.expressions}
        self._values = np.zeros((len(self._integrals), len(self._layers)))
        self.numbers = dict(zip(self._integrals, self._values, strict=True))
        self._updates: dict[tuple[str, ...], Operation] = {}

    def _checked(self, values: list[Any]) -> list[Any]:
        """All forms, or all fields. None and 0 stand for zero in either."""
        values = [0 if value is None else value for value in values]
        if any(isinstance(value, ufl.Form) for value in values):
            return [self.ocean.derived.checked(value, None) for value in values]
        for value in values:
            if not isinstance(value, Expr | int | float) or ufl.as_ufl(value).ufl_shape:
                raise TermError(
                    "it gave no scalar UFL expression; return one for a field, or a form for a number"
                )
            if any(isinstance(t, ufl.Argument) for t in terminals(value)):
                raise TermError("it holds the test function, which a statistic may not; leave layer.v out")
            if not extract_type(ufl.as_ufl(value), node.CellAvg):  # else its projection is checked
                guards.check_expression(ufl.as_ufl(value))
        return [layer.field(value) for layer, value in zip(self._layers, values, strict=True)]

    def update(self, *names: str) -> Operation:
        """What brings these fields up to date."""
        if names not in self._updates:
            values = {x: f for n in names for x, f in zip(self.fields[n], self.expressions[n], strict=True)}
            self._updates[names] = self.ocean.algebra.assign(values) if values else chain()
        return self._updates[names]

    @cached_property
    def integrate(self) -> Operation:
        """What brings the numbers up to date, on all ranks."""
        if not self._integrals:
            return chain()
        forms, algebra = [form for layers in self._integrals.values() for form in layers], self.ocean.algebra
        shares = algebra.integrals(forms, self._values.reshape(-1))
        return chain(shares, reduction(algebra.comm, self._values))
