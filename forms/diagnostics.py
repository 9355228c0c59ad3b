"""Integrals over the basin."""

from collections.abc import Sequence

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators
from .physics import Physics
from .transport import stream


def enstrophy(space: Operators, q: Expr) -> Form:
    """∫q²."""
    return q * q * space.dx


def kinetic_energy(space: Operators, psi: Expr, wall: Expr = 0) -> Form:
    """½∫|∇ψ|² = −½∫(ψ − wall)Δψ."""
    return 0.5 * space.diffusion(psi - wall, psi - wall)


def energy(space: Operators, physics: Physics, psi: Sequence[Expr], wall: Sequence[Expr] = ()) -> Form:
    """Ro Σ δₖ KEₖ + ½ Σ Fr ∫(ψₖ − ψₖ₊₁)²."""
    layers = zip(physics.delta, psi, wall or [0] * len(psi), strict=True)
    form = sum(physics.Ro * delta * kinetic_energy(space, psi_k, c) for delta, psi_k, c in layers)
    return form + potential_energy(space, physics, psi)


def potential_energy(space: Operators, physics: Physics, psi: Sequence[Expr]) -> Form:
    """½ Σ Fr ∫(ψₖ − ψₖ₊₁)², which is the number 0 for one layer."""
    interfaces = [(Fr, psi[k] - psi[k + 1]) for k, Fr in enumerate(physics.Fr)]
    return sum(0.5 * Fr * interface * interface * space.dx for Fr, interface in interfaces)


def form_drag(space: Operators, physics: Physics, u: Expr) -> Form:
    """δ ∫vη of the last layer, whose velocity is u: the eastward force of the topography on the ocean."""
    return physics.delta[-1] * stream(u[1], physics.orientation) * physics.eta[-1] * space.dx
