"""Closures: terms that stand in for the eddies that the mesh cannot resolve.

Each is added to ∂q/∂t, and none sets a resting ocean in motion. You can write your own in the same way.
Below, ζ = Δψ is the relative vorticity, h is the local spacing of the unknowns, C is the closure's
coefficient, and `layer.diffusion(f, a)` is −∇·(a∇f).
"""

from collections.abc import Callable
from typing import NamedTuple

from ufl import Form, as_vector, conditional, dot, grad, gt, inv, sqrt
from ufl.core.expr import Expr

from .discretizations import Continuum
from .layer import Layer


class Closure(NamedTuple):
    """A built-in closure, as an entry of `CLOSURES`. Its functions take a layer and the coefficient C."""

    term: Callable[..., Form | None]
    viscosity: Callable[..., Expr] | None = None  # its eddy viscosity, which `output.extra` can store
    needs_biharmonic: bool = False


def biharmonic(layer: Layer) -> Form:
    """The biharmonic viscosity, −Ro Δ²ζ / Re₄."""
    return layer.physics.Ro / layer.physics.Re4 * layer.diffusion(layer.laplacian(layer.zeta))


def smagorinsky(layer: Layer, C: float) -> Form:
    """Smagorinsky's closure, Ro ∇·(ν∇ζ), with ν from `smagorinsky_viscosity`."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, smagorinsky_viscosity(layer, C))


def smagorinsky_viscosity(layer: Layer, C: float) -> Expr:
    """The eddy viscosity ν = (Ch)² √(4ψ_xy² + (ψ_xx − ψ_yy)²), which grows with the rate of strain."""
    (psi_xx, psi_xy), (psi_yx, psi_yy) = (layer.grad(slope) for slope in layer.grad(layer.psi))
    return (C * layer.h) ** 2 * sqrt((psi_xy + psi_yx) ** 2 + (psi_xx - psi_yy) ** 2)


def leith(layer: Layer, C: float) -> Form:
    """Leith's closure, Ro ∇·(ν∇ζ), with ν from `leith_viscosity`."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, leith_viscosity(layer, C))


def leith_viscosity(layer: Layer, C: float) -> Expr:
    """The eddy viscosity ν = (Ch)³ |∇ζ|."""
    slope = layer.grad(layer.zeta)
    return (C * layer.h) ** 3 * sqrt(dot(slope, slope))


def backscatter(layer: Layer, C: float) -> Form:
    """Energy backscatter, Ro ∇·(ν∇ζ), with the negative ν of `backscatter_viscosity`."""
    return -layer.physics.Ro * layer.diffusion(layer.zeta, backscatter_viscosity(layer, C))


def backscatter_viscosity(layer: Layer, C: float) -> Expr:
    """The negative viscosity that returns the fraction C of the energy that `biharmonic` removes.

    It is one number for the whole basin, as in Jansen and Held (2014). The two integrals follow from the rate
    at which any term T changes the energy, which is −Σ δ ∫ψT.
    """
    physics, layers = layer.physics, layer.layers
    removed = (
        -layer.integral(sum(physics.delta[j.k] * j.zeta * j.laplacian(j.zeta) for j in layers)) / physics.Re4
    )
    returned = layer.integral(sum(physics.delta[j.k] * j.zeta**2 for j in layers))  # if ν were −1
    return conditional(gt(returned, 0), -C * removed / returned, 0)


def stabilization(layer: Layer, C: float, G: Expr, area: Expr, f: Expr = None) -> Form | None:
    """A term that damps the kinks of a field f along the edges of the cells: −∫ν(∇f − Π∇f)·∇v.

    By default f is q minus its value at rest. Π is the projection onto the nodes. It changes a gradient only
    where that jumps between cells, so a smooth f is not damped.

    The viscosity is ν = 2C G √⟨|u|²/h²⟩, where the tensor G is h² on square cells, and ⟨·⟩ is the mean over
    the layer, whose area is `area`. All kinks thus decay at the same rate. A rate that followed the local
    speed would remove fewer of them for the same time step.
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
