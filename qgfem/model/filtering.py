"""From q to q̄, or from ψ to ψ̄: the indicator's inputs, the indicator, and the Helmholtz solve."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Equation, Operation, Vector, add_multiple, chain, copy, scale
from qgfem.errors import IndicatorError, InputError

from .terms import guards

if TYPE_CHECKING:
    from .ocean import Ocean

_NOISE = 100  # times the tolerance: below it a deconvolution residual is only the solver's error
_KEY = "filter.indicator"


class Filtering:
    """The layers are filtered one at a time, so they share the indicator's fields."""

    def __init__(self, ocean: "Ocean", extrapolate: bool) -> None:
        assert ocean.problem.filter
        self.ocean, self.filter, self.extrapolate = ocean, ocean.problem.filter, extrapolate
        self.algebra, self.space = ocean.algebra, ocean.space
        self._indications: dict[int, Operation] = {}

    def operation(self, k: int) -> Operation:
        ocean, given, v = self.ocean, self.ocean.given[k], self.ocean.test
        if self.filter.indicator:
            self._indications[k] = self._indicate(k)
        a = self._a.function if self.filter.indicator else 1
        strong: Vector | float
        if self.filter.on == "q":
            weak, strong = given.filtered_wall
            x, form = ocean.q_bar[k], self._helmholtz(ocean.stepped[k], a, ocean.physics.eta[k], weak)
        else:
            weak, strong = ocean.walls.psi[k], 0
            x, form = ocean.psi[k], self._helmholtz(ocean.unfiltered_psi[k], a, 0, weak)
        if given.filter_source is not None:
            form -= given.filter_source * v * self.space.dx
        elif given.unchanged_by_filter is not None:
            form -= self.space.diffusion(given.unchanged_by_filter, v, weak, a)
        equation = Equation(form, x, "filter", f"layer {k + 1}", strong, extrapolate=self.extrapolate)
        return chain(self._indications.get(k), self.algebra.solve(equation))

    def own_indicator(self, k: int) -> tuple[Expr, Operation | None]:
        """Layer k's a(q), and what brings it up to date."""
        if not self.filter.indicator:
            return 1, None
        a = self.algebra.field(self.space.point_element)
        self.ocean.held.know(f"indicator {k}", a.function)
        return a.function, chain(self._indications[k], copy(a, self._a))

    def _helmholtz(self, q: Vector, a: Expr, eta: Expr, wall: Expr) -> ufl.Form:
        q_bar, v, alpha = self.ocean.trial, self.ocean.test, self.filter.alpha
        return forms.filter.residual(
            self.space, q_bar=q_bar, q=q.function, alpha=alpha, a=a, eta=eta, wall=wall, v=v
        )

    @cached_property
    def _a(self) -> Vector:
        return self.algebra.field(self.space.point_element)

    @cached_property
    def _arguments(self) -> list[ufl.Coefficient]:
        """Stand-ins for q, the two components of its gradient, and its deconvolution residual."""
        space = ufl.FunctionSpace(self.algebra.mesh.ufl_domain(), self.space.fine_element)
        stand_ins = [ufl.Coefficient(space) for _ in range(4)]
        for k, stand_in in enumerate(stand_ins):
            self.ocean.held.know(f"argument {k}", stand_in)
        return stand_ins

    @cached_property
    def _indicator(self) -> Expr:
        assert self.filter.indicator
        q, q_x, q_y, residual = self._arguments
        with guards.strictly():
            value = guards.call(_KEY, self.filter.indicator, q, ufl.as_vector([q_x, q_y]), residual)
            if not isinstance(value, Expr | int | float) or (value := ufl.as_ufl(value)).ufl_shape != ():
                raise InputError(f"{_KEY}: it did not return a scalar UFL expression; make it return one")
            if has_type(expand_derivatives(value), ufl.classes.Grad):
                raise InputError(f"{_KEY}: it cannot differentiate its arguments; use grad_q")
        if self.filter.is_own:
            self.ocean.terms.indicator = self.ocean.terms.record(_KEY, [value])
        return self.ocean.held.adopt(value, _KEY, at_points=True)

    def _indicate(self, k: int) -> Operation:
        """a = the indicator over its maximum. Only the arguments that it reads are computed."""
        space, algebra, ocean = self.space, self.algebra, self.ocean
        q_less_eta, v = (
            ocean.stepped[k].function - ocean.physics.eta[k],
            ufl.TestFunction(self._a.layout.space),
        )
        used, deconvolve = extract_coefficients(self._indicator), None
        value, *gradient, residual = self._arguments
        images = {value: q_less_eta * v * space.dx}
        for axis, slope in enumerate(gradient):
            images[slope] = space.derivative(q_less_eta, axis, v, ocean.given[k].wall.weak)
        if residual in used:
            deconvolve = self._deconvolve(k, self._remainders[1])
            images[residual] = self._remainders[1].function * v * space.dx
        fields = {name: algebra.project(form, space.dx) for name, form in images.items() if name in used}
        extremes, factor = np.zeros(2), np.zeros(1)

        def normalise() -> None:
            largest, faults = extremes.tolist()
            if faults or largest == np.inf:
                raise IndicatorError(f"the indicator of layer {k + 1} is negative or not finite")
            factor[0] = 1 / largest if largest > 0 else 0

        evaluate = algebra.map(ufl.replace(self._indicator, fields), self._a, extremes)
        return chain(deconvolve, evaluate, normalise, scale(self._a, factor))

    @cached_property
    def _remainders(self) -> list[Vector]:
        return [self.algebra.field(self.space.element) for _ in range(2)]

    def _deconvolve(self, k: int, rest: Vector) -> Operation:
        """rest = q − D H q = (I − H)ᴺ⁺¹ q."""
        algebra, q, wall, minus = (
            self.algebra,
            self.ocean.stepped[k],
            self.ocean.given[k].wall,
            np.array([-1.0]),
        )
        smooth = self._remainders[0]
        first = self._helmholtz(q, 1, self.ocean.physics.eta[k], wall.weak)
        operations = [
            algebra.solve(Equation(first, smooth, "filter", f"layer {k + 1}'s deconvolution", wall.strong)),
            add_multiple(rest, q, minus, smooth),
        ]
        if self.filter.order:
            operations += [
                self._filter_remainder,
                add_multiple(rest, rest, minus, smooth),
            ] * self.filter.order
        sizes, keep, scratch = np.zeros((2, 2)), np.zeros(1), algebra.scratch(q.layout)
        operations += [
            algebra.map(abs(x.function), scratch, size) for x, size in zip((rest, q), sizes, strict=True)
        ]

        def drop_noise() -> None:
            keep[0] = sizes[0, 0] >= _NOISE * algebra.tolerance * sizes[1, 0]

        return chain(*operations, drop_noise, scale(rest, keep))

    @cached_property
    def _filter_remainder(self) -> Operation:
        smooth, rest = self._remainders
        return self.algebra.solve(
            Equation(self._helmholtz(rest, 1, 0, 0), smooth, "filter", "the deconvolution", 0)
        )
