"""Statistics, each called once for each layer, and the operations that evaluate them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem.algebra import Operation, chain, reduction, terminals
from qgfem.errors import InputError
from qgfem.forms import Statistic
from qgfem.model.ocean import Ocean
from qgfem.model.terms import guards
from qgfem.model.terms.layers import DiscreteLayer


class ObservedLayer(DiscreteLayer):
    """A statistic may also read what the filter and the closure do."""

    statistics: "Statistics"

    def field(self, f: Expr) -> Expr:
        """f at the unknowns: its L² projection, unless it has values there."""
        f, element = expand_derivatives(ufl.as_ufl(f)), self.v.ufl_element()
        elsewhere = any(
            t.ufl_element() != element for t in terminals(f) if isinstance(t, ufl.Coefficient)
        ) or has_type(f, ufl.classes.Grad)
        return self._field(f * self.v * self.dx) if elsewhere else f

    @cached_property
    def indicator(self) -> Expr:
        """a(q)."""
        if not (filtering := self.statistics.ocean.filtering):
            raise InputError(f"{self.terms.key}: there is no indicator without a filter; give filter.kind")
        a, update = filtering.own_indicator(self.k)
        self.statistics.preparations.append(update)
        return a

    @property
    def eddy_viscosity(self) -> Expr:
        """The closure's ν."""
        if not (viscosity := self.statistics.ocean.problem.eddy_viscosity):
            raise InputError(f"{self.terms.key}: there is no viscosity without a closure; give closure.kind")
        return viscosity(self)


class Statistics:
    """`fields` has each field's vectors, and `numbers` each number's values, by layer.

    `records` has the fingerprints of the user's `own`.
    """

    def __init__(self, ocean: Ocean, built_in: Mapping[str, Statistic], own: Mapping[str, Statistic]) -> None:
        self.ocean, terms = ocean, ocean.terms
        self.preparations: list[Operation | None] = []
        self.records: dict[str, str] = {}
        self._expressions: dict[str, list[Expr]] = {}
        self._integrals: dict[str, list[ufl.Form | None]] = {}
        self._layers = terms.layers(ObservedLayer)
        for layer in self._layers:
            layer.statistics = self
        for name, statistic in {**built_in, **own}.items():
            terms.key = key = f"statistics[{name!r}]" if name in own else "output.extra"
            with guards.strictly():
                values = self._checked(key, [guards.call(key, statistic.value, x) for x in self._layers])
            if name in own:
                self.records[name] = terms.record(key, values)
            kind = (
                self._integrals if any(isinstance(x, ufl.Form | None) for x in values) else self._expressions
            )
            kind[name] = [x if x is None else ocean.held.adopt(x, key) for x in values]
        self.fields = {name: ocean.fields() for name in self._expressions}
        self._values = np.zeros((len(self._integrals), len(self._layers)))
        self.numbers = dict(zip(self._integrals, self._values, strict=True))
        self._updates: dict[tuple[str, ...], Operation] = {}

    def _checked(self, key: str, values: list) -> list:
        """All forms, or all fields. None and 0 stand for zero in either."""
        values = [0 if value is None else value for value in values]
        if any(isinstance(value, ufl.Form) for value in values):
            return [self.ocean.terms.checked(value, rank=0) for value in values]
        for value in values:
            if not isinstance(value, Expr | int | float) or ufl.as_ufl(value).ufl_shape:
                raise InputError(f"{key}: it gave no scalar UFL expression; give one, or a form for a number")
            if any(isinstance(t, ufl.Argument) for t in terminals(value)):
                raise InputError(f"{key}: it holds the test function; leave layer.v out")
            guards.refuse_false_derivatives(ufl.as_ufl(value), key)
        return [layer.field(value) for layer, value in zip(self._layers, values, strict=True)]

    def update(self, *names: str) -> Operation:
        """What brings these fields up to date."""
        if names not in self._updates:
            values = {x: f for n in names for x, f in zip(self.fields[n], self._expressions[n], strict=True)}
            self._updates[names] = chain(
                *self.preparations, self.ocean.algebra.assign(values) if values else None
            )
        return self._updates[names]

    @cached_property
    def integrate(self) -> Operation:
        """What brings the numbers up to date, on all ranks."""
        if not self._integrals:
            return chain()
        forms, algebra = [form for layers in self._integrals.values() for form in layers], self.ocean.algebra
        shares = algebra.integrals(forms, self._values.reshape(-1))
        return chain(*self.preparations, shares, reduction(algebra.comm, self._values))
