"""An equation whose matrix DOLFINx assembles, and KSP solves."""

import numpy as np
from dolfinx import fem

from ..codegen import Variables
from ..operators.assembly import Assembled
from ..storage.layout import Vector
from .equation import Equation
from .krylov import Krylov


class AssembledSolve:
    """For the plain path, and for a matrix that no loop or table can apply. DOLFINx imposes the wall."""

    def __init__(self, equation: Equation, variables: Variables, tolerance: float) -> None:
        self._x, layout, bilinear = equation.x, equation.x.layout, equation.sides[0]
        self._bilinear = Assembled(bilinear, variables.fields)
        self._wall, self._conditions = None, []
        if equation.wall is not None:
            self._wall = equation.wall if isinstance(equation.wall, Vector) else Vector(layout)
            dofs = np.flatnonzero(np.isin(layout.index, layout.whole_wall)).astype(np.int32)
            self._conditions = [fem.dirichletbc(self._wall.function, dofs)]
        self._lifts = isinstance(equation.wall, Vector)
        self._matrix = fem.create_matrix(self._bilinear.form)
        pattern = self._matrix.to_scipy(ghosted=True).tocoo()
        # The pattern also has room for other ranks' shares, in columns that this rank never fills.
        self._kept = np.flatnonzero(pattern.col < len(layout.index))
        rows, columns = layout.index[pattern.row[self._kept]], layout.index[pattern.col[self._kept]]
        changes = any(t in variables for t in (*bilinear.coefficients(), *bilinear.constants()))
        self.krylov = Krylov(equation, rows, columns, self._entries, changes, tolerance)

    def _entries(self) -> np.ndarray:
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._bilinear.form, self._conditions)
        return self._matrix.data[self._kept]

    def __call__(self, right: Vector, moved: float) -> None:
        """`right` is the linear form alone, and is overwritten. x has the guess."""
        layout = right.layout
        self._bilinear.publish()
        if self._wall:
            if self._lifts:
                self._wall.publish()
                lifted = np.zeros(len(layout.index))
                fem.apply_lifting(lifted, [self._bilinear.form], [self._conditions])
                layout.add(lifted, right.array)
            right.array[layout.wall] = self._x.array[layout.wall] = self._wall.array[layout.wall]
        self.krylov(right, moved)
