"""The reference: DOLFINx assembles and interpolates, PETSc solves, and NumPy does the rest.

It compiles no C of qgfem's own, so it shares no arithmetic with the backend that is checked against it.
`CompiledBackend` says what each method means.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import ufl
from ufl import classes as node
from ufl.core.expr import Expr

from .codegen import Variables
from .codegen.integrands import rule_of
from .jit.compiler import compile_expression
from .jit.native import Operation, chain
from .operators.applier import Inlined, NodalReduction
from .operators.assembly import Assembled, interpolation, publishing, split_nodal
from .solvers.assembled import AssembledSolve
from .solvers.equation import Equation
from .solvers.guess import Guess
from .storage.columns import Columns
from .storage.layout import DofLayout, Vector


class PlainBackend:
    inlines = False

    def __init__(self, main_layout: DofLayout, variables: Variables, tolerance: float) -> None:
        self._mesh, self._variables, self._tolerance = main_layout.space.mesh, variables, tolerance
        self.guesses: dict[str, Guess] = {}

    def is_local(self, equation: Equation) -> bool:
        return False

    def is_direct(self, name: str) -> bool:
        return False

    def share_a_pass(self, equations: Sequence[Equation]) -> bool:
        return False

    def solve(self, equations: Sequence[Equation], inlined: Inlined) -> Operation:
        return chain(*map(self._solve, equations))

    def _solve(self, equation: Equation) -> Operation:
        right, guess = Vector(equation.x.layout), _PlainGuess(equation.x, equation.extrapolate)
        solve = AssembledSolve(equation, self._variables, self._tolerance)
        if iterative := solve.krylov.iterative:
            self.guesses[equation.title] = guess
        return chain(
            self.apply({right: equation.sides[1]}, {}),  # first, as it may read the old x
            equation.read_right_side(right) if equation.read_right_side else None,
            guess.make if iterative else None,
            lambda: solve(right, guess.moved[0]),
        )

    def apply(self, forms: Mapping[Vector, ufl.Form], inlined: Inlined) -> Operation:
        operations: list[Operation] = []
        for out, form in forms.items():
            nodal, rest = split_nodal(form)
            operations.append(self._interpolate(nodal, out))
            if rest.integrals():
                operations.append(Assembled(rest, self._variables.fields).adding_to(out))
        return chain(*operations)

    def assign(self, values: Mapping[Vector, Expr], inlined: Inlined) -> Operation:
        new = {out: Vector(out.layout) for out in values}
        return chain(
            *(self._interpolate(value, new[out]) for out, value in values.items()),
            *(partial(np.copyto, out.array, new[out].array) for out in values),
        )

    def _interpolate(self, expression: Expr, out: Vector) -> Operation:
        expression, fields = ufl.as_ufl(expression), self._variables.fields
        # A number and a copy need no compilation.
        if isinstance(expression, node.Zero | node.ScalarValue):
            return partial(out.array.fill, float(expression))
        source = fields.get(expression) if isinstance(expression, node.Coefficient) else None
        if source and source.layout is out.layout:
            return partial(np.copyto, out.array, source.array)
        return interpolation(expression, out, fields)

    def reduce(self, layout: DofLayout, reductions: Sequence[NodalReduction]) -> Operation:
        values = Vector(layout)

        def reduce(out: np.ndarray, largest: bool) -> None:
            out[0] = np.fmax.reduce(values.array, initial=0) if largest else values.array.sum()

        return chain(
            *(
                chain(self._interpolate(f, values), partial(reduce, out, largest))
                for f, out, largest in reductions
            )
        )

    def integrate(self, forms: Sequence[ufl.Form], outs: Sequence[np.ndarray], inlined: Inlined) -> Operation:
        pairs = zip(forms, outs, strict=True)
        return chain(*(Assembled(form, self._variables.fields).summing_into(out) for form, out in pairs))

    def maximise(
        self, expressions: Sequence[Expr], dx: ufl.Measure, out: np.ndarray, inlined: Inlined
    ) -> Operation:
        mesh, together, count = self._mesh, ufl.as_vector(expressions), len(expressions)
        compiled = compile_expression(together, rule_of(dx, mesh.ufl_cell().cellname)[0], mesh.comm)
        cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)

        def maximise() -> None:
            out[:count] = np.fmax.reduce(compiled.eval(mesh, cells).reshape(-1, count), initial=0)

        return chain(publishing(together, self._variables.fields), maximise)

    def columns(self, size: int, columns: Iterable[np.ndarray], rounding: float = 1e-17) -> Columns:
        return _PlainColumns(size, columns)

    def forget_tables(self) -> None:
        """There are none."""


class _PlainGuess(Guess):
    def __init__(self, x: Vector, extrapolate: bool) -> None:
        self.x, self.moved = x, np.zeros(1)
        self._history = [x, *(Vector(x.layout) for _ in range(3 * extrapolate))]
        self.make = self._extrapolate if extrapolate else None

    @property
    def vectors(self) -> list[Vector]:
        return self._history

    def _extrapolate(self) -> None:
        past = [vector.array.copy() for vector in self._history]
        with np.errstate(all="ignore"):  # the run itself reports a solution that has blown up
            move = np.array([3, -3, 1]) @ -np.diff(past, axis=0)
            self.moved[0] = move @ move
            for vector, values in zip(self._history, [past[0] + move, *past[:3]], strict=True):
                vector.array[:] = values


class _PlainColumns(Columns):
    def __init__(self, size: int, columns: Iterable[np.ndarray]) -> None:
        copies = [column.copy() for column in columns]
        self._rows = np.reshape(copies, (len(copies), size))

    def add(self, out: np.ndarray, x: np.ndarray, factors: np.ndarray) -> Operation:
        count, size = self._rows.shape

        def add() -> None:
            out.flat[:size] = x.flat[:size] + factors.flat[:count] @ self._rows

        return add

    def dot(self, out: np.ndarray, x: np.ndarray) -> Operation:
        count, size = self._rows.shape

        def dot() -> None:
            out.flat[:count] = self._rows @ x.flat[:size]

        return dot
