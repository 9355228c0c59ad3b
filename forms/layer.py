"""The layer that a term is given, with the fields and operators that the term can use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ufl
from ufl import Form
from ufl.core.expr import Expr

from .discretizations import Operators
from .inversion import stretching
from .physics import Physics

type Term = Callable[["Layer"], Form | None]
"""A function of a layer. The form that it returns is added to that layer's ∂q/∂t, and None adds nothing."""


@dataclass(eq=False, repr=False)
class Layer:
    """One layer of the ocean, as a term sees it. Its fields are UFL expressions in the case's own units.

    In this class, `grad`, `laplacian` and `projection` are the exact operators. A simulation gives its terms
    a subclass, in which they are those of the discretization.
    """

    space: Operators
    physics: Physics
    k: int  # 0 is the top
    q: Expr
    psi: Expr
    u: Expr
    F: Expr
    wall: Expr  # the wall value of q − η − (Sψ)ₖ
    v: Expr  # the test function
    q_filtered: Expr = None
    stream: Expr = None  # ψ or −ψ, such that u = (−∂stream/∂y, ∂stream/∂x) in either orientation
    tau: Expr = None  # the stress whose curl is F, where islands or a channel need it
    x: Expr = None
    y: Expr = None
    t: Expr = None
    h: Expr = None  # the local spacing of the unknowns
    layers: Sequence["Layer"] = field(default=())  # all layers, from the top down
    tracers: Mapping[str, Expr] = field(default_factory=dict)  # this layer's, by name

    @property
    def dx(self) -> Any:
        """The measure that integrates over the basin."""
        return self.space.dx

    @property
    def is_last(self) -> bool:
        """Whether this is the bottom layer."""
        return self.k == self.physics.last

    @property
    def eta(self) -> Expr:
        """The topography η in the bottom layer, and 0 in the others."""
        return self.physics.eta[self.k]

    @property
    def rest(self) -> Expr:
        """The potential vorticity of an ocean at rest, βy + η."""
        return self.physics.y + self.eta

    @property
    def stretching(self) -> Expr:
        """The vortex stretching (Sψ)ₖ, which couples this layer to its neighbours."""
        return stretching(self.physics, self.k, [layer.psi for layer in self.layers])

    @property
    def zeta(self) -> Expr:
        """The relative vorticity, ζ = Δψ."""
        return self.laplacian(self.psi)

    def grad(self, f: Expr) -> Expr:
        """The gradient of a scalar f, which may itself contain derivatives."""
        return ufl.grad(f)

    def laplacian(self, f: Expr) -> Expr:
        """Δf as a field. On the wall it obeys the slip condition, so with free slip it is 0 there."""
        return ufl.div(ufl.grad(f))

    def projection(self, f: Expr) -> Expr:
        """The least-squares (L²) projection of a scalar f onto the unknowns, as a field."""
        return f

    def integral(self, f: Expr) -> Expr:
        """The integral of f over the basin, as one number that a term can use."""
        raise NotImplementedError("only a simulation's layers can integrate")

    def parameter(self, name: str, default: Any = None, field: bool = False) -> Expr:
        """A named value that may change during a run.

        It is a number or an array of numbers, or with `field=True` it has a value at each point. All layers
        and terms that use the same name share it. A value in `Simulation(parameters=...)` replaces the
        default.
        """
        raise NotImplementedError("only a simulation's layers have parameters")

    def diffusion(self, f: Expr, a: Expr = 1, wall: Expr = 0) -> Form:
        """The form of −∇·(a∇f), where `wall` is the value of f on the wall.

        Note the sign: a term that smooths f is `-layer.diffusion(f, a)`.
        """
        return self.space.diffusion(f, self.v, wall, a)

    def advection(self, f: Expr) -> Form:
        """The form of ∇·(u f). A term that advects f with the flow is `-layer.advection(f)`."""
        return self.space.advection(self.u, f, self.v, self.stream)
