"""The transport of potential vorticity in layer k:

    ∂q/∂t + ∇·(u q) − Δ(q − η)/Re + Δ(Sψ)ₖ/Re + [k is last] σ Δψ = F

With two layers, (Sψ)ᵢ = cᵢ (ψⱼ − ψᵢ).
"""

from collections.abc import Sequence

from ufl import Form, as_vector, grad
from ufl.core.expr import Expr

from .discretizations import Operators
from .inversion import stretching
from .physics import Physics


def velocity(psi: Expr, orientation: str) -> Expr:
    """The paper's sign puts the boundary current on the east wall: a mirror image of the ocean."""
    psi_x, psi_y = grad(psi)
    return as_vector([psi_y, -psi_x]) if orientation == "paper" else as_vector([-psi_y, psi_x])


def residual(
    space: Operators,
    physics: Physics,
    k: int,
    *,
    dq_dt: Expr,
    q: Expr,
    u: Expr,
    psi: Sequence[Expr],
    F: Expr,
    wall: Expr,
    v: Expr,
) -> Form:
    """`psi` holds every layer, and `wall` is the wall value of q − η."""
    Re, sigma, eta = physics.Re, physics.sigma, physics.eta[k]
    form = (dq_dt - F) * v * space.dx
    form += space.advection(u, q, v)
    form += (1 / Re) * space.diffusion(q - eta, v, wall)  # diffusion is −Δ
    if physics.last > 0:
        form -= (1 / Re) * space.diffusion(stretching(physics, k, psi), v)
    if k == physics.last:
        form -= sigma * space.diffusion(psi[k], v)
    return form
