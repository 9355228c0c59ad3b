"""From q to q̄: the indicator's inputs, the indicator, and the Helmholtz solve."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Action, Algebra, Vector, add_multiple, chain, scale
from qgfem.errors import InputError, SolutionError

from .given import Given
from .problem import Problem

_NOISE = 100  # times the tolerance: below it a deconvolution residual is only the solver's error


class Filtering:
    """The layers are filtered one at a time, so they share the indicator's fields."""

    def __init__(self, problem: Problem, algebra: Algebra, given: Sequence[Given]) -> None:
        assert problem.filter
        self.problem, self.filter, self.algebra, self.given = problem, problem.filter, algebra, given
        self.space = problem.space

    def action(self, k: int, q: Vector, q_bar: Vector, extrapolate: bool) -> Action:
        given, wall = self.given[k], self.given[k].filtered_wall
        indicate, a = (self._indicate(k, q), self._a.function) if self.filter.indicator else (None, 1)
        form = self._helmholtz(q, a, self.problem.physics.eta[k], wall.weak)
        v = ufl.TestFunction(q.layout.space)
        if given.filter_source is not None:
            form -= given.filter_source * v * self.space.dx
        elif self.problem.exact_psi and self.filter.indicator:
            # This indicator has no closed form, so the exact solution's source uses the run's own.
            form -= self.space.diffusion(wall.strong.function, v, wall.weak, a)
        solve = self.algebra.solve(
            form, q_bar, "filter", f"layer {k + 1}", wall=wall.strong, extrapolate=extrapolate
        )
        return chain(indicate, solve)

    def _helmholtz(self, q: Vector, a: Expr, eta: Expr, wall: Expr) -> ufl.Form:
        q_bar, v = ufl.TrialFunction(q.layout.space), ufl.TestFunction(q.layout.space)
        alpha = self.filter.alpha
        return forms.filter.residual(
            self.space, q_bar=q_bar, q=q.function, alpha=alpha, a=a, eta=eta, wall=wall, v=v
        )

    @cached_property
    def _a(self) -> Vector:
        return self.algebra.field(self.space.point_element)

    @cached_property
    def _images(self) -> list[Vector]:
        """q, the two components of its gradient, and its deconvolution residual."""
        return [self.algebra.field(self.space.point_element) for _ in range(4)]

    @cached_property
    def _indicator(self) -> Expr:
        assert self.filter.indicator
        # UFL would silently take the derivative of a finite-volume field as 0, so smooth stand-ins go first.
        smooth = ufl.FunctionSpace(self.algebra.mesh.ufl_domain(), self.space.fine_element)
        q, q_x, q_y, residual = stand_ins = [ufl.Coefficient(smooth) for _ in self._images]
        value = self.filter.indicator(q, ufl.as_vector([q_x, q_y]), residual)
        if not isinstance(value, Expr | int | float) or (value := ufl.as_ufl(value)).ufl_shape != ():
            raise InputError(
                "filter.indicator: it did not return a scalar UFL expression; make it return one"
            )
        if has_type(expand_derivatives(value), ufl.classes.Grad):
            raise InputError("filter.indicator: it cannot differentiate its arguments; use grad_q")
        return ufl.replace(
            value, {s: image.function for s, image in zip(stand_ins, self._images, strict=True)}
        )

    def _indicate(self, k: int, q: Vector) -> Action:
        """a = the indicator over its maximum. Only the images that it reads are computed."""
        space, algebra, used = self.space, self.algebra, extract_coefficients(self._indicator)
        value, *gradient, residual = self._images
        q_less_eta, wall = q.function - self.problem.physics.eta[k], self.given[k].wall.weak
        v, actions = ufl.TestFunction(value.layout.space), []
        if value.function in used:
            actions.append(algebra.project(q_less_eta * v * space.dx, value, space.dx))
        for axis, image in enumerate(gradient):
            if image.function in used:
                actions.append(algebra.project(space.derivative(q_less_eta, axis, v, wall), image, space.dx))
        if residual.function in used:
            actions.append(self._deconvolve(k, q, residual))
        extremes, factor = np.zeros(2), np.zeros(1)

        def normalise() -> None:
            largest, faults = extremes.tolist()
            if faults or largest == np.inf:
                raise SolutionError(f"the indicator of layer {k + 1} is negative or not finite")
            factor[0] = 1 / largest if largest > 0 else 0

        return chain(
            *actions, algebra.map(self._indicator, self._a, extremes), normalise, scale(self._a, factor)
        )

    @cached_property
    def _remainders(self) -> list[Vector]:
        return [self.algebra.field(self.space.element) for _ in range(2)]

    def _deconvolve(self, k: int, q: Vector, residual: Vector) -> Action:
        """q − D H q = (I − H)ᴺ⁺¹ q."""
        algebra, wall, minus = self.algebra, self.given[k].wall, np.array([-1.0])
        smooth, rest = self._remainders
        first = self._helmholtz(q, 1, self.problem.physics.eta[k], wall.weak)
        actions = [
            algebra.solve(first, smooth, "filter", f"layer {k + 1}'s deconvolution", wall=wall.strong),
            add_multiple(rest, q, minus, smooth),
        ]
        if self.filter.order:
            actions += [self._filter_remainder, add_multiple(rest, rest, minus, smooth)] * self.filter.order
        sizes, keep, scratch = np.zeros((2, 2)), np.zeros(1), algebra.scratch(q.layout)
        actions += [
            algebra.map(abs(x.function), scratch, size) for x, size in zip((rest, q), sizes, strict=True)
        ]

        def drop_noise() -> None:
            keep[0] = sizes[0, 0] >= _NOISE * algebra.tolerance * sizes[1, 0]

        v = ufl.TestFunction(residual.layout.space)
        at_points = algebra.project(rest.function * v * self.space.dx, residual, self.space.dx)
        return chain(*actions, drop_noise, scale(rest, keep), at_points)

    @cached_property
    def _filter_remainder(self) -> Action:
        smooth, rest = self._remainders
        return self.algebra.solve(
            self._helmholtz(rest, 1, 0, 0), smooth, "filter", "the deconvolution", wall=0
        )
