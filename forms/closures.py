"""Closures: terms that stand in for what the mesh cannot resolve. Write your own in just this way.

Each adds to ∂q/∂t, and leaves a resting ocean at rest. ζ = Δψ, and `layer.diffusion(f, a)` is −∇·(a∇f).
"""

from collections.abc import Callable
from typing import NamedTuple

from ufl import Form, as_vector, conditional, dot, grad, gt, inv, sqrt
from ufl.core.expr import Expr

from .discretizations import Continuum
from .layer import Layer


class Closure(NamedTuple):
    """A row of `CLOSURES`. Each function takes a layer and the coefficient C."""

    term: Callable[..., Form | None]
    viscosity: Callable[..., Expr] | None = None  # which `output.extra` can store
    needs_biharmonic: bool = False


def biharmonic(layer: Layer) -> Form:
    """−Ro Δ²ζ / Re₄."""
    return layer.physics.Ro / layer.physics.Re4 * layer.diffusion(layer.laplacian(layer.zeta))


def smagorinsky(layer: Layer, C: float) -> Form:
    """Ro ∇·(ν∇ζ)."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, smagorinsky_viscosity(layer, C))


def smagorinsky_viscosity(layer: Layer, C: float) -> Expr:
    """ν = (Ch)² √(4ψ_xy² + (ψ_xx − ψ_yy)²)."""
    (psi_xx, psi_xy), (psi_yx, psi_yy) = (layer.grad(slope) for slope in layer.grad(layer.psi))
    return (C * layer.h) ** 2 * sqrt((psi_xy + psi_yx) ** 2 + (psi_xx - psi_yy) ** 2)


def leith(layer: Layer, C: float) -> Form:
    """Ro ∇·(ν∇ζ)."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, leith_viscosity(layer, C))


def leith_viscosity(layer: Layer, C: float) -> Expr:
    """ν = (Ch)³ |∇ζ|."""
    slope = layer.grad(layer.zeta)
    return (C * layer.h) ** 3 * sqrt(dot(slope, slope))


def backscatter(layer: Layer, C: float) -> Form:
    """Ro ∇·(ν∇ζ)."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, backscatter_viscosity(layer, C))


def backscatter_viscosity(layer: Layer, C: float) -> Expr:
    """One negative ν, which returns the share C of the energy that `biharmonic` removes.

    After Jansen and Held (2014). A term T changes the energy at the rate −Σ δ ∫ψT.
    """
    physics, layers = layer.physics, layer.layers
    removed = (
        -layer.integral(sum(physics.delta[j.k] * j.zeta * j.laplacian(j.zeta) for j in layers)) / physics.Re4
    )
    returned = layer.integral(sum(physics.delta[j.k] * j.zeta**2 for j in layers))  # by ν = −1
    return conditional(gt(returned, 0), -C * removed / returned, 0)


def stabilization(layer: Layer, C: float, G: Expr, area: Expr, f: Expr = None) -> Form | None:
    """−∫ν(∇f − Π∇f)·∇v, where Π projects on the nodes, and f is by default q less its value at rest.

    Π changes only a gradient that jumps between cells, so this damps the kinks of f along their edges. The
    tensor G is h² on square cells, and ν = 2C G √⟨|u|²/h²⟩, with the mean over the layer. So all kinks
    decay at one rate. A rate that followed the local speed would remove fewer of them for the same step.
    """
    if isinstance(layer.space, Continuum):
        return None
    slope = grad(layer.q - layer.rest if f is None else f)
    kink = slope - as_vector([layer.projection(part) for part in slope])
    rate = 2 * C * sqrt(layer.integral(dot(layer.u, inv(G) * layer.u)) / area)
    return -rate * dot(G * kink, grad(layer.v)) * layer.dx


# What `closure.kind` may name.
CLOSURES = {
    "smagorinsky": Closure(smagorinsky, smagorinsky_viscosity),
    "leith": Closure(leith, leith_viscosity),
    "backscatter": Closure(backscatter, backscatter_viscosity, needs_biharmonic=True),
}
NAMES = ("biharmonic", *CLOSURES)
