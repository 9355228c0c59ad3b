"""The wall's condition on ζ, which also holds for any other Laplacian. A new one is a class here."""

import ufl
from ufl.core.expr import Expr

from qgfem.forms import walls
from qgfem.forms.discretizations import Discretization, FiniteVolumes


class FreeSlip:
    """The paper's: a Laplacian has a given value on the wall."""

    # Where the rows of the wall's nodes decide instead: the matrix that turns Δf into −`diffusion`(f).
    laplacian_matrix: ufl.Form | None = None
    length: Expr | None = None

    def laplacian_on_wall(self, f: Expr, wall: Expr) -> Expr:
        """For the forms of cell values, where f has the value `wall`."""
        return 0

    def speed(self, slope: Expr) -> Expr:
        """∂ψ/∂n on the wall, from its value in the cell."""
        return slope


class PartialSlip(FreeSlip):
    """With a slip `length`, which is 0 for no slip."""

    def __init__(self, space: Discretization, length: Expr, trial: Expr, v: Expr) -> None:
        self._space, self.length = space, length
        if not isinstance(space, FiniteVolumes):
            self.laplacian_matrix = walls.laplacian_matrix(space, result=trial, slip=length, v=v)

    def laplacian_on_wall(self, f: Expr, wall: Expr) -> Expr:
        if not isinstance(self._space, FiniteVolumes):
            return 0
        return walls.laplacian_on_wall(self._space, f=f, wall=wall, slip=self.length)

    def speed(self, slope: Expr) -> Expr:
        assert isinstance(self._space, FiniteVolumes)
        return slope * walls.share_of_speed(self._space, self.length)


def wall_condition(space: Discretization, slip: Expr | None, trial: Expr, v: Expr) -> FreeSlip:
    return FreeSlip() if slip is None else PartialSlip(space, slip, trial, v)
