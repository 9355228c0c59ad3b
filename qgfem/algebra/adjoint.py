"""The reader that differentiates in reverse: each definition's transpose is one more definition of the graph.

A symbol's gradient is that of some number J with respect to each of its values. It is the sum of what its
readers pass back, and they all come later in the graph, so it is complete when its own turn comes.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import reduce
from operator import add

import numpy as np
import ufl
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from .algebra import Algebra
from .derivatives import derivative, slope_of_maximum, statement
from .graph import Integral, LinearMap, Load, Maximum, Pointwise, Solution, Symbol, dP
from .solvers.equation import Equation, with_trial
from .storage.layout import Vector


def adjoint(
    algebra: Algebra, seeds: Iterable[tuple[Symbol, Symbol]], inputs: Collection[Symbol]
) -> dict[Symbol, Expr]:
    """The gradient of each input that J depends on, from `seeds`: outputs, each with its own gradient.

    That of a field is a pointwise expression, and that of numbers is a symbol. They hold at the present
    values, of which all that is kept must be up to date.
    """
    sweep, seeds = _Sweep(algebra), list(seeds)
    for output, gradient in seeds:
        sweep.add(output, gradient)
    for symbol, moving in reversed(algebra.graph.between(inputs, [x for x, _ in seeds]).items()):
        if symbol in sweep.parts or symbol in sweep.tested:
            sweep.pass_back(symbol, moving)
    return {x: sweep.gradient(x) for x in inputs if x in sweep.parts}


class _Sweep:
    """The `parts` of a field's gradient are expressions and linear forms; those of numbers' are symbols,
    each with a matrix. `tested` has what else a solution's right side was multiplied by.
    """

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._fields = algebra, algebra.variables.fields
        self.parts: dict[Symbol, list] = defaultdict(list)
        self.tested: dict[Symbol, list[Expr]] = defaultdict(list)

    def add(self, x: Symbol, part: Expr | ufl.Form | None, matrix: csr_array | None = None) -> None:
        if part is not None and x in self._fields:
            self.parts[x].append(part)
        elif part is not None:
            self.parts[x].append((part, csr_array(np.eye(x.value.size) if matrix is None else matrix)))

    def gradient(self, x: Symbol) -> Expr:
        parts = self.parts[x]
        if x not in self._fields:
            matrices = {y: reduce(add, (a for z, a in parts if z is y)) for y, _ in parts}
            return self._algebra.linear_map(matrices)
        has_forms = any(isinstance(part, ufl.Form) for part in parts)
        return self._algebra.rows(self._form(x)) if has_forms else reduce(add, parts)

    def _form(self, x: Symbol) -> ufl.Form:
        v = ufl.TestFunction(x.ufl_function_space())
        return reduce(add, (f if isinstance(f, ufl.Form) else f * v * dP for f in self.parts[x]))

    def pass_back(self, symbol: Symbol, moving: list[Symbol]) -> None:
        algebra, definition = self._algebra, self._algebra.graph.definitions[symbol]
        if isinstance(definition, Solution):
            test = reduce(add, self.tested[symbol] + self._multiplier(symbol, definition.equation, moving))
            residual = statement(symbol, definition)
            self._through_functional(ufl.replace(-residual, {residual.arguments()[0]: test}), moving)
            return
        gradient = self.gradient(symbol)
        match definition:
            case Integral():
                self._through_functional(gradient[0] * statement(symbol, definition), moving)
            case Pointwise():
                self._through_nodes(symbol, statement(symbol, definition), gradient, moving)
            case Maximum(f):
                self.add(f, gradient[0] * slope_of_maximum(algebra, symbol, f))
            case Load(solution, matrix):
                self.tested[solution].append(algebra.combination(algebra.like(solution), matrix.T, gradient))
            case LinearMap(matrices):
                if symbol in self._fields and gradient not in self._fields:
                    gradient = algebra.pointwise(gradient, symbol.ufl_element())
                for x in moving:
                    self._through_matrix(gradient, x, matrices[x])

    def _multiplier(self, symbol: Symbol, equation: Equation, moving: list[Symbol]) -> list[Expr]:
        """The solution of the transposed equation, which is 0 where the wall's value is given."""
        if symbol not in self.parts:
            return []
        algebra, (v, trial) = self._algebra, equation.sides[0].arguments()
        if algebra.backend.inlines and not algebra.backend.is_local(equation):  # it could inline nothing
            self.parts[symbol] = [self.gradient(symbol)]
        residual = ufl.replace(equation.sides[0], {v: trial, trial: v}) - self._form(symbol)
        multiplier = algebra.define_like(equation, residual, None if equation.wall is None else 0)
        if isinstance(wall := equation.wall, Vector) and wall.function in moving:
            self.add(wall.function, wall.layout.on_wall(-algebra.rows(with_trial(residual, multiplier)), 0))
        return [multiplier]

    def _through_functional(self, functional: ufl.Form, moving: list[Symbol]) -> None:
        for x in moving:
            if x in self._fields:
                self.add(x, derivative(functional, x, ufl.TestFunction(x.ufl_function_space())))
            else:
                self._to_numbers(x, functional, self._algebra.integral)

    def _through_nodes(self, symbol: Symbol, expression: Expr, gradient: Expr, moving: list[Symbol]) -> None:
        for x in moving:
            if x not in self._fields:
                self._to_numbers(
                    x, expression, lambda f: self._algebra.sum(f * gradient, symbol.ufl_element())
                )
            elif (slope := derivative(expression, x, ufl.as_ufl(1.0))) is not None:
                self.add(x, slope * gradient)

    def _to_numbers(self, x: Symbol, reader: Expr | ufl.Form, total: Callable[[Expr], Symbol]) -> None:
        for unit in np.eye(x.value.size):
            direction = ufl.as_tensor(unit.reshape(x.ufl_shape).tolist()) if x.ufl_shape else ufl.as_ufl(1.0)
            if (slope := derivative(reader, x, direction)) is not None:
                self.add(x, total(slope), unit[:, None])

    def _through_matrix(self, gradient: Symbol, x: Symbol, matrix: csr_array | np.ndarray | None) -> None:
        algebra = self._algebra
        if matrix is None:
            self.add(x, gradient)
        elif x in self._fields:
            self.add(x, algebra.combination(algebra.like(x), matrix.T, gradient))
        elif gradient in self._fields:
            self.add(x, algebra.linear_map({gradient: matrix.T}))
        else:
            self.add(x, gradient, matrix.T)
