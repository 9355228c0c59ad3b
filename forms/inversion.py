"""The inversion, which finds the stream function ψ of layer k from its filtered potential vorticity q̄.

    Ro Δψₖ + y + ηₖ + (Sψ)ₖ = q̄ₖ

The terms are the relative vorticity, the planetary vorticity, the topography and the vortex stretching.
"""

from collections.abc import Sequence

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators
from .physics import Physics


def stretching(physics: Physics, k: int, psi: Sequence[Expr]) -> Expr:
    """The vortex stretching, (Sψ)ₖ = [Fr_above (ψₖ₋₁ − ψₖ) + Fr_below (ψₖ₊₁ − ψₖ)] / δₖ."""
    above = physics.Fr[k - 1] * (psi[k - 1] - psi[k]) if k > 0 else 0
    below = physics.Fr[k] * (psi[k + 1] - psi[k]) if k < physics.last else 0
    return (above + below) / physics.delta[k]


def residual(
    space: Operators, physics: Physics, k: int, *, psi: Sequence[Expr], q_bar: Expr, v: Expr, wall: Expr = 0
) -> Form:
    """The residual of the inversion in layer k. `psi` holds every layer, and `wall` is ψₖ on the wall.

    If you add a term in ψ that differs between layers, put it in `stretching` and not here. The coupled
    scheme solves this equation in vertical modes, which are the eigenvectors of `stretching`.
    """
    Ro, y, eta = physics.Ro, physics.y, physics.eta[k]
    return (
        Ro * space.diffusion(psi[k], v, wall) + (q_bar - y - eta - stretching(physics, k, psi)) * v * space.dx
    )
