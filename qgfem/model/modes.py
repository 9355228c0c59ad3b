"""The vertical modes, in which the inversion of all layers is one Helmholtz problem for each mode."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Algebra
from qgfem.forms.discretizations import Discretization

from .parameters import value_of


def coupling_matrix(physics: forms.Physics) -> np.ndarray:
    """S, column by column, from the stretching that the inversion's form defines."""
    units = np.eye(len(physics.delta)).tolist()
    return np.array(
        [[value_of(forms.inversion.stretching(physics, k, x)) for x in units] for k in range(len(units))]
    )


class VerticalModes:
    """Column m of `shapes` is mode m, an eigenvector of S, and `weights` is the inverse.

    Mode 0 is barotropic.
    """

    def __init__(
        self, algebra: Algebra, space: Discretization, physics: forms.Physics, number: Callable[[float], Expr]
    ) -> None:
        self._space, self._physics, self._number = space, physics, number
        values, shapes = np.linalg.eig(coupling_matrix(physics))
        self.shapes = shapes.real[:, order := np.argsort(-values.real, kind="stable")]
        # With no wall, the inversion of a mode that stretches nothing leaves its mean open.
        has_no_wall = all(algebra.layout(space.element).periodic)
        self.is_singular = (has_no_wall & (abs(values[order]) <= 1e-12 * abs(values).max())).tolist()
        self.weights = np.linalg.inv(self.shapes)
        unknowns = algebra.layout(space.element).space
        self.trial, self.v = ufl.TrialFunction(unknowns), ufl.TestFunction(unknowns)
        # A direct solve needs no guess, so what follows from a mode may overwrite it.
        self.is_direct = algebra.backend.is_direct("inversion")

    def residual(self, m: int, q_bar: Sequence[Expr]) -> ufl.Form:
        """The trial function is mode m of the ψ that is 0 on the wall."""
        return self._residual(m, self._physics, q_bar, 0)

    def homogeneous(self, m: int, wall: Expr) -> ufl.Form:
        """The same with no q, and with this wall value of the mode."""
        nothing = [0] * len(self.shapes)
        return self._residual(m, replace(self._physics, y=0, eta=nothing), nothing, wall)

    def layers(self, modes: Sequence[Expr]) -> list[Expr]:
        return [
            sum(self._number(x) * mode for x, mode in zip(row, modes, strict=True)) for row in self.shapes
        ]

    def _residual(self, m: int, physics: forms.Physics, q_bar: Sequence[Expr], wall: Expr) -> ufl.Form:
        shape = [self._number(value) for value in self.shapes[:, m]]
        psi = [value * self.trial for value in shape]
        return sum(
            self._number(weight)
            * forms.inversion.residual(
                self._space, physics, k, psi=psi, q_bar=q_bar[k], v=self.v, wall=shape[k] * wall
            )
            for k, weight in enumerate(self.weights[m])
        )
