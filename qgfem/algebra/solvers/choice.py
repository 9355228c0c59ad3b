"""How an equation is solved. `Solvers.choose` makes the whole choice.

    matrix     layout                       its right side     the matrix
    constant   any                          a loop             a table, solved directly
    changing   degree 0 or 1, not graded    a table            a table
    changing   any other                    a loop             a loop

A term that fits no table goes to a loop. KSP needs a matrix, so with it every matrix is a table or assembled.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from dolfinx import fem

from ..codegen import Unsupported
from ..jit import native
from ..jit.native import Operation
from ..operators import monomials
from ..operators.applier import Applier, Inlined, is_nodal
from ..operators.polynomial import Polynomial
from ..operators.tabulator import Tabulator
from ..storage.layout import DofLayout, Vector
from ..storage.petsc import has_options
from . import iterations, red_black
from .assembled import AssembledSolve
from .direct import Direct, direct
from .equation import Equation
from .guess import Guess
from .iterations import Iteration
from .matrix_free import MatrixFree
from .solve import System, copy_wall

_APPLIED = 5  # the scratch vector for what a loop makes of a right side; those before it are the solvers'


class Solvers:
    def __init__(self, applier: Applier, tolerance: float, by_ksp: bool) -> None:
        self.applier, self.variables = applier, applier.variables
        self.tolerance, self.by_ksp = tolerance, by_ksp
        self.guesses: dict[str, Guess] = {}
        self.tabulator = Tabulator(self.variables, self.scratch)
        self._scratch: dict[tuple[DofLayout, int], Vector] = {}
        self._factors: dict[tuple[DofLayout, bool, int], Direct] = {}
        self._matrix_terms = cache(lambda equation: monomials.split(equation.sides[0], self.variables))

    def scratch(self, layout: DofLayout, k: int = 0) -> Vector:
        """Work space that every operation may overwrite, so that it stays in the cache."""
        if (layout, k) not in self._scratch:
            self._scratch[layout, k] = Vector(layout)
        return self._scratch[layout, k]

    def own_methods(self, name: str) -> bool:
        """A user's options are for KSP, so with any KSP does the work."""
        return not ((self.by_ksp and name != "projection") or has_options(f"{name}_"))

    def is_local(self, equation: Equation) -> bool:
        """Whether a loop over cell values can work the unknown out where it reads it."""
        return (
            self.applier.inlines
            and self.own_methods(equation.name)
            and (not equation.continuous or equation.wall == 0)
            and self._is_constant(equation)
            and is_nodal(equation.sides[0], equation.x.layout)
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
        if not together:
            return native.chain(*map(self._read_right_side, equations), *map(self.choose, equations))
        if equations[0].x.layout is self.applier.main_layout and all(map(self.is_local, equations)):
            own = {equation.x.function: equation.sides for equation in equations}
            try:
                return self.applier.assign({e.x: e.x.function for e in equations}, {**inlined, **own})
            except Unsupported:
                if inlined:
                    raise
        return native.chain(
            self.applier.assemble({e.x: e.sides[1] for e in equations}, inlined),
            *(e.read_right_side(e.x) for e in equations if e.read_right_side),
            *(self.choose(e, in_place=True) for e in equations),
        )

    def choose(self, equation: Equation, in_place: bool = False) -> Operation:
        """With `in_place`, the matrix is constant and the right side is already in x."""
        layout, grid = equation.x.layout, equation.x.layout.structured_grid
        own, constant = in_place or self.own_methods(equation.name), self._is_constant(equation)
        fits = all(term.fits_a_table for term, _ in self._matrix_terms(equation))
        low_order = layout.space.ufl_element().degree <= 1 and (grid is None or grid.uniform)
        b = self.scratch(layout)
        if own and constant:
            system = self._tabulate(equation, in_place)
            return system.solved_by(self._direct(system.matrix, layout, equation.singular), b)
        own = own and not equation.singular  # our iterations know no null space

        guess, cause = (
            Guess(equation.x, equation.extrapolate),
            "KSP needs a matrix that fits no table, so that",
        )
        if own and not (low_order and fits):
            work = [self.variables.add(self.scratch(layout, _APPLIED + k)) for k in range(5)]
            try:
                loops = MatrixFree(equation, self.applier, guess, self.tolerance, work)
                iteration = (
                    loops.conjugate_gradients()
                    if equation.symmetric
                    else loops.gmres(self._preconditioner(equation))
                )
                fallback = partial(
                    self._assembled, equation, "the iterations stall at this step, so their matrix"
                )
                return self._iterate(equation, guess, loops.prepare, iteration, loops.right, cache(fallback))
            except Unsupported as unsupported:
                cause = f"a term has {unsupported}, so its matrix"
        if not fits:
            solve = self._assembled(equation, cause)
            right = self.applier.assemble({b: equation.sides[1]}, {})
            prepare = native.chain(right, guess.make if solve.krylov.iterative else None)
            return self._iterate(equation, guess, prepare, None, b, lambda: solve, solve.krylov.iterative)

        system, stencils = self._tabulate(equation), None
        if own and len(layout.sublattices) == 1:
            arguments = (b, guess, self.tolerance, [self.scratch(layout, k) for k in range(1, _APPLIED)])
            if not equation.symmetric:
                stencils = iterations.defect_correction(system.matrix, *arguments)
            elif entries := red_black.five_points(system.matrix, layout):
                stencils = red_black.conjugate_gradients(entries, *arguments)
            else:
                stencils = iterations.tabulated_gradients(system.matrix, *arguments)
        krylov = cache(partial(system.krylov, equation, self.tolerance))
        iterative = bool(stencils) or krylov().iterative
        prepare = native.chain(
            system.right_into(b),  # first, as it may read the old x
            guess.make if iterative else None,
            None if equation.wall is None else copy_wall(equation.x, b),
        )
        return self._iterate(equation, guess, prepare, stencils, b, krylov, iterative)

    def _direct(self, matrix: Polynomial, layout: DofLayout, singular: bool) -> Direct:
        """Equations with one matrix share its factors. Every projection has the mass matrix, for one."""
        (block,), digest = matrix.blocks.values(), hashlib.sha256(b"%d" % layout.comm.rank)
        for array in (block.indptr, block.indices, block.data):
            digest.update(np.ascontiguousarray(array))
        key = layout, singular, layout.comm.allreduce(int.from_bytes(digest.digest()))
        if key not in self._factors:
            self._factors[key] = direct(matrix, (self.scratch(layout), self.scratch(layout, 1)), singular)
        return self._factors[key]

    def _iterate(
        self,
        equation: Equation,
        guess: Guess,
        prepare: Operation,
        iteration: Iteration | None,
        right: Vector,
        krylov: Callable[[], Callable[[Vector, float], None]],
        uses_guess: bool = True,
    ) -> Operation:
        """KSP takes over if there is no iteration of our own, or if that stalls."""
        if uses_guess:
            self.guesses[equation.title] = guess

        def solve() -> None:
            prepare()
            if not (iteration and iteration()):
                krylov()(right, guess.moved[0])

        return solve

    def _assembled(self, equation: Equation, cause: str) -> AssembledSolve:
        self.applier.report(cause)
        return AssembledSolve(equation, self.variables, self.tolerance)

    def _tabulate(self, equation: Equation, in_place: bool = False) -> System:
        x, layout, (bilinear, linear) = equation.x, equation.x.layout, equation.sides
        if in_place and is_nodal(bilinear, layout):  # a loop is quicker to compile than a form
            diagonal, matrix = self.scratch(layout), Polynomial(layout.size)
            self.applier.assemble({diagonal: bilinear}, {})()
            matrix.add_diagonal(x, np.arange(layout.size), diagonal.array)
            right = Polynomial(layout.size)
        elif layout.has_stencils and not in_place:
            matrix, right, rest = self.tabulator(equation.residual, x)
            linear = -rest
            if len(rest.arguments()) == 2:  # some term is affine in x as a whole, so take the sides apart
                (matrix, right, _), linear = self.tabulator(bilinear, x), equation.sides[1]
        else:
            matrix, right, _ = self.tabulator(bilinear, x)
        applied, loop = x if in_place else None, None
        if not in_place and linear.integrals():
            applied = self.scratch(layout, _APPLIED)
            loop = self.applier.assemble({applied: linear}, {})
        system = System(x, matrix, right, applied, loop, equation.wall)
        if equation.wall is not None:
            system.impose_wall()
        return system

    def _preconditioner(self, equation: Equation) -> Callable[[Vector], Operation] | None:
        """The inverse of the matrix's constant part, unless its mass is diagonal: then Jacobi's serves."""
        layout, wall = equation.x.layout, None if equation.wall is None else 0
        constant = [
            fem.Constant(layout.space.mesh, term.weight) * form
            for term, form in self._matrix_terms(equation)
            if term.is_constant
        ]
        if not constant or any(is_nodal(form, layout) for form in constant):
            return None
        return lambda x: self.choose(replace(equation, residual=sum(constant), x=x, wall=wall), in_place=True)

    def _read_right_side(self, equation: Equation) -> Operation | None:
        if equation.read_right_side is None:
            return None
        right = self.scratch(equation.x.layout, _APPLIED)
        return native.chain(
            self.applier.assemble({right: equation.sides[1]}, {}), equation.read_right_side(right)
        )

    def _stencils_are_faster(self, equation: Equation) -> bool:
        """At nodes, where the right side is linear. For cell values, where nothing can be fused with it."""
        if equation.continuous:
            return all(
                t.fits_a_table and len(t.factors) <= 1
                for t, _ in monomials.split(equation.residual, self.variables)
            )
        return equation.extrapolate

    def _is_constant(self, equation: Equation) -> bool:
        return all(term.is_constant for term, _ in self._matrix_terms(equation))
