"""The wall's conditions. n points out of the ocean, and ℓ is the slip length: 0 for no slip.

slip      ζ = −(∂ψ/∂n)/ℓ, and likewise Δζ = −(∂ζ/∂n)/ℓ
mass      each ∫(ψₖ − ψₖ₊₁) keeps its first value
islands   the transport and the inversion also hold when tested with a function that is 1 on an
          island's wall and 0 on the others: that is Kelvin's theorem for its circulation. A channel's
          northern wall counts as an island's
"""

from collections.abc import Sequence

import ufl
from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Discretization, FiniteVolumes, Galerkin
from .inversion import stretching
from .physics import Physics


def laplacian(space: Galerkin, *, result: Expr, f: Expr, slip: Expr, v: Expr) -> Form:
    """result = Δf, where the rows of the wall's nodes give the slip condition."""
    return laplacian_matrix(space, result=result, slip=slip, v=v) + space.diffusion(f, v)


def laplacian_matrix(space: Galerkin, *, result: Expr, slip: Expr, v: Expr) -> Form:
    """The part of `laplacian` that holds the result."""
    return result * v * space.dx + slip * result * v * space.ds


def laplacian_on_wall(space: FiniteVolumes, *, f: Expr, wall: Expr, slip: Expr) -> Expr:
    """Δf on the wall, from the parabola through f's wall value and its cell's."""
    d = space.width / 2
    return (f - wall) / (d * (slip + d / 2))


def share_of_speed(space: FiniteVolumes, slip: Expr) -> Expr:
    """That parabola's slope on the wall, over its slope in the cell."""
    return slip / (slip + space.width / 2)


def condition(f: Expr, slip: Expr, n: Expr) -> Sequence[Expr]:
    """Two terms that cancel on the wall if a formula obeys the slip condition."""
    return ufl.dot(ufl.grad(f), n), slip * ufl.div(ufl.grad(f))


def potential_vorticity(physics: Physics, k: int, *, zeta: Expr, psi: Sequence[Expr]) -> Expr:
    """On the wall, ψ's constants and the slip's ζ give q."""
    return physics.y + physics.eta[k] + physics.Ro * zeta + stretching(physics, k, psi)


def volume(space: Discretization, psi: Expr) -> Form:
    """The volume below an interface changes as its difference between two layers."""
    return psi * space.dx


def flux_through(form: Form, chi: Expr) -> Form:
    """A form of cell values, tested with a function that is 0 in every cell and χ on the wall."""
    on_wall = Form(form.integrals_by_type("exterior_facet"))
    return ufl.replace(on_wall, {form.arguments()[-1]: -chi}) if on_wall.integrals() else on_wall
