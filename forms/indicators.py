"""Indicators: where the nonlinear filter acts.

An indicator maps three values at a point to a number that is not negative. The solver divides it
by its maximum over the basin, layer by layer, to get a(q). Write your own in just this way.

    q          the potential vorticity, less the topography
    grad_q     its discrete gradient, a vector
    residual   q − D H q, where H is the linear filter and D = Σₖ₌₀ᴺ (I − H)ᵏ

With a fourth argument called `parameter`, it gets a function like `layer.parameter`, for numbers and arrays.
"""

from collections.abc import Callable

from ufl import dot, sqrt
from ufl.core.expr import Expr

type Indicator = Callable[..., Expr]


def nonlinear(q: Expr, grad_q: Expr, residual: Expr) -> Expr:
    """The paper's indicator, |∇q|."""
    return sqrt(dot(grad_q, grad_q))


def deconvolution(q: Expr, grad_q: Expr, residual: Expr) -> Expr:
    """|q − D H q|, which the paper proposes in its conclusions."""
    return abs(residual)
