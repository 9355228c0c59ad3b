"""Forms made fast. A modeller never has to open this package: it knows storage, and no physics.

`Algebra` records a graph of definitions, and turns it into operations to call in the time loop.
docs/architecture.md follows a form from there to the loop that runs it.
"""

from .adjoint import adjoint
from .algebra import Algebra
from .graph import Symbol, terminals
from .intervals import TimeScales
from .jit.compiler import compile_expression, compile_form
from .jit.native import Operation, chain, reduction
from .operators.applier import NodalReduction
from .operators.monomials import is_affine
from .solvers.equation import Equation, bilinear_part
from .storage.layout import DofLayout, StructuredGrid, Vector
from .storage.petsc import warn_of_unused_options
from .tangent import Tangent

__all__ = [
    "Algebra",
    "DofLayout",
    "Equation",
    "NodalReduction",
    "Operation",
    "StructuredGrid",
    "Symbol",
    "Tangent",
    "TimeScales",
    "Vector",
    "adjoint",
    "bilinear_part",
    "chain",
    "compile_expression",
    "compile_form",
    "is_affine",
    "reduction",
    "terminals",
    "warn_of_unused_options",
]
