"""The wall values of a layer that are known beforehand."""

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector


class WallValue(NamedTuple):
    """In the two ways that discretizations take it."""

    weak: Expr  # for the forms of cell values. That of q leaves η out
    strong: Vector | float | None  # at the nodes of continuous elements


class BoundaryData:
    """The paper's: q and q̄ keep their value at rest, and ζ is 0."""

    def __init__(self, q: WallValue) -> None:
        self.q = self.q_filtered = q

    @property
    def zeta(self) -> WallValue:
        return WallValue(0, 0)

    @property
    def rate(self) -> Vector | float:
        """∂q/∂t."""
        return 0

    def filter_source(self, a: Expr, v: Expr) -> ufl.Form | None:
        """What the filter's equation needs, with the indicator a, for these values to solve it."""
        return None
