"""The boundary conditions on the wall.

The normal n points out of the ocean, and ℓ is the slip length, which is 0 for no slip.

    slip      The vorticity on the wall is ζ = −(∂ψ/∂n)/ℓ, and likewise Δζ = −(∂ζ/∂n)/ℓ.
    mass      Each ∫(ψₖ − ψₖ₊₁) keeps its initial value, so that the layers keep their volumes.
    islands   The transport equation and the inversion must also hold for a test function that is 1 on
              an island's wall and 0 on the others. This is Kelvin's theorem for the circulation round
              the island. A channel's northern wall is treated as an island's.
"""

from collections.abc import Sequence

import ufl
from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Discretization, FiniteVolumes, Galerkin
from .inversion import stretching
from .physics import Physics


def laplacian(space: Galerkin, *, result: Expr, f: Expr, slip: Expr, v: Expr) -> Form:
    """The residual of result = Δf. For the test functions of the wall's nodes, it is the slip condition."""
    return laplacian_matrix(space, result=result, slip=slip, v=v) + space.diffusion(f, v)


def laplacian_matrix(space: Galerkin, *, result: Expr, slip: Expr, v: Expr) -> Form:
    """The part of `laplacian` that contains the unknown `result`."""
    return result * v * space.dx + slip * result * v * space.ds


def laplacian_on_wall(space: FiniteVolumes, *, f: Expr, wall: Expr, slip: Expr) -> Expr:
    """Δf on the wall, from a parabola through f on the wall and in the cell that obeys the slip condition."""
    d = space.width / 2
    return (f - wall) / (d * (slip + d / 2))


def share_of_speed(space: FiniteVolumes, slip: Expr) -> Expr:
    """The speed on the wall as a fraction of that in the cell, for the parabola of `laplacian_on_wall`."""
    return slip / (slip + space.width / 2)


def condition(f: Expr, slip: Expr, n: Expr) -> Sequence[Expr]:
    """Two expressions whose sum is 0 on the wall if the formula f obeys the slip condition."""
    return ufl.dot(ufl.grad(f), n), slip * ufl.div(ufl.grad(f))


def potential_vorticity(physics: Physics, k: int, *, zeta: Expr, psi: Sequence[Expr]) -> Expr:
    """q on the wall of layer k, from the wall's vorticity ζ and each layer's constant ψ there."""
    return physics.y + physics.eta[k] + physics.Ro * zeta + stretching(physics, k, psi)


def volume(space: Discretization, psi: Expr) -> Form:
    """∫ψ of one layer. Its difference between two layers measures the volume below their interface."""
    return psi * space.dx


def flux_through(form: Form, chi: Expr) -> Form:
    """The flux of a finite-volume form through the wall, weighted by χ.

    It is the form with a test function that is 0 in every cell and χ on the wall.
    """
    on_wall = Form(form.integrals_by_type("exterior_facet"))
    return ufl.replace(on_wall, {form.arguments()[-1]: -chi}) if on_wall.integrals() else on_wall
