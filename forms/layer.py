"""What a term may ask of its layer."""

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
"""What it returns is added to ∂q/∂t. None adds nothing to that layer."""


@dataclass(eq=False, repr=False)
class Layer:
    """One layer, in the case's own units. Its operators here are those of the continuum."""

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
    stream: Expr = None  # u = (−∂/∂y, ∂/∂x) of it, in either orientation
    tau: Expr = None  # the stress whose curl is F, where islands or a channel need it
    x: Expr = None
    y: Expr = None
    t: Expr = None
    h: Expr = None  # the local spacing of the unknowns
    layers: Sequence["Layer"] = field(default=())  # all of them, top first
    tracers: Mapping[str, Expr] = field(default_factory=dict)  # this layer's, by name

    @property
    def dx(self) -> Any:
        return self.space.dx

    @property
    def is_last(self) -> bool:
        return self.k == self.physics.last

    @property
    def eta(self) -> Expr:
        """The topography as this layer feels it."""
        return self.physics.eta[self.k]

    @property
    def rest(self) -> Expr:
        """q at rest: βy + η."""
        return self.physics.y + self.eta

    @property
    def stretching(self) -> Expr:
        """(Sψ)ₖ."""
        return stretching(self.physics, self.k, [layer.psi for layer in self.layers])

    @property
    def zeta(self) -> Expr:
        """Δψ."""
        return self.laplacian(self.psi)

    def grad(self, f: Expr) -> Expr:
        """∇f of a scalar, which may itself hold derivatives."""
        return ufl.grad(f)

    def laplacian(self, f: Expr) -> Expr:
        """Δf as a field. On the wall it obeys the slip condition, so it is 0 under free slip."""
        return ufl.div(ufl.grad(f))

    def projection(self, f: Expr) -> Expr:
        """The L² projection of a scalar on the unknowns, as a field."""
        return f

    def integral(self, f: Expr) -> Expr:
        """∫f over the basin, as a number for use in a term."""
        raise NotImplementedError("only a simulation's layers can integrate")

    def parameter(self, name: str, default: Any = None, field: bool = False) -> Expr:
        """A number or an array of numbers, or with `field` a value at each point, that may change in a run.

        All layers and terms share it by its name. `Simulation(parameters=...)` replaces the default.
        """
        raise NotImplementedError("only a simulation's layers have parameters")

    def diffusion(self, f: Expr, a: Expr = 1, wall: Expr = 0) -> Form:
        """−∇·(a∇f), tested with v: so a term that smooths has a minus before it. f = `wall` on the wall."""
        return self.space.diffusion(f, self.v, wall, a)

    def advection(self, f: Expr) -> Form:
        """∇·(u f), tested with v."""
        return self.space.advection(self.u, f, self.v, self.stream)
