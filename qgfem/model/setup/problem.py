"""What the schemes solve, in terms of UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.forms import Layer, Physics
from qgfem.forms.discretizations import Discretization
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term


@dataclass(frozen=True)
class Filter:
    alpha: Expr
    indicator: Indicator | None  # None is the linear filter
    order: int  # of the deconvolution
    on: str  # "q" or "psi"
    is_own: bool  # whether the indicator is the user's


@dataclass(frozen=True)
class Problem:
    space: Discretization
    physics: Physics
    filter: Filter | None
    F: Sequence[Vector]  # by layer
    exact_psi: Sequence[Expr] | None  # if given, it replaces the forcing and the wall values
    h: Expr  # the local spacing of the unknowns
    closures: dict[str, Term]  # those that the case asks for
    eddy_viscosity: Callable[[Layer], Expr] | None  # of its closure
    terms: Mapping[str, Term]  # the user's own, which replace any of the same name
    has_sources: bool
    shores: Sequence[np.ndarray]  # this rank's unknowns on the outer wall, and then on each island
    slip: float | None  # the slip length, unless the slip is free
    conserve_mass: bool
    tau: Expr | None  # the stress whose curl is the top layer's F, where there are islands
