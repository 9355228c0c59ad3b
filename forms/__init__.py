"""The mathematics, and its only definition: UFL in, UFL out.

Each equation is a residual: the form that vanishes at the solution. Change a term here, and both
schemes, every discretization and both assembly paths compute the new equation.
"""

from . import diagnostics, discretizations, exact, filter, indicators, inversion, stability, transport
from .physics import Physics

__all__ = [
    "Physics",
    "diagnostics",
    "discretizations",
    "exact",
    "filter",
    "indicators",
    "inversion",
    "stability",
    "transport",
]
