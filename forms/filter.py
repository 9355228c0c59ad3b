"""The Helmholtz filter:

q̄ − α² ∇·(a ∇(q̄ − η)) = q
"""

from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators


def residual(
    space: Operators, *, q_bar: Expr, q: Expr, alpha: Expr, a: Expr, eta: Expr, wall: Expr, v: Expr
) -> Form:
    """a = 1 gives the linear filter. `wall` is the wall value of q̄ − η."""
    # α stays outside the divergence: inside it, a graded mesh would set a resting ocean in motion.
    return (q_bar - q) / alpha**2 * v * space.dx + space.diffusion(q_bar - eta, v, wall, a)
