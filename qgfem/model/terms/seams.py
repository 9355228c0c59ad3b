"""Forms across the seam of a periodic axis, where the coordinate and βy jump, but the ocean does not.

The state's q includes βy, as the files do. A term sees y as if it went on smoothly across the seam.
"""

from collections.abc import Callable
from functools import cache

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from qgfem.algebra import Algebra, terminals

from ..setup.problem import Problem
from .coefficients import UserCoefficients
from .guards import TermError


class Seams:
    """`y` and `planetary` are y and βy for a layer. `centres` gives the coordinates as cell values."""

    def __init__(
        self, problem: Problem, algebra: Algebra, coefficients: UserCoefficients, centres: Callable[[], Expr]
    ) -> None:
        self._know, self._names = coefficients.know, coefficients.names
        self._algebra, self._space, self._centres = algebra, problem.space, centres
        self._periodic, self._stored = algebra.layout(problem.space.element).periodic, problem.physics.y
        self.y, self.planetary = ufl.SpatialCoordinate(algebra.mesh)[1], problem.physics.y
        self._ramps: list[Expr] = []
        if self._periodic[1]:
            self._ramps = [
                ufl.variable(self.y if problem.space.degree else centres()[1]),
                ufl.variable(self.y),
            ]
            self.planetary, self.y = coefficients.number(problem.beta) * self._ramps[0], self._ramps[1]
        self.periodic_part = cache(self._periodic_part)

    def _periodic_part(self, q: Expr) -> Expr:
        """q − βy where y is periodic, and else q."""
        if not self._ramps:
            return q
        part = q - self._stored
        if self._space.degree:
            self._know(
                f"periodic {self._names[q]}", part := self._algebra.pointwise(part, self._space.element)
            )
        return part

    def continued(self, q: Expr) -> Expr:
        """A field that includes βy, without its jump."""
        return self.periodic_part(q) + self.planetary if self._ramps else q

    @property
    def correction(self) -> Expr:
        """What `continued` adds."""
        return self.planetary - self._stored if self._ramps else 0

    def split(self, f: Expr) -> tuple[Expr, Expr] | None:
        """f₀ and g such that f = f₀ + g y, or None if f is not linear in βy."""
        slope = ufl.zero()
        for ramp in self._ramps:
            if _holds(f, ramp):
                f = expand_derivatives(f)
                if not _holds(part := expand_derivatives(ufl.diff(f, ramp)), *self._ramps):
                    f, slope = ufl.replace(f, {ramp: ufl.zero()}), slope + part
                elif ramp is self._ramps[0]:
                    return None
        return f, slope

    def projection(self, f: Expr, project: Callable[[Expr], Expr]) -> Expr:
        """A field is periodic, so what grows with y is projected by parts."""
        if (parts := self.split(f)) is None:
            raise TermError(
                "q includes βy, which is not periodic, so an expression that is not linear in q would "
                "jump across the periodic boundary; "
                "use layer.q - layer.rest"
            )
        constant, slope = parts
        return (
            project(f)
            if isinstance(slope, ufl.classes.Zero)
            else project(constant) + project(slope) * self._ramps[0]
        )

    def advection(self, f: Expr, u: Expr, v: Expr, advect: Callable[[Expr], ufl.Form]) -> ufl.Form:
        """Continuous elements integrate it by parts, which holds only for a periodic f."""
        constant, slope = self.split(f) or (f, None) if self._space.degree else (f, ufl.zero())
        if isinstance(slope, ufl.classes.Zero):
            return advect(f)
        if slope is None or any(
            isinstance(t, ufl.Coefficient | ufl.SpatialCoordinate) for t in terminals(slope)
        ):
            return ufl.dot(u, ufl.grad(f)) * v * self._space.dx
        form = slope * u[1] * v * self._space.dx
        return form + advect(constant) if ufl.domain.extract_domains(constant) else form

    def unwrapped(self, form: ufl.Form) -> ufl.Form:
        """On a face of the seam, each of the two cells takes the other to lie beside itself."""
        if self._space.degree or not any(self._periodic):
            return form
        x, centres = ufl.SpatialCoordinate(self._algebra.mesh), self._centres()
        places = {x, *(centres[axis] for axis in (0, 1) if self._periodic[axis])}
        integrals = []
        for integral in form.integrals():
            if integral.integral_type() == "interior_facet":
                integrand = expand_derivatives(integral.integrand())
                if places & set(terminals(integrand)):
                    integral = integral.reconstruct(self._beside(integrand, x, centres))
            integrals.append(integral)
        return ufl.Form(integrals)

    def _beside(self, integrand: Expr, x: Expr, centres: Expr) -> Expr:
        """The "+" cell of the seam is at the upper end of the axis, and gives the face its coordinates."""
        grid = self._algebra.structured_grid
        assert grid
        integrand = apply_restrictions(integrand, {self._algebra.mesh.ufl_domain(): "+"})
        shifts = [
            ufl.conditional(ufl.gt(c("+"), c("-")), float(edges[-1] - edges[0]), 0) if periodic else 0
            for c, edges, periodic in zip(centres, (grid.x, grid.y), self._periodic, strict=True)
        ]
        upper = {c("-"): c("-") + shift for c, shift in zip(centres, shifts, strict=True)}
        lower = {c("+"): c("+") - shift for c, shift in zip(centres, shifts, strict=True)}
        lower |= {x(side): x(side) - ufl.as_vector(shifts) for side in "+-"}
        tests = [t for t in terminals(integrand) if isinstance(t, ufl.Argument) and t.number() == 0]
        if not tests:
            return ufl.replace(integrand, upper)
        return sum(
            ufl.replace(integrand, moved | {tests[0](other): ufl.zero()})
            for moved, other in ((upper, "-"), (lower, "+"))
        )


def _holds(f: Expr, *variables: Expr) -> bool:
    labels = {variable.label() for variable in variables}
    return any(e in labels for e in unique_pre_traversal(ufl.as_ufl(f)) if isinstance(e, ufl.classes.Label))
