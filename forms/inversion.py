"""The inversion of the filtered potential vorticity in layer k:

Ro Δψₖ + y + ηₖ + (Sψ)ₖ = q̄ₖ
"""

from collections.abc import Sequence

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators
from .physics import Physics


def stretching(physics: Physics, k: int, psi: Sequence[Expr]) -> Expr:
    """(Sψ)ₖ = [Fr_above (ψₖ₋₁ − ψₖ) + Fr_below (ψₖ₊₁ − ψₖ)] / δₖ."""
    above = physics.Fr[k - 1] * (psi[k - 1] - psi[k]) if k > 0 else 0
    below = physics.Fr[k] * (psi[k + 1] - psi[k]) if k < physics.last else 0
    return (above + below) / physics.delta[k]


def residual(
    space: Operators, physics: Physics, k: int, *, psi: Sequence[Expr], q_bar: Expr, v: Expr, wall: Expr = 0
) -> Form:
    """`psi` holds every layer, and `wall` is the wall value of this one.

    The coupled scheme solves this in the eigenvectors of `stretching`, so a term in ψ that differs
    between layers belongs there.
    """
    Ro, y, eta = physics.Ro, physics.y, physics.eta[k]
    return (
        Ro * space.diffusion(psi[k], v, wall) + (q_bar - y - eta - stretching(physics, k, psi)) * v * space.dx
    )
