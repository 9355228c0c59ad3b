"""The wall values of a layer that are known beforehand: the paper's, or those of an exact solution."""

from functools import cached_property
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.forms import exact, indicators

from ..setup.prescribed import Prescribed
from ..setup.problem import Problem


class Wall(NamedTuple):
    """A wall value, in the two ways that discretizations take it."""

    weak: Expr  # of q − η, for the forms
    strong: Vector  # of q, at the unknowns


class BoundaryData:
    def __init__(self, problem: Problem, prescribed: Prescribed, k: int) -> None:
        self._problem, self._prescribed, self._k = problem, prescribed, k
        physics, element, filter = problem.physics, problem.space.element, problem.filter
        # An exact field stays as it is through the filter, if that has a source: −∇·(a∇q̄) in closed form,
        # or where there is none, the run's own operator on the exact field.
        self.filter_source: Expr | None = None
        self.unchanged_by_filter: Expr | None = None
        psi = problem.exact_psi
        self.q = self.q_bar = q_bar = exact.filtered_vorticity(physics, k, psi) if psi else physics.y
        self.is_exact = psi is not None and problem.slip is None  # on the wall
        if psi is None or not self.is_exact:
            resting = prescribed.field(physics.y + physics.eta[k], element, "domain")
            self.wall = self.filtered_wall = Wall(physics.y, resting)
            return
        self.wall = self.filtered_wall = self._wall(q_bar)
        if filter is None:
            return
        if filter.on == "psi":
            self.unchanged_by_filter = prescribed.field(psi[k], element, "exact.psi").function
        elif filter.indicator is None and isinstance(filter.alpha, fem.Constant):
            self.q = exact.unfiltered_vorticity(q_bar, filter.alpha)
            self.wall = self._wall(self.q)
        elif filter.indicator in (None, indicators.nonlinear):
            self.filter_source = self._source(q_bar, nonlinear=filter.indicator is not None)
        else:
            self.unchanged_by_filter = self.wall.strong.function

    @cached_property
    def zeta_wall(self) -> Wall | None:
        """Δψ on the wall, where that is not 0."""
        psi = self._problem.exact_psi
        return self._wall(ufl.div(ufl.grad(psi[self._k]))) if psi else None

    def wall_rate(self) -> Vector | float:
        """∂q/∂t on the wall."""
        if not (self.is_exact and self._prescribed.changes(self.q)):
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
