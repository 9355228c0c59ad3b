"""Forms applied with no matrix and no table.

An integrand is first reduced to scalar arithmetic (`scalars`, `integrands`), in which all that never
changes is already a number or an array. Then one of three loops runs it: over the unknowns (`nodes`),
over the cells and faces of a rectangle (`volumes`), or over batches of cells of any mesh (`cells`).
"""

from .integrands import Unsupported, Variables

__all__ = ["Unsupported", "Variables"]
