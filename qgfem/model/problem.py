"""What the schemes solve, in terms of UFL."""

from collections.abc import Sequence
from dataclasses import dataclass

from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.forms import Physics
from qgfem.forms.discretizations import Discretization
from qgfem.forms.indicators import Indicator


@dataclass(frozen=True)
class Filter:
    alpha: Expr
    indicator: Indicator | None  # None is the linear filter
    order: int  # of the deconvolution


@dataclass(frozen=True)
class Problem:
    space: Discretization
    physics: Physics
    filter: Filter | None
    F: Sequence[Vector]  # by layer
    exact_psi: Sequence[Expr] | None  # if given, it replaces the forcing and the wall values
