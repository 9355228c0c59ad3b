"""Integrals over the basin."""

from collections.abc import Sequence

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators
from .physics import Physics


def enstrophy(space: Operators, q: Expr) -> Form:
    """∫q²."""
    return q * q * space.dx


def kinetic_energy(space: Operators, psi: Expr) -> Form:
    """½∫|∇ψ|² = −½∫ψΔψ."""
    return 0.5 * space.diffusion(psi, psi)


def energy(space: Operators, physics: Physics, psi: Sequence[Expr]) -> Form:
    """Ro Σ δₖ KEₖ + ½ Σ Fr ∫(ψₖ − ψₖ₊₁)²."""
    form = sum(physics.Ro * delta * kinetic_energy(space, psi[k]) for k, delta in enumerate(physics.delta))
    for k, Fr in enumerate(physics.Fr):
        interface = psi[k] - psi[k + 1]
        form += 0.5 * Fr * interface * interface * space.dx
    return form
