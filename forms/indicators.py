"""Indicators, which say where the nonlinear filter acts.

An indicator is a function of three values at a point, and returns a value that is never negative. qgfem
divides that by its maximum in each layer, to get the filter's a(q). You can write your own in the same way.
The three values are:

    q          the potential vorticity, minus the topography
    grad_q     the discrete gradient of that q, as a vector
    residual   the deconvolution residual q − D H q, where H is the linear filter,
               and D = Σₖ₌₀ᴺ (I − H)ᵏ is an approximate inverse of H

If an indicator has a fourth argument called `parameter`, that receives a function like `layer.parameter`,
with which it can declare numbers and arrays.
"""

from collections.abc import Callable

from ufl import dot, sqrt
from ufl.core.expr import Expr

type Indicator = Callable[..., Expr]


def nonlinear(q: Expr, grad_q: Expr, residual: Expr) -> Expr:
    """The paper's indicator, |∇q|."""
    return sqrt(dot(grad_q, grad_q))


def deconvolution(q: Expr, grad_q: Expr, residual: Expr) -> Expr:
    """The indicator |q − D H q|, which the paper proposes in its conclusions."""
    return abs(residual)
