"""Manufactured solutions: the q and the forcing that make a chosen ψ(x, y, t) an exact solution.

They are derived from the model's own equations, with exact derivatives in place of a discretization.
"""

from collections.abc import Iterable, Sequence

import ufl
from ufl.core.expr import Expr

from . import filter, inversion, transport
from .discretizations import Continuum
from .physics import Physics

_CONTINUUM = Continuum()


def filtered_vorticity(physics: Physics, k: int, psi: Sequence[Expr]) -> Expr:
    """The filtered potential vorticity q̄ of layer k whose inversion gives ψ."""
    return -inversion.residual(_CONTINUUM, physics, k, psi=psi, q_bar=0, v=1)


def unfiltered_vorticity(q_bar: Expr, alpha: Expr, a: Expr = 1) -> Expr:
    """The potential vorticity q that the filter turns into q̄."""
    return alpha**2 * filter.residual(_CONTINUUM, q_bar=q_bar, q=0, alpha=alpha, a=a, eta=0, wall=0, v=1)


def forcing(
    physics: Physics,
    k: int,
    q: Expr,
    psi: Sequence[Expr],
    t: ufl.variable,
    tendencies: Iterable[Expr | None] | None = None,
) -> Expr:
    """The forcing F that makes the given q and ψ satisfy the transport equation of layer k.

    The equation has the built-in terms, unless `tendencies` gives the terms to use in their place.
    """
    u = transport.velocity(psi[k], physics.orientation)
    return transport.residual(
        _CONTINUUM,
        physics,
        k,
        dq_dt=ufl.diff(q, t),
        q=q,
        u=u,
        psi=psi,
        F=0,
        wall=0,
        v=1,
        tendencies=tendencies,
    )
