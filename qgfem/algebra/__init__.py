"""Forms made fast. A modeller never has to open this package.

`Algebra` turns UFL into operations to call in the time loop, from five primitives: constant operators,
tables, pointwise maps, matrix-free loops (`operation`) and solves. It knows storage, and no physics.
"""

from .algebra import Algebra
from .derived import terminals
from .jit.native import Operation, chain, reduction
from .operators.monomials import is_affine
from .solvers.equation import Equation
from .storage.columns import Columns
from .storage.layout import DofLayout, StructuredGrid, Vector
from .storage.petsc import warn_of_unused_options
from .storage.vectors import add_multiple, copy, dot, scale

__all__ = [
    "Algebra",
    "Columns",
    "DofLayout",
    "Equation",
    "Operation",
    "StructuredGrid",
    "Vector",
    "add_multiple",
    "chain",
    "copy",
    "dot",
    "is_affine",
    "reduction",
    "scale",
    "terminals",
    "warn_of_unused_options",
]
