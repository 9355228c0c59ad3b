"""What the equations know of the ocean."""

from collections.abc import Sequence
from dataclasses import dataclass

from ufl.core.expr import Expr


@dataclass(frozen=True)
class Physics:
    """The numbers and fixed fields of the equations. Layers count from 0, at the top."""

    Ro: Expr
    Re: Expr
    sigma: Expr
    Fr: Sequence[Expr]  # one for each interface
    delta: Sequence[Expr]  # each layer's fraction of the depth
    y: Expr  # the planetary vorticity, βy
    eta: Sequence[Expr]  # the topography as each layer feels it: 0 but in the last
    orientation: str  # "paper" or "physical"
    Re4: Expr = None  # of the biharmonic viscosity, where there is one
    height: Expr = 1  # H/f₀ in SI units, which makes Fr ψ the rise of an interface
    U: Sequence[Expr] = ()  # each layer's uniform eastward velocity, if there is a background flow
    is_channel: bool = False

    @property
    def last(self) -> int:
        return len(self.delta) - 1
