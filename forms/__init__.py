"""The model's equations, written in UFL. They are defined here and nowhere else.

Each equation is given as its residual, which is the form that vanishes at the solution. The residual of the
transport equation is a sum of terms, and each term is a function of a `Layer`. A closure, or a term that a
user adds, is one more such function.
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
