"""The reader that differentiates forward: each definition's change is one more definition of the graph."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import add

import ufl

from .algebra import Algebra
from .derivatives import derivative, slope_of_maximum, statement
from .graph import Integral, LinearMap, Load, Maximum, Pointwise, Solution, Symbol
from .storage.layout import Vector


class Tangent:
    """`changes` has a variable for the change of each input, and may be given more."""

    def __init__(self, algebra: Algebra, changes: Mapping[Symbol, Symbol]) -> None:
        self._algebra, self.changes = algebra, changes
        self._defined: dict[Symbol, Symbol] = {}

    def __call__(self, outputs: Iterable[Symbol]) -> list[Symbol]:
        """The symbols of their changes, at the present values. All that is kept must be up to date."""
        outputs, known = list(outputs), self._defined
        known |= self.changes
        for symbol, inputs in self._algebra.graph.between(self.changes, outputs).items():
            moving = {x: known[x] for x in inputs if x in known}
            if moving and symbol not in known and (change := self._define(symbol, moving)) is not None:
                known[symbol] = change
        return [known[x] if x in known else self._algebra.like(x) for x in outputs]

    def _define(self, symbol: Symbol, moving: Mapping[Symbol, Symbol]) -> Symbol | None:
        """None if it is 0."""
        algebra, definition = self._algebra, self._algebra.graph.definitions[symbol]
        match definition:
            case Load(solution, matrix):
                return algebra.load(moving[solution], matrix)
            case Maximum(f):
                return algebra.sum(slope_of_maximum(algebra, symbol, f) * moving[f], f.ufl_element())
            case LinearMap(matrices) if symbol in algebra.variables.fields:
                (base, _), (factors, columns) = matrices.items()
                change = moving[base] if base in moving else algebra.like(base)
                return algebra.combination(change, columns, moving[factors]) if factors in moving else change
            case LinearMap(matrices):
                return algebra.linear_map({change: matrices[x] for x, change in moving.items()})  # type: ignore[misc]
        assert isinstance(definition, Solution | Pointwise | Integral)
        stated = statement(symbol, definition)
        parts = [part for x, dx in moving.items() if (part := derivative(stated, x, dx)) is not None]
        if isinstance(definition, Solution):
            equation, wall = definition.equation, definition.equation.wall
            if isinstance(wall, Vector):
                wall = algebra.variables.fields[moving[wall.function]] if wall.function in moving else 0
            if not parts and not wall:
                return None
            return algebra.define_like(equation, reduce(add, parts, equation.sides[0]), wall)
        if not parts:
            return None
        total: ufl.Form = reduce(add, parts)
        is_number = isinstance(definition, Integral)
        return algebra.integral(total) if is_number else algebra.pointwise(total, symbol.ufl_element())
