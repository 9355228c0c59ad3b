"""From q̄ to ψ, in all layers together."""

from collections.abc import Sequence

from ufl.core.expr import Expr

from qgfem.algebra import Algebra

from .boundaries.circulation import CirculationConstraints
from .modes import VerticalModes
from .setup.problem import Problem
from .state import PrognosticState
from .terms.coefficients import UserCoefficients


class Inversion:
    """`psi` has each layer's field, `outer` its value on the outer wall, and `wall` its wall value for the
    forms, which is 0 where the nodes have it. `constraints` give those, unless ψ is 0 on the whole wall.
    """

    def __init__(
        self,
        problem: Problem,
        algebra: Algebra,
        coefficients: UserCoefficients,
        state: PrognosticState,
        q: Sequence[Expr],
        q_bar: Sequence[Expr],
    ) -> None:
        space, layers = problem.space, range(len(q))
        vertical = VerticalModes(algebra, space, problem.physics, coefficients.number)
        modes = []
        for m, singular in enumerate(vertical.is_singular):
            form, wall = vertical.residual(m, q_bar), None if singular else 0
            modes.append(
                algebra.define(form, "inversion", f"vertical mode {m}", wall=wall, singular=singular)
            )
        self.constraints: CirculationConstraints | None = None
        self.outer = self.wall = [0] * len(q)
        self.ends: list[tuple[Expr, Expr]] = []  # of cell values in a channel: ψ in the south and the north
        if problem.conserve_mass or problem.components.islands:
            self.constraints = CirculationConstraints(problem, algebra, state, vertical, modes, q, q_bar)
            coefficients.know("wall", self.constraints.outer)
            modes, self.outer = self.constraints.modes, [self.constraints.outer[k] for k in layers]
            if not space.degree and problem.components.is_channel:
                coefficients.know("walls", constants := self.constraints.constants)
                self.ends = [(constants[2 * k], constants[2 * k + 1]) for k in layers]
                self.wall = [problem.components.wall_value(pair) for pair in self.ends]
            elif not space.degree:
                self.wall = self.outer
        self.psi = [
            algebra.pointwise(psi, space.element, overwrite=mode if vertical.is_direct else None)
            for psi, mode in zip(vertical.layers(modes), modes, strict=True)
        ]
