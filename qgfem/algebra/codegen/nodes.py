"""Expressions evaluated at the unknowns of one layout."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from ufl import classes as node
from ufl.core.expr import Expr

from ..jit.native import Operation
from ..storage.layout import DofLayout, Vector
from .integrands import Place, Unsupported, Variables, fixed_values
from .loops import Reduction, loop
from .scalars import Value, number, read


class Nodes(Place):
    """On a rectangle the loop goes line by line, so that what depends on y alone is one number a line."""

    def __init__(self, layout: DofLayout, variables: Variables) -> None:
        super().__init__(variables)
        self.layout = layout
        self.shape = (layout.size // layout.width, layout.width) if layout.width else (1, layout.size)

    def of(self, expression: Expr) -> Value:
        """A test function in it counts as 1."""
        return self.value(self.variables.lowered(expression))

    def weight(self, array: np.ndarray) -> Value:
        return number(array.reshape(self.shape).copy())

    def stored(self, vector: Vector) -> Value:
        return read(("field", vector.serial), vector)

    def field(self, f: Expr, axis: int | None) -> Value:
        if isinstance(f, node.Argument):
            return number(1.0)
        if f in self.variables:
            vector = self.variables.fields[f]
            if vector.layout is not self.layout:
                raise Unsupported("a field of another space")
            return self.stored(vector)
        space, cells = self.layout.space, self.layout.cells
        values = np.zeros(self.layout.size + self.layout.ghosts)
        values[self.layout.slots[space.dofmap.list[cells]]] = fixed_values(
            f, cells, space.element.interpolation_points, None
        )
        return self.weight(values[: self.layout.size])

    def geometry(self, kind: type) -> Any:
        if kind is not node.SpatialCoordinate:
            raise Unsupported("a derivative" if kind is node.Jacobian else kind.__name__)
        return [self.weight(axis.array) for axis in self.layout.coordinates]

    def store(self, values: Mapping[Vector, Value], reductions: Sequence[Reduction] = ()) -> Operation:
        if not reductions and all(value.fixed is not None for value in values.values()):
            return partial(_fill, [(self._lines(x), value.fixed) for x, value in values.items()])
        return loop(self.shape, self._lines, [(self._lines(x), v) for x, v in values.items()], reductions)

    def _lines(self, vector: Vector) -> np.ndarray:
        return vector.array.reshape(self.shape)


def _fill(pairs: list[tuple[np.ndarray, Any]]) -> None:
    for target, values in pairs:
        target[:] = values
