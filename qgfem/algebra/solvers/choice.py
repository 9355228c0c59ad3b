"""Which primitives an equation's two sides become, and so how it is solved.

    matrix     layout                       its right side     the matrix
    constant   any                          a loop             a table, solved directly
    changing   degree 0 or 1, not graded    a table            a table
    changing   any other                    a loop             a loop

A term that fits no table goes to a loop. KSP needs a matrix, so with it every matrix is a table.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..codegen import Unsupported
from ..codegen.nodes import Nodes
from ..jit import native
from ..jit.native import Operation
from ..operators import monomials
from ..operators.applier import Applier, Inlined, is_nodal
from ..operators.assembly import Assembled, AssembledMatrix
from ..operators.polynomial import Polynomial
from ..operators.tabulator import Tabulator
from ..storage import vectors
from ..storage.layout import DofLayout, Vector
from ..storage.petsc import has_options
from .direct import direct
from .equation import Equation
from .guess import Guess
from .matrix_free import MatrixFree
from .solve import System, solver


class Solvers:
    def __init__(self, applier: Applier, tolerance: float, by_ksp: bool) -> None:
        self.applier, self.changing, self.tolerance, self.by_ksp = (
            applier,
            applier.changing,
            tolerance,
            by_ksp,
        )
        self.guesses: dict[str, Guess] = {}
        self.tabulator = Tabulator(self.changing, self.scratch)
        self._scratch: dict[tuple[DofLayout, int], Vector] = {}

    def scratch(self, layout: DofLayout, k: int = 0) -> Vector:
        """Work space that every operation may overwrite, so that it stays in the cache."""
        if (layout, k) not in self._scratch:
            self._scratch[layout, k] = Vector(layout)
        return self._scratch[layout, k]

    def own_methods(self, name: str) -> bool:
        return not (self.applier.plain or (self.by_ksp and name != "projection") or has_options(f"{name}_"))

    def is_local(self, equation: Equation) -> bool:
        """Whether a loop over cell values can work the unknown out where it reads it."""
        return (
            self.applier.inlines
            and self.own_methods(equation.name)
            and (not equation.continuous or equation.wall == 0)
            and self._is_diagonal(equation)
        )

    def share_a_pass(self, equations: Sequence[Equation]) -> bool:
        """Whether each matrix is constant, and one loop can write all right sides where the solutions go."""
        first = equations[0].x.layout
        if first.has_stencils and self._stencils_are_faster(equations[0]):
            return False
        return all(
            self.own_methods(e.name)
            and self._is_constant(e)
            and e.x.function not in e.residual.coefficients()
            for e in equations
        )

    def solve(self, equations: Sequence[Equation], inlined: Inlined, together: bool) -> Operation:
        if together:
            return self._constant(equations, inlined)
        return native.chain(*map(self._tap, equations), *map(self._alone, equations))

    def _tap(self, equation: Equation) -> Operation | None:
        if equation.tap is None:
            return None
        right = self.scratch(equation.x.layout, 5)
        return native.chain(self.applier.assemble({right: equation.sides[1]}, {}), equation.tap(right))

    def _stencils_are_faster(self, equation: Equation) -> bool:
        """At nodes, where the right side is linear. For cell values, where nothing can be fused with it."""
        if equation.continuous:
            return all(
                t.fits_a_table and len(t.factors) <= 1
                for t, _ in monomials.split(equation.residual, self.changing)
            )
        return equation.extrapolate

    def _matrix_terms(self, equation: Equation) -> list[monomials.Monomial]:
        return [term for term, _ in monomials.split(equation.sides[0], self.changing)]

    def _is_constant(self, equation: Equation) -> bool:
        return all(len(term.factors) == 1 for term in self._matrix_terms(equation))

    def _is_diagonal(self, equation: Equation) -> bool:
        return self._is_constant(equation) and is_nodal(equation.sides[0], equation.x.layout)

    def _constant(self, equations: Sequence[Equation], inlined: Inlined) -> Operation:
        layout = equations[0].x.layout
        if all(self.is_local(equation) for equation in equations) and layout is self.applier.home:
            own = {equation.x.function: equation.sides for equation in equations}
            try:
                return self.applier.assign({e.x: e.x.function for e in equations}, {**inlined, **own})
            except Unsupported:
                if inlined:
                    raise
        # The wall's field is known everywhere, so solve for the difference from it: zero on the wall.
        lifts = {e.x: e.wall for e in equations if isinstance(e.wall, Vector)}
        defects = {e.x: e.defect(lifts[e.x].function) if e.x in lifts else e.sides[1] for e in equations}
        return native.chain(
            self.applier.assemble(defects, inlined),
            *(e.tap(e.x) for e in equations if e.tap),
            *(self._inverse(equation, equation.sides[0], equation.x) for equation in equations),
            *(vectors.add_multiple(x, x, np.ones(1), lift) for x, lift in lifts.items()),
        )

    def _inverse(self, equation: Equation, bilinear: ufl.Form, x: Vector) -> Operation:
        """Turn a right side in x into the solution for a constant matrix that is zero on the wall."""
        layout, walled = x.layout, equation.wall is not None
        if is_nodal(bilinear, layout):
            diagonal, nodes = Vector(layout), Nodes(layout, self.changing)
            self.applier.assemble({diagonal: bilinear}, {})()
            diagonal.array[layout.wall if walled else []] = np.inf
            return nodes.store(
                {x: nodes.of(self.changing.add(x).function) * nodes.weight(1 / diagonal.array)}
            )
        spare = self.scratch(layout, 1), self.scratch(layout, 2)
        system = System(x, self.tabulator(bilinear, x)[0], Polynomial(layout.size), None, None, 0)
        if not walled:
            return direct(system.matrix, spare).in_place(x)
        system.impose_wall()
        zero_on_wall = native.call("copy_at", len(layout.wall), layout.wall, x.array, np.zeros(layout.size))
        return native.chain(zero_on_wall, direct(system.matrix, spare).in_place(x))

    def _alone(self, equation: Equation) -> Operation:
        x, layout = equation.x, equation.x.layout
        if self.applier.plain:
            return self._tabulated(equation, ufl.Form([]), equation.residual)
        low_order = layout.space.ufl_element().degree <= 1 and (
            layout.structured_grid is None or layout.structured_grid.uniform
        )
        fits = all(term.fits_a_table for term in self._matrix_terms(equation))
        if self.own_methods(equation.name) and not self._is_constant(equation) and not (low_order and fits):
            try:
                return self._matrix_free(equation)
            except Unsupported as cause:
                self.applier.report(f"a term has {cause}, so it alone")
        elif not fits:
            self.applier.report("KSP needs a matrix that fits no table, so that")
        if x.layout.has_stencils:
            return self._tabulated(equation, equation.residual, ufl.Form([]))
        return self._tabulated(equation, equation.sides[0], -equation.sides[1])

    def _tabulated(self, equation: Equation, for_tables: ufl.Form, others: ufl.Form) -> Operation:
        x = equation.x
        matrix, right, rest = self.tabulator(for_tables, x)
        rest += others
        bilinear, linear = Equation(rest, x, "").sides if _arity(rest) == 2 else (None, -rest)
        system = System(x, matrix, right, None, None, equation.wall)
        if _arity(bilinear) == 2:
            system.assembled_matrix = AssembledMatrix(
                bilinear, self.changing, x.layout, equation.wall is not None
            )
        apply = None
        if _arity(linear) == 1 and self.applier.plain:
            system.assembled_right = Assembled(linear, self.changing.fields)
        elif _arity(linear) == 1:
            applied = self.scratch(x.layout, 5)
            apply = self.applier.assemble({applied: linear}, {})
            right.add_diagonal(applied, np.arange(x.layout.size), 1.0)
        return native.chain(apply, self._by_solver(equation, system, equation.extrapolate))

    def _by_solver(
        self, equation: Equation, system: System, extrapolate: bool, remember: bool = True
    ) -> Operation:
        operation, guess = solver(
            system,
            [self.scratch(system.x.layout, k) for k in range(5)],
            prefix=f"{equation.name}_",
            label=equation.label,
            tolerance=self.tolerance,
            symmetric=equation.symmetric,
            extrapolate=extrapolate,
            by_ksp=self.by_ksp and equation.name != "projection",
        )
        if guess and remember:
            self.guesses[f"{equation.name} {equation.label}"] = guess
        return operation

    def _matrix_free(self, equation: Equation) -> Operation:
        x, bilinear = equation.x, equation.sides[0]
        b, *spare = (self.changing.add(self.scratch(x.layout, k)) for k in range(5, 10))
        inverse = None
        if not equation.symmetric:
            mesh, parts = x.layout.space.mesh, monomials.split(bilinear, self.changing)
            constant = [
                fem.Constant(mesh, term.weight) * form for term, form in parts if len(term.factors) == 1
            ]
            # With a diagonal mass matrix the whole diagonal serves, and otherwise the constant part.
            if not any(is_nodal(form, x.layout) for form in constant):
                inverse = partial(self._inverse, equation, sum(constant))

        def by_assembly() -> Operation:
            self.applier.report("the iterations stall at this step, so their matrix")
            right = Polynomial(x.layout.size)
            right.add_diagonal(b, np.arange(x.layout.size), 1.0)
            matrix = AssembledMatrix(bilinear, self.changing, x.layout, equation.wall is not None)
            system = System(x, Polynomial(x.layout.size), right, matrix, None, equation.wall)
            return self._by_solver(equation, system, False, remember=False)

        method = MatrixFree(equation, self.applier, b, spare, self.tolerance, inverse, by_assembly)
        self.guesses[f"{equation.name} {equation.label}"] = method.guess
        return method


def _arity(form: ufl.Form | None) -> int:
    """0 for the side of a system that has no terms."""
    return len(form.arguments()) if isinstance(form, ufl.Form) else 0
