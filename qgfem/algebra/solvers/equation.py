"""A linear equation, as its caller states it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..jit.native import Operation
from ..storage.layout import Vector


@dataclass(eq=False)
class Equation:
    """`x` is to be the trial function that makes the residual vanish. In the form, x is its old value."""

    residual: ufl.Form
    x: Vector
    name: str  # the prefix of PETSc's options
    label: str = ""
    wall: Vector | float | None = None  # a Dirichlet condition: a field, or 0. Cell values ignore it
    symmetric: bool = True
    extrapolate: bool = False  # whether the solves follow one another at equal intervals
    read_right_side: Callable[[Vector], Operation] | None = (
        None  # reads the right side, with the rows of the wall
    )
    # Whether the matrix is symmetric with the constants for its null space. The mean of the right side is
    # then ignored, and the solution's integral is 0.
    singular: bool = False

    def __post_init__(self) -> None:
        self.continuous = self.x.layout.continuous
        self.wall = self.wall if self.continuous else None

    @property
    def title(self) -> str:
        return f"{self.name} {self.label}"

    @cached_property
    def sides(self) -> tuple[ufl.Form, ufl.Form]:
        """The bilinear form and the linear one."""
        return bilinear_part(self.residual), -with_trial(self.residual, ufl.zero())


def with_trial(form: ufl.Form, value: Expr) -> ufl.Form:
    replaced = ufl.replace(form, {form.arguments()[1]: value})
    return replaced if isinstance(replaced, ufl.Form) else ufl.Form([])


def bilinear_part(residual: ufl.Form) -> ufl.Form:
    """Of a form that is affine in its trial function. Unlike `ufl.lhs`, this looks into conditionals."""
    trial = residual.arguments()[1]
    x = ufl.Coefficient(trial.ufl_function_space())
    holding = ufl.Form([i for i in residual.integrals() if trial in traverse_unique_terminals(i.integrand())])
    return expand_derivatives(ufl.derivative(with_trial(holding, x), x, trial))
