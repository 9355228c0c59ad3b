"""The flow that gives an ocean its wall values, and its start if it has no other."""

from collections.abc import Mapping, Sequence

import numpy as np
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.forms.layer import Term

from .boundaries.data import BoundaryData, WallValue
from .parameters import Parameters
from .setup.prescribed import Prescribed
from .setup.problem import Problem
from .terms.derived import DerivedFields


class Rest:
    """No flow at all, as in the paper. `at_rest` has each layer's q = y + η.

    Where η is a parameter, that and the prognostic q with its wall value are among the `defined` fields.
    """

    has_flow = False

    def __init__(self, problem: Problem, prescribed: Prescribed) -> None:
        self._algebra, self._element, physics = prescribed.algebra, problem.space.element, problem.physics
        self.defined: list[Expr] = []
        self.at_rest: list[Vector] = []
        for eta in physics.eta:
            if prescribed.changes(eta):
                self.defined.append(self._algebra.pointwise(physics.y + eta, self._element))
                self.at_rest.append(self._algebra.keep(self.defined[-1]))
            else:
                self.at_rest.append(prescribed.field(physics.y + eta, self._element, "domain"))
        self.data: Sequence[BoundaryData] = [BoundaryData(WallValue(physics.y, q)) for q in self.at_rest]

    def with_wall_value(self, k: int, q: Expr) -> Expr:
        """The prognostic q of layer k. A step leaves its wall value alone, which a parameter may change."""
        rest = self.at_rest[k]
        if rest.function not in self.defined or not rest.layout.continuous:
            return q
        return self._algebra.pointwise(rest.layout.on_wall(rest.function, q), self._element)

    def first_q(self) -> np.ndarray:
        self._algebra.update(self.defined)()
        return np.array([q.array for q in self.at_rest])

    def forcing(
        self, terms: Mapping[str, Term], derived: DerivedFields, parameters: Parameters
    ) -> dict[str, list[Expr]]:
        """What must be added to some term in each layer, for the terms to keep this flow up."""
        return {}

    def largest_forcing(self) -> float:
        return 0.0

    def errors(self, fields: Mapping[str, Sequence[Vector]]) -> dict[str, list[float]] | None:
        """Of a run's fields, if they should equal this flow's."""
        return None
