"""The transport of potential vorticity in layer k, as a sum of named terms.

    ∂q/∂t  =  F  −  ∇·(u q)  +  Δ(q − η − (Sψ)ₖ)/Re  −  [k is last] σ Δψ
             wind   advection         viscosity               friction

(Sψ)ₖ is the vortex stretching. With two layers i and j it is cᵢ (ψⱼ − ψᵢ), where cᵢ = Fr/δᵢ. Note that
`layer.diffusion` is −Δ, and not Δ. A background flow adds one more term, `background`.
"""

from collections.abc import Iterable, Sequence

from ufl import Form, as_vector, grad
from ufl.core.expr import Expr

from .discretizations import Operators
from .inversion import stretching
from .layer import Layer, Term
from .physics import Physics


def wind(layer: Layer) -> Form:
    if layer.tau is None:
        return layer.F * layer.v * layer.dx
    return layer.space.curl(layer.tau, layer.v)


def advection(layer: Layer) -> Form:
    return -layer.advection(layer.q)


def viscosity(layer: Layer) -> Form:
    f, wall = layer.q - layer.eta - layer.stretching, layer.wall
    if layer.physics.is_channel:  # Δy = 0, but the flux of y through a wall would change its circulation
        f, wall = f - layer.physics.y, wall - layer.physics.y
    return -(1 / layer.physics.Re) * layer.diffusion(f, wall=wall)


def friction(layer: Layer) -> Form | None:
    return layer.physics.sigma * layer.diffusion(layer.psi) if layer.is_last else None


def background(layer: Layer) -> Form:
    """The effect of a uniform eastward flow U in each layer: −U ∂q/∂x + (SU)ₖ ∂ψ/∂x.

    The first part is the advection of q by U. The second arises because the shear of U tilts the interfaces,
    and eddies move water across that tilt.
    """
    physics, psi_x = layer.physics, stream(layer.u[1], layer.physics.orientation)
    return stretching(physics, layer.k, physics.U) * psi_x * layer.v * layer.dx - carried(layer, layer.q)


def carried(layer: Layer, f: Expr) -> Form:
    """The advection of f by the background flow, U ∂f/∂x."""
    return layer.physics.U[layer.k] * layer.space.derivative(f, 0, layer.v, f)


def tracer(layer: Layer, c: Expr, kappa: Expr | float, source: Expr) -> Form:
    """A tracer's rate of change, −∇·(u c) − U ∂c/∂x + κΔc + source, with no flux through the wall."""
    space, v = layer.space, layer.v
    form = source * v * layer.dx - space.tracer_advection(layer.u, c, v, layer.stream)
    form -= kappa * space.diffusion(c, v, wall=c)
    return form - carried(layer, c) if layer.physics.U else form


TERMS: dict[str, Term] = {"wind": wind, "advection": advection, "viscosity": viscosity, "friction": friction}


def velocity(psi: Expr, orientation: str) -> Expr:
    """The velocity of the stream function ψ.

    The paper's orientation has the opposite sign to the physical one. Its flow is a mirror image of the real
    ocean's, with the boundary current on the east wall.
    """
    psi_x, psi_y = grad(psi)
    return as_vector([psi_y, -psi_x]) if orientation == "paper" else as_vector([-psi_y, psi_x])


def stream(psi: Expr, orientation: str) -> Expr:
    """The stream function that gives the same velocity in the physical orientation."""
    return -psi if orientation == "paper" else psi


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
    tendencies: Iterable[Form | None] | None = None,
) -> Form:
    """The residual of the transport equation in layer k, which is ∂q/∂t minus the sum of the terms.

    `tendencies` holds the forms of the terms. By default they are the four built-in terms, evaluated with the
    other arguments. `psi` holds every layer, and `wall` is the value of q − η − (Sψ)ₖ on the wall.
    """
    if tendencies is None:
        layers = [Layer(space, physics, j, q, psi_j, u, F, wall, v) for j, psi_j in enumerate(psi)]
        layers[k].layers, layers[k].stream = layers, stream(psi[k], physics.orientation)
        tendencies = [term(layers[k]) for term in TERMS.values()]
    return sum((-form for form in tendencies if form is not None), dq_dt * v * space.dx)
