"""What carries out forms and expressions: compiled loops, or DOLFINx on the plain path."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from .codegen import Variables
from .jit.native import Operation
from .operators.applier import Applier, Inlined, NodalReduction
from .plain import PlainBackend
from .solvers.choice import Solvers
from .solvers.equation import Equation
from .storage.columns import Columns
from .storage.layout import DofLayout, Vector

type Backend = CompiledBackend | PlainBackend


def make_backend(
    main_layout: DofLayout,
    variables: Variables,
    tolerance: float,
    plain: bool,
    by_ksp: bool,
    report: Callable[[str], None],
) -> Backend:
    """`main_layout` is the layout of the unknowns, and `report` is told what no loop can apply."""
    if plain:
        return PlainBackend(main_layout, variables, tolerance)
    return CompiledBackend(main_layout, variables, tolerance, by_ksp, report)


class CompiledBackend:
    """With `inlines`, a loop can work out `inlined` fields in place."""

    def __init__(
        self,
        main_layout: DofLayout,
        variables: Variables,
        tolerance: float,
        by_ksp: bool,
        report: Callable[[str], None],
    ) -> None:
        self._applier = applier = Applier(main_layout, variables, report)
        self._solvers = solvers = Solvers(applier, tolerance, by_ksp)
        self.inlines, self.guesses = applier.inlines, solvers.guesses

    def is_local(self, equation: Equation) -> bool:
        """Whether a loop can work the unknown out where it reads it, with no solve."""
        return self._solvers.is_local(equation)

    def is_direct(self, name: str) -> bool:
        """Whether a constant matrix with this name is solved with no guess."""
        return self._solvers.own_methods(name)

    def share_a_pass(self, equations: Sequence[Equation]) -> bool:
        """Whether one loop writes all their right sides, which can then inline fields."""
        return self._solvers.share_a_pass(equations)

    def solve(self, equations: Sequence[Equation], inlined: Inlined) -> Operation:
        """None of them may read another's unknown."""
        return self._solvers.solve(equations, inlined, bool(inlined) or self.share_a_pass(equations))

    def apply(self, forms: Mapping[Vector, ufl.Form], inlined: Inlined) -> Operation:
        """Each linear form into its vector, with the rows of the wall."""
        return self._applier.assemble(forms, inlined)

    def assign(self, values: Mapping[Vector, Expr], inlined: Inlined) -> Operation:
        """At the nodes of one layout, and all at once: each expression sees the old values."""
        return self._applier.assign(values, inlined)

    def reduce(self, layout: DofLayout, reductions: Sequence[NodalReduction]) -> Operation:
        """Over this rank's nodes."""
        return self._applier.reduce(layout, reductions)

    def integrate(self, forms: Sequence[ufl.Form], outs: Sequence[np.ndarray], inlined: Inlined) -> Operation:
        """This rank's share of each functional."""
        return self._applier.integrate(forms, outs, inlined)

    def maximise(
        self, expressions: Sequence[Expr], dx: ufl.Measure, out: np.ndarray, inlined: Inlined
    ) -> Operation:
        """The largest value of each at this rank's quadrature points."""
        return self._applier.maximise(expressions, dx, out, inlined)

    def columns(self, size: int, columns: Iterable[np.ndarray], rounding: float = 1e-17) -> Columns:
        return Columns(size, columns, rounding)

    def forget_tables(self) -> None:
        """Free what only the building of operations needs."""
        self._solvers.tabulator.tables.clear()
