"""Forms that DOLFINx assembles each time: the plain path, and what no loop or table can apply."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..codegen import Variables
from ..jit.compiler import compile_form
from ..jit.native import Operation
from ..storage.layout import DofLayout, Vector
from .polynomial import rows_of


class Assembled:
    def __init__(self, form: ufl.Form, fields: Mapping[fem.Function, Vector]) -> None:
        self.form = compile_form(form)
        self.inputs = [fields[f] for f in form.coefficients() if f in fields]

    def _publish(self) -> None:
        for vector in self.inputs:
            vector.publish()

    def scalar(self) -> float:
        """This rank's share."""
        self._publish()
        return fem.assemble_scalar(self.form)

    def summing_into(self, out: np.ndarray) -> Operation:
        return lambda: out[:1].fill(self.scalar())

    def add_to(self, out: Vector) -> None:
        self._publish()
        out.layout.add(fem.assemble_vector(self.form).array, out.array)

    def adding_to(self, out: Vector) -> Operation:
        return partial(self.add_to, out)


class AssembledMatrix(Assembled):
    """This rank's share of a matrix, without the rows and columns of the wall."""

    def __init__(self, form: ufl.Form, changing: Variables, layout: DofLayout, walled: bool) -> None:
        super().__init__(form, changing.fields)
        self.changes = any(t in changing for t in (*form.coefficients(), *form.constants()))
        self.layout = layout
        self._matrix = fem.create_matrix(self.form)
        self._view = self._matrix.to_scipy(ghosted=True)
        self._on_wall = np.isin(layout.index, layout.whole_wall if walled else [])
        rows, columns = rows_of(self._view), self._view.indices
        # The pattern also has room for other ranks' shares, in columns that this rank never fills.
        free = np.append(~self._on_wall, np.zeros(self._view.shape[1] - len(layout.index), bool))
        self._kept = np.flatnonzero(free[rows] & free[columns])
        self.rows, self.columns = layout.index[rows[self._kept]], layout.index[columns[self._kept]]
        self._fresh = False

    def update(self) -> None:
        if self.changes or not self._fresh:
            self._publish()
            self._matrix.data[:] = 0
            fem.assemble_matrix(self._matrix, self.form)
            self._view.data, self._fresh = self._matrix.data, True

    def entries(self) -> np.ndarray:
        return self._view.data[self._kept]

    def lift(self, wall: Vector, right: Vector) -> None:
        """Move the wall's columns to the right-hand side."""
        known = np.zeros(self._view.shape[1])
        known[: len(self._on_wall)] = wall.publish().x.array * self._on_wall
        self.layout.add(-(self._view @ known), right.array)
