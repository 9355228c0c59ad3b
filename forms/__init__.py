"""The mathematics, and its only definition: UFL in, UFL out.

Each equation is a residual: the form that vanishes at the solution. That of the transport is a sum of terms,
each a function of a `Layer`, and a closure or a user's own term is one more such function.
"""

from . import (
    closures,
    diagnostics,
    discretizations,
    exact,
    filter,
    indicators,
    inversion,
    stability,
    statistics,
    transport,
    walls,
)
from .layer import Layer
from .physics import Physics
from .statistics import Statistic

__all__ = [
    "Layer",
    "Physics",
    "Statistic",
    "closures",
    "diagnostics",
    "discretizations",
    "exact",
    "filter",
    "indicators",
    "inversion",
    "stability",
    "statistics",
    "transport",
    "walls",
]
