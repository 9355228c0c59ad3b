"""The Helmholtz filter, which smooths the potential vorticity q into q̄.

    q̄ − α² ∇·(a ∇(q̄ − η)) = q

α is the filter's radius, η is the topography, and the indicator a says where the filter acts.
"""

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators


def residual(
    space: Operators, *, q_bar: Expr, q: Expr, alpha: Expr, a: Expr, eta: Expr, wall: Expr, v: Expr
) -> Form:
    """The residual of the filter. a = 1 gives the linear filter, and `wall` is q̄ − η on the wall."""
    # α stays outside the divergence: inside it, a graded mesh would set a resting ocean in motion.
    return (q_bar - q) / alpha**2 * v * space.dx + space.diffusion(q_bar - eta, v, wall, a)
