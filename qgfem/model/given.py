"""The forcing and the wall values of a layer: the problem's own, or those of its exact solution."""

from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.forms import exact, indicators

from .prescribed import Prescribed
from .problem import Problem


class Wall(NamedTuple):
    """A wall value, in the two ways that discretizations take it."""

    weak: Expr  # of q − η, for the forms
    strong: Vector  # of q, at the unknowns


class Given:
    def __init__(self, problem: Problem, prescribed: Prescribed, k: int) -> None:
        self._problem, self._prescribed = problem, prescribed
        physics, element, filter = problem.physics, problem.space.element, problem.filter
        self.filter_source: Expr | None = None  # −∇·(a∇q̄) of an exact q̄ that equals q
        if problem.exact_psi is None:
            self.q, self.F = physics.y, problem.F[k]
            resting = prescribed.field(physics.y, element, "domain")
            if isinstance(physics.eta[k], fem.Function):
                eta = Vector(resting.layout)
                eta.layout.take(physics.eta[k].x.array, eta.array)
                resting.array += eta.array
            self.wall = self.filtered_wall = Wall(physics.y, resting)
            return
        self.q = q_bar = exact.filtered_vorticity(physics, k, problem.exact_psi)
        self.wall = self.filtered_wall = self._wall(q_bar)
        if filter and filter.indicator is None and isinstance(filter.alpha, fem.Constant):
            self.q = exact.unfiltered_vorticity(q_bar, filter.alpha)
            self.wall = self._wall(self.q)
        elif filter and filter.indicator in (None, indicators.nonlinear):
            self.filter_source = self._source(q_bar, nonlinear=filter.indicator is not None)
        F = exact.forcing(physics, k, self.q, problem.exact_psi, prescribed.t)
        self.F = prescribed.field(F, problem.space.point_element, "exact.psi")

    def wall_rate(self) -> Vector | float:
        """∂q/∂t on the wall."""
        if not self._prescribed.changes(self.q):
            return 0
        return self._prescribed.field(
            ufl.diff(self.q, self._prescribed.t), self._problem.space.element, "exact.psi"
        )

    def _wall(self, q: Expr) -> Wall:
        space = self._problem.space
        strong = self._prescribed.field(q, space.element, "exact.psi")
        weak = (
            strong
            if space.wall_element == space.element
            else self._prescribed.field(q, space.wall_element, "exact.psi")
        )
        return Wall(weak.function, strong)

    def _source(self, q: Expr, nonlinear: bool) -> Expr:
        space = self._problem.space
        if nonlinear:
            size = indicators.nonlinear(q, ufl.grad(q), None)
            a = size / self._prescribed.maximum(size, space.fine_element)
            # Where ∇q vanishes the formula is 0/0, and its limit 0.
            source = ufl.conditional(ufl.gt(size, 0), exact.unfiltered_vorticity(q, 1, a) - q, 0)
        else:
            source = exact.unfiltered_vorticity(q, 1) - q
        return self._prescribed.field(source, space.point_element, "exact.psi").function
