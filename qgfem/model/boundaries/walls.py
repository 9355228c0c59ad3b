"""The wall values of ψ, ζ and q. The paper's are 0, 0 and y + η.

With any other wall, q's is known only after the inversion. So under continuous elements the prognostic q
has the true q's integral against each inner basis function, and the paper's wall value. ψ follows from
that, then the wall value, and then the true q.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Algebra, Equation, Vector

from ..inversion import Inversion
from ..modes import coupling_matrix
from ..setup.problem import Problem
from .conditions import FreeSlip
from .data import BoundaryData, WallValue


class Walls:
    """`psi` has each layer's wall value for the forms. `values` has that of every field that has one."""

    def __init__(
        self,
        problem: Problem,
        algebra: Algebra,
        condition: FreeSlip,
        data: Sequence[BoundaryData],
        inversion: Inversion,
    ) -> None:
        self._problem, self._algebra, self._inversion = problem, algebra, inversion
        self.condition, self.data, self.psi = condition, data, inversion.wall
        space, v = problem.space, ufl.TestFunction(algebra.layout(problem.space.element).space)
        self.zeta: list[Expr] = []  # where the rows of the wall's nodes give it
        if (matrix := condition.laplacian_matrix) is not None:
            self.zeta = [algebra.define(matrix + space.diffusion(psi, v)) for psi in inversion.psi]
        self.values: dict[Expr, Expr] = dict(zip(inversion.psi, self.psi, strict=True))

    def vorticity(self, k: int) -> WallValue:
        if self.condition.length is None:
            return self.data[k].zeta
        return WallValue(self.condition.laplacian_on_wall(self._inversion.psi[k], self.psi[k]), None)

    def viscous(self, k: int) -> Expr:
        """q − η − (Sψ)ₖ on the wall, for the forms."""
        slipping = 0 if self.condition.length is None else self._problem.physics.Ro * self.vorticity(k).weak
        return self.data[k].q.weak + slipping

    def q(self, k: int) -> Expr:
        """q on the wall, for the forms."""
        physics = self._problem.physics
        stretching = forms.inversion.stretching(physics, k, self.psi) if self._inversion.constraints else 0
        return self.viscous(k) + physics.eta[k] + stretching

    def true_q(self, prognostic: Sequence[Expr], inverted: Sequence[Expr]) -> list[Expr]:
        """Each layer's, with its wall value. `inverted` is the q or q̄ that gave ψ."""
        algebra, physics, space = self._algebra, self._problem.physics, self._problem.space
        psi, constraints = self._inversion.psi, self._inversion.constraints
        if self.zeta:
            on_wall = [
                forms.walls.potential_vorticity(physics, k, zeta=z, psi=psi) for k, z in enumerate(self.zeta)
            ]
            layers = zip(prognostic, on_wall, inverted, strict=True)
            return [algebra.pointwise(q + true - q_bar, space.element) for q, true, q_bar in layers]
        if not (constraints and space.degree):
            return list(prognostic)
        # Under free slip q − y − η is a constant along each wall, so no solve is needed.
        zero, mark, shape = (algebra.field(space.element) for _ in range(3))
        extend = algebra.solve(with_wall_value(space.dx, shape, zero.function, mark))
        shapes = csr_array([shape.array.copy() for _ in constraints.components.each(mark, extend)]).T
        stretching = np.kron(coupling_matrix(physics), np.eye(shapes.shape[1]))
        return [
            algebra.combination(q, shapes, algebra.linear_map({constraints.constants: rows}))
            for q, rows in zip(prognostic, np.split(stretching, len(psi)), strict=True)
        ]


def with_wall_value(dx: ufl.Measure, out: Vector, f: Expr, wall: Vector | float | None) -> Equation:
    """`out` has this wall value, and f's integral against each inner basis function."""
    trial, v = ufl.TrialFunction(out.layout.space), ufl.TestFunction(out.layout.space)
    return Equation((trial - f) * v * dx, out, "projection", wall=wall)
