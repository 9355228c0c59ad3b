"""From forms and expressions to the operations of the time loop."""

import functools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.core.expr import Expr

from qgfem.errors import InputError

from .backend import make_backend
from .codegen import Unsupported, Variables
from .derived import Definition, Derived
from .jit import native
from .jit.compiler import compile_expression
from .jit.native import Operation
from .operators.applier import Inlined, NodalReduction
from .operators.assembly import Assembled
from .solvers.equation import Equation
from .storage.layout import DofLayout, StructuredGrid, Vector

log = logging.getLogger("qgfem")


class Algebra:
    """The fields of one mesh, and the operations on them. `element` is that of the unknowns.

    What `field` and `variable` make may change between calls, and what `define` and `integral`
    make follows from those. Every other coefficient and constant of a form is read once.
    With `plain`, DOLFINx assembles every form at every call. With `by_ksp`, PETSc does every solve but the
    projections.
    """

    def __init__(
        self,
        basin: mesh.Mesh,
        structured_grid: StructuredGrid | None,
        element: Any,
        tolerance: float,
        plain: bool = False,
        by_ksp: bool = False,
    ) -> None:
        self.mesh, self.comm, self.structured_grid = basin, basin.comm, structured_grid
        self.tolerance, self.plain, self.changing = tolerance, plain, Variables()
        self._layouts: dict[Any, DofLayout] = {}
        self._reported: set[str] = set()
        self.backend = make_backend(
            self.layout(element), self.changing, tolerance, plain, by_ksp, self._report
        )
        self._derived = Derived(self._compute)
        self.guesses = self.backend.guesses
        self.scratch = functools.cache(Vector)

    def layout(self, element: Any) -> DofLayout:
        if element not in self._layouts:
            self._layouts[element] = DofLayout(fem.functionspace(self.mesh, element), self.structured_grid)
        return self._layouts[element]

    def field(self, element: Any) -> Vector:
        return self.changing.add(Vector(self.layout(element)))

    def variable(self, shape: tuple[int, ...] = ()) -> fem.Constant:
        number = fem.Constant(self.mesh, np.zeros(shape))
        self.changing.numbers.add(number)
        return number

    def define(
        self,
        residual: ufl.Form,
        name: str = "projection",
        label: str = "",
        *,
        wall: Vector | float | None = None,
        tap: Callable[[Vector], Operation] | None = None,
    ) -> fem.Function:
        """The trial function that makes the residual vanish, whenever a form or an expression reads it."""
        x = self.field(residual.arguments()[1].ufl_element())
        equation = Equation(residual, x, name, label, wall, tap=tap)
        self._derived.definitions[x.function] = Definition(
            residual, equation, self.backend.is_local(equation)
        )
        return x.function

    def project(self, form: ufl.Form, dx: ufl.Measure) -> fem.Function:
        """Define x by ∫x v = form."""
        (v,) = form.arguments()
        return self.define(ufl.TrialFunction(v.ufl_function_space()) * v * dx - form)

    def integral(self, form: ufl.Form) -> fem.Constant:
        """A functional over all ranks, whenever a form or an expression reads it."""
        number = self.variable()
        self._derived.definitions[number] = Definition(form, None, False)
        return number

    def solve(self, *equations: Equation) -> Operation:
        """None of them may read another's unknown. Where they can, they share one pass over the mesh."""
        together = self.backend.share_a_pass(equations)
        return self._reading(
            [equation.residual for equation in equations],
            lambda inlined: self.backend.solve(equations, inlined),
            inline=together,
        )

    def apply(self, forms: Mapping[Vector, ufl.Form]) -> Operation:
        """Each linear form into its vector, with the rows of the wall."""
        return self._reading(forms.values(), lambda inlined: self.backend.apply(forms, inlined))

    def is_direct(self, name: str) -> bool:
        """Whether a constant matrix with this name is solved with no guess."""
        return self.backend.is_direct(name)

    def assign(self, values: Mapping[Vector, Expr]) -> Operation:
        """Point by point, and all at once: each expression sees the old values."""
        return self._reading(values.values(), lambda inlined: self.backend.assign(values, inlined))

    def map(
        self, expression: Expr, out: Vector, extremes: np.ndarray | None = None, given: bool = False
    ) -> Operation:
        """Evaluate point by point. `extremes` receives the maximum, and is positive in its second place
        if a value is negative or not a number. A `given` formula is no part of what the plain path checks.
        """

        try:
            operation = self._reading(
                [expression], lambda inlined: self.backend.assign({out: expression}, inlined)
            )
        except Unsupported as cause:
            raise InputError(
                f"{cause} has no value at a single point: use only the given values, x, y and arithmetic"
            ) from None
        if extremes is None:
            return operation
        f = self.changing.add(out).function
        parts = [
            NodalReduction(f, extremes, True),
            NodalReduction(ufl.conditional(ufl.ge(f, 0), 0, 1), extremes[1:]),
        ]
        return native.chain(
            operation, self.backend.reduce(out.layout, parts), native.reduction(self.comm, extremes, MPI.MAX)
        )

    def sample(self, expression: Expr, out: Vector) -> Operation:
        """Evaluate functions of any space, by DOLFINx: for use when they change, and not at every step."""
        return self.backend.interpolate(expression, out)

    def integrals(self, forms: Sequence[ufl.Form | None], values: np.ndarray) -> Operation:
        """Put this rank's share of each functional in `values`. None leaves its place alone."""
        present = {k: form for k, form in enumerate(forms) if form is not None and form.integrals()}
        outs, given = [values[k:] for k in present], list(present.values())
        return self._reading(given, lambda inlined: self.backend.integrate(given, outs, inlined))

    def maxima(self, expressions: Sequence[Expr], dx: ufl.Measure, values: np.ndarray) -> Operation:
        """Put the largest value of each, over all quadrature points, in `values`."""
        operation = self._reading(
            expressions, lambda inlined: self.backend.maximise(expressions, dx, values, inlined)
        )
        return native.chain(operation, native.reduction(self.comm, values, MPI.MAX))

    def largest(self, expression: Expr) -> float:
        """Of an expression in the mesh's geometry, over the corners of all cells."""
        corners = self.mesh.ufl_domain().ufl_coordinate_element().basix_element.points
        cells = np.arange(self.mesh.topology.index_map(2).size_local, dtype=np.int32)
        values = compile_expression(expression, corners, self.comm).eval(self.mesh, cells)
        return self.comm.allreduce(float(values.max()), MPI.MAX)

    def integrate(self, form: ufl.Form) -> float:
        """A functional over all ranks, by assembly: for use outside the time loop."""
        return self.comm.allreduce(Assembled(form, self.changing.fields).scalar())

    def forget_tables(self) -> None:
        """Free what only the building of operations needs."""
        self.backend.forget_tables()

    def _reading(
        self, readers: Iterable[ufl.Form | Expr], build: Callable[[Inlined], Operation], inline: bool = True
    ) -> Operation:
        """What `build` makes, after all that is derived and that it reads."""
        readers = list(readers)
        if self.backend.inlines:
            try:
                update, inlined = self._derived.plan(readers, inline, True)
                return native.chain(update, build(inlined))
            except Unsupported:
                pass
        return native.chain(self._derived.plan(readers, False, False)[0], build({}))

    def _compute(self, names: Sequence[Expr], inlined: Inlined) -> Operation:
        definitions = [self._derived.definitions[name] for name in names]
        if equations := [definition.equation for definition in definitions if definition.equation]:
            return self.backend.solve(equations, inlined)
        outs = [name.value[None] for name in names]
        shares = self.backend.integrate([definition.form for definition in definitions], outs, inlined)
        return native.chain(shares, *(native.reduction(self.comm, out) for out in outs))

    def _report(self, cause: str) -> None:
        if cause not in self._reported and self.comm.rank == 0:
            log.warning(f"{cause} is assembled at every step")
        self._reported.add(cause)
