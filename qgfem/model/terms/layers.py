"""The layers that terms are given: with the discretization's operators, or an exact solution's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem.algebra import terminals
from qgfem.errors import InputError
from qgfem.forms import Layer
from qgfem.forms.walls import share_of_speed

if TYPE_CHECKING:
    from .terms import Terms


@dataclass(eq=False, repr=False)
class BoundLayer(Layer):
    """A layer of a simulation."""

    terms: "Terms" = None  # type: ignore[assignment]

    @property
    def mesh(self) -> Any:
        """For a Constant or a Function of the term's own."""
        return self.terms.algebra.mesh


class DiscreteLayer(BoundLayer):
    def grad(self, f: Expr) -> Expr:
        f = ufl.as_ufl(f)
        if f.ufl_shape:
            return ufl.as_tensor([self.grad(component) for component in f])
        if not ufl.domain.extract_domains(f):
            return ufl.zero(2)
        if self._is_continuous:
            return ufl.grad(self._smooth(f))
        wall, n = self._on_wall(f), ufl.FacetNormal(self.mesh)
        slope = ufl.as_vector(
            [self._field(self.space.derivative(self._smooth(f), axis, self.v, wall)) for axis in (0, 1)]
        )
        walls, of_psi = self.terms.walls, any(f is layer.psi for layer in self.layers)
        if of_psi or isinstance(wall, ufl.classes.Zero):  # then it has no slope along the wall
            across = ufl.dot(slope, n)
            if of_psi and walls.slip is not None:
                across *= share_of_speed(self.terms.space, walls.slip)  # type: ignore[arg-type]
            self.terms.wall_values |= {slope[axis]: across * n[axis] for axis in (0, 1)}
        return slope

    def laplacian(self, f: Expr) -> Expr:
        key, terms = ("laplacian", f := ufl.as_ufl(f)), self.terms
        if key not in terms.made and terms.walls.zeta:
            terms.made[key] = terms.slipping_laplacian(self._smooth(f))
        elif key not in terms.made:
            of_psi = (terms.zeta_wall(j.k) for j in self.layers if j.psi is f)
            weak, strong = next(of_psi, None) or (terms.walls.laplacian(self._smooth(f), self._on_wall(f)), 0)
            terms.made[key] = self._field(-self.diffusion(f), wall=strong)
            terms.wall_values[terms.made[key]] = weak
        return terms.made[key]

    def integral(self, f: Expr) -> Expr:
        # Bare, the Constant would let float() take its present value.
        return ufl.variable(self.terms.number(f if isinstance(f, ufl.Form) else f * self.dx))

    def diffusion(self, f: Expr, a: Expr = 1, wall: Expr = None) -> ufl.Form:
        """By default f takes on the wall what the walls' own values of q, ψ and ζ give it."""
        f, a = ufl.as_ufl(f), ufl.as_ufl(a)
        if f.ufl_shape or a.ufl_shape:
            raise InputError(f"{self.terms.key}: layer.diffusion takes scalars; give f and a one value each")
        if not self._is_continuous:
            changes = any(
                t in self.terms.algebra.changing for t in terminals(a) if isinstance(t, fem.Function)
            )
            a = self._field(a * self.v * self.dx) if a.ufl_operands and changes else self._smooth(a)
        return self.space.diffusion(self._smooth(f), self.v, self._on_wall(f) if wall is None else wall, a)

    def advection(self, f: Expr) -> ufl.Form:
        return super().advection(self._smooth(ufl.as_ufl(f)))

    @property
    def _is_continuous(self) -> bool:
        return self.v.ufl_element().degree > 0

    def _field(self, form: ufl.Form, wall: Any = None) -> Expr:
        return self.terms.field(form, wall)

    def _smooth(self, f: Expr) -> Expr:
        """What the discretization can differentiate: a field in place of a derivative, and cell centres."""
        if has_type(expand_derivatives(f), ufl.classes.Grad):
            return self._field(f * self.v * self.dx)
        if self._is_continuous or not has_type(f, ufl.classes.SpatialCoordinate):
            return f
        return ufl.replace(f, {ufl.SpatialCoordinate(self.mesh): self.terms.centres})

    def _on_wall(self, f: Expr) -> Expr:
        return ufl.replace(f, self.terms.wall_values)


class ExactLayer(BoundLayer):
    """Its fields are formulas, v and dx are 1, and so a term gives its own strong form."""

    def grad(self, f: Expr) -> Expr:
        f = ufl.as_ufl(f)
        return ufl.grad(f) if ufl.domain.extract_domains(f) else ufl.zero(*f.ufl_shape, 2)

    def laplacian(self, f: Expr) -> Expr:
        result = -self.diffusion(f)
        if any(f is layer.psi for layer in self.layers):
            return result
        if self.terms.walls.slip is None:
            self._check_wall(result)
        else:
            self.terms.walls.check_slip(f, "ζ")
        return result

    def integral(self, f: Expr) -> Expr:
        terms = self.terms
        at_points = terms.prescribed.field(terms.strong(f), terms.space.point_element, "exact.psi")
        return terms.algebra.integral(at_points.function * terms.space.dx)

    def _check_wall(self, f: Expr) -> None:
        terms, largest = self.terms, np.zeros(2)
        for moment in (0.6180339, 0):
            terms.prescribed.set_time(moment)
            sizes = np.abs(terms.prescribed.values(expand_derivatives(f), terms.space.fine_element).array)
            wall = terms.algebra.layout(terms.space.fine_element).wall
            largest = np.maximum(largest, [sizes[wall].max(initial=0), sizes.max()])
        on_wall, inside = np.max(terms.algebra.comm.allgather(largest), axis=0)
        if on_wall > 1e-9 * inside:
            raise InputError(
                f"exact.psi: {terms.key} takes a Laplacian to be 0 on the wall, where this ψ gives it "
                f"{on_wall:.3g}; give a ψ that obeys that, such as a product of sines"
            )
