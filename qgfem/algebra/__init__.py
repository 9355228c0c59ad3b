"""Forms made fast. A modeller never has to open this package.

`Algebra` turns UFL into actions to call in the time loop, from four primitives: constant operators,
tables, pointwise maps and solves. It knows storage, and no physics.
"""

from .algebra import Algebra
from .layout import Lattice, Layout, Vector
from .native import Action, chain, reduction
from .petsc import free_garbage, warn_of_unused_options
from .vectors import add_multiple, copy, dot, scale

__all__ = [
    "Action",
    "Algebra",
    "Lattice",
    "Layout",
    "Vector",
    "add_multiple",
    "chain",
    "copy",
    "dot",
    "free_garbage",
    "reduction",
    "scale",
    "warn_of_unused_options",
]
