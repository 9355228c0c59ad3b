"""What the schemes solve, in terms of UFL."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ufl import Form
from ufl.core.expr import Expr

from qgfem.case import tables, units
from qgfem.forms import Layer, Physics, Statistic
from qgfem.forms.discretizations import Discretization
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term

from ..boundaries.components import BoundaryComponents
from .forcing import Wind


@dataclass(frozen=True)
class Additions:
    """What a user adds to a case in Python."""

    indicator: Indicator | None = None
    terms: Mapping[str, Term] = field(default_factory=dict)
    sources: Mapping[str, Callable] = field(default_factory=dict)
    statistics: Mapping[str, Statistic] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)  # the user may change it during a run


@dataclass(frozen=True)
class Filter:
    alpha: Expr
    indicator: Indicator | None  # None is the linear filter
    order: int  # of the deconvolution
    on: str  # "q" or "psi"
    is_own: bool  # whether the indicator is the user's


@dataclass(frozen=True)
class Tracer:
    """Any field of the state but q."""

    tendency: Callable[[Layer, Expr], Form]  # of a layer and its c: the form of ∂c/∂t
    diffusivity: float = 0.0  # for the limit on the step
    largest_source: float = math.inf  # for the test of a blow-up


@dataclass(frozen=True)
class Problem:
    space: Discretization
    physics: Physics  # along a periodic y, its βy is a field of the unknowns, which jumps where q does
    numbers: tables.PhysicsTable  # non-dimensional, as given or as implied
    scales: units.Scales | None  # of a case in SI units
    beta: float
    h: Expr  # the local spacing of the unknowns
    metric: Expr  # the same as a tensor, if there is a stabilization
    filter: Filter | None
    segregated: bool

    wind: Wind | None  # None if the case gives F itself
    F: Sequence[Expr]  # by layer
    tau: Expr | None  # the stress whose curl is the top layer's F, where there are islands
    largest_forcing: float  # of the case's own F, during the run

    built_in: dict[str, Term]  # the terms that the case asks for
    eddy_viscosity: Callable[[Layer], Expr] | None  # of its closure
    terms: Mapping[str, Term]  # the user's own, which replace any of the same name
    sources: Sequence[str]
    stabilization: Callable[..., Form | None] | None  # of a layer, and perhaps a field `f`
    tracers: Mapping[str, Tracer]

    components: BoundaryComponents
    slip: Expr | None  # the slip length, unless the slip is free
    shortest_slip: float | None
    conserve_mass: bool
