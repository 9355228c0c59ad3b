"""The physical numbers and fixed fields that appear in the equations."""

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
    eta: Sequence[Expr]  # the topography for each layer, which is 0 in all but the bottom one
    orientation: str  # "paper" or "physical"
    Re4: Expr = None  # the Reynolds number of the biharmonic viscosity, if there is one
    height: Expr = 1  # H/f₀ in SI units: it turns Fr (ψₖ₊₁ − ψₖ) into the interface's rise in metres
    U: Sequence[Expr] = ()  # each layer's uniform eastward velocity, if there is a background flow
    is_channel: bool = False

    @property
    def last(self) -> int:
        return len(self.delta) - 1
