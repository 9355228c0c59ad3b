"""The layer that a term is given: the discretization's operators, on the model's own fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem.algebra import terminals
from qgfem.forms import Layer

from ..boundaries.data import WallValue
from ..boundaries.walls import Walls
from ..parameters import Parameters
from .derived import DerivedFields, rows
from .guards import TermError


@dataclass(eq=False, repr=False, kw_only=True)
class BoundLayer(Layer):
    """A layer of a simulation."""

    derived: DerivedFields
    parameters: Parameters

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh, on which a term can make a Constant or a Function of its own."""
        return self.derived.algebra.mesh

    def parameter(self, name: str, default: Any = None, field: bool = False) -> Expr:
        symbol = self.parameters.named(name, default, field)
        if field:
            self.derived.smooth_data.add(symbol)
        self.derived.coefficients.know(f"parameter {name} {symbol.ufl_shape} {field}", symbol)
        return symbol


def joined[T: Layer](layers: Sequence[T]) -> Sequence[T]:
    """Each now knows the others."""
    for layer in layers:
        layer.layers = layers
    return layers


@dataclass(eq=False, repr=False, kw_only=True)
class DiscreteLayer(BoundLayer):
    walls: Walls

    def grad(self, f: Expr) -> Expr:
        f = ufl.as_ufl(f)
        if f.ufl_shape:
            return ufl.as_tensor([self.grad(row) for row in rows(f)])
        if not ufl.domain.extract_domains(f):
            return ufl.zero(2)
        if self._is_continuous:
            return ufl.grad(self._smooth(f))
        wall, n = self._on_wall(f), ufl.FacetNormal(self.mesh)
        slope = ufl.as_vector(
            [
                self.derived.field(self.space.derivative(self._smooth(f), axis, self.v, wall))
                for axis in (0, 1)
            ]
        )
        of_psi = any(f is layer.psi for layer in self.layers)
        if of_psi or isinstance(wall, ufl.classes.Zero):  # then it has no slope along the wall
            across = self.walls.condition.speed(ufl.dot(slope, n)) if of_psi else ufl.dot(slope, n)
            self.walls.values |= {slope[axis]: across * n[axis] for axis in (0, 1)}
        return slope

    def laplacian(self, f: Expr) -> Expr:
        f, walls = ufl.as_ufl(f), self.walls
        of_psi = next((layer.k for layer in self.layers if layer.psi is f), None)
        if (bilinear := walls.condition.laplacian_matrix) is not None:
            if of_psi is not None:
                return walls.zeta[of_psi]
            return self.derived.solution("slipping", self.diffusion(f), bilinear)
        if of_psi is None:
            weak, strong = WallValue(walls.condition.laplacian_on_wall(self._smooth(f), self._on_wall(f)), 0)
        else:
            weak, strong = walls.vorticity(of_psi)
            self.derived.coefficients.know(f"zeta wall {of_psi}", weak)
        result = self.derived.field(-self.diffusion(f), strong)
        walls.values[result] = weak
        return result

    def projection(self, f: Expr) -> Expr:
        if (f := ufl.as_ufl(f)).ufl_shape:
            raise TermError("layer.projection takes a scalar; give it one component at a time")
        return self.derived.seams.projection(f, lambda part: self.derived.field(part * self.v * self.dx))

    def integral(self, f: Expr) -> Expr:
        # Bare, the Constant would let float() take its present value.
        return ufl.variable(self.derived.number(f if isinstance(f, ufl.Form) else f * self.dx))

    def diffusion(self, f: Expr, a: Expr = 1, wall: Expr = None) -> ufl.Form:
        """`wall` is the value of f on the wall. By default it follows from those of q, ψ and ζ there."""
        f, a = ufl.as_ufl(f), ufl.as_ufl(a)
        if f.ufl_shape or a.ufl_shape:
            raise TermError("layer.diffusion takes scalars; give a scalar field f and a scalar diffusivity a")
        if self._is_continuous and not ufl.domain.extract_domains(f):
            return 0 * self.v * self.dx
        if not self._is_continuous:
            changes = any(
                t in self.derived.algebra.variables for t in terminals(a) if isinstance(t, fem.Function)
            )
            a = self.derived.field(a * self.v * self.dx) if a.ufl_operands and changes else self._smooth(a)
        return self.space.diffusion(self._smooth(f), self.v, self._on_wall(f) if wall is None else wall, a)

    def advection(self, f: Expr) -> ufl.Form:
        if (f := ufl.as_ufl(f)).ufl_shape:
            raise TermError("layer.advection takes a scalar; give it one component at a time")
        if not ufl.domain.extract_domains(f):  # a number, which UFL cannot differentiate
            return 0 * self.v * self.dx
        return self.derived.seams.advection(self._smooth(f), self.u, self.v, super().advection)

    @property
    def _is_continuous(self) -> bool:
        return self.v.ufl_element().degree > 0

    def _smooth(self, f: Expr) -> Expr:
        """What the discretization can differentiate: a field in place of a derivative, and cell values."""
        if has_type(expand_derivatives(f), ufl.classes.Grad):
            return self.projection(f)
        if self._is_continuous:
            return f
        if has_type(f, ufl.classes.Derivative):  # of x or y, which the centres would make 0
            f = expand_derivatives(f)
        own = self.v.ufl_element()
        functions = [x for x in self.derived.coefficients.found_in(f) if isinstance(x, ufl.Coefficient)]
        at_centres = {x: ufl.cell_avg(x) for x in functions if x.ufl_element() != own}
        if has_type(f, ufl.classes.SpatialCoordinate):
            at_centres[ufl.SpatialCoordinate(self.mesh)] = self.derived.centres()
        return _outside_averages(f, at_centres) if at_centres else f

    def _on_wall(self, f: Expr) -> Expr:
        try:
            value = _outside_averages(f, self.walls.values)
        except (ValueError, ArithmeticError):  # UFL works out ln 0 or 1/0, even in a branch that is not taken
            zero = self.derived.coefficients.number(0)
            value = _outside_averages(f, {x: zero if y == 0 else y for x, y in self.walls.values.items()})
        data = self.derived.smooth_data.intersection(terminals(value))
        return _outside_averages(value, {x: ufl.facet_avg(x) for x in data}) if data else value


def _outside_averages(f: Expr, values: dict) -> Expr:
    """Replace, but what the user has averaged over a cell stays as it is."""
    return ufl.replace(f, values | {x: x for x in ufl.algorithms.extract_type(f, ufl.classes.CellAvg)})
