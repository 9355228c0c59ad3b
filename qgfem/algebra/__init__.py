"""Forms made fast. A modeller never has to open this package.

`Algebra` turns UFL into actions to call in the time loop, from five primitives: constant operators,
tables, pointwise maps, matrix-free loops (`action`) and solves. It knows storage, and no physics.
"""

from .algebra import Algebra
from .columns import Columns
from .derived import terminals
from .equation import Equation
from .layout import Lattice, Layout, Vector
from .native import Action, chain, reduction
from .petsc import free_garbage, warn_of_unused_options
from .terms import is_affine
from .vectors import add_multiple, copy, dot, scale

__all__ = [
    "Action",
    "Algebra",
    "Columns",
    "Equation",
    "Lattice",
    "Layout",
    "Vector",
    "add_multiple",
    "chain",
    "copy",
    "dot",
    "free_garbage",
    "is_affine",
    "reduction",
    "scale",
    "terminals",
    "warn_of_unused_options",
]
