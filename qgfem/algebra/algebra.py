"""Where variables and definitions are declared, and from where the operations of the time loop come."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from qgfem.errors import InputError

from .backend import make_backend
from .codegen import Unsupported, Variables
from .evaluation import Evaluation
from .graph import (
    Definition,
    Graph,
    Integral,
    LinearMap,
    Load,
    Maximum,
    Pointwise,
    Rows,
    Solution,
    Sum,
    Symbol,
)
from .jit.compiler import compile_expression
from .jit.native import Operation, chain, reduction
from .operators.applier import NodalReduction
from .operators.assembly import Assembled
from .solvers.equation import Equation
from .storage.layout import DofLayout, StructuredGrid, Vector

log = logging.getLogger("qgfem")


class Algebra:
    """The fields of one mesh, their graph of definitions, and the operations on them.

    `element` is that of the unknowns. What `field` and `variable` make may change between calls of an
    operation, and what is defined follows from those. Every other coefficient and constant is read once.
    With `plain`, DOLFINx assembles every form at every call. With `by_ksp`, PETSc does every solve but the
    projections.
    """

    def __init__(
        self,
        domain: mesh.Mesh,
        structured_grid: StructuredGrid | None,
        element: Any,
        tolerance: float,
        plain: bool = False,
        by_ksp: bool = False,
    ) -> None:
        self.mesh, self.comm, self.structured_grid = domain, domain.comm, structured_grid
        self.tolerance, self.plain, self.variables, self.graph = tolerance, plain, Variables(), Graph()
        self._layouts: dict[Any, DofLayout] = {}
        self._reported: set[str] = set()
        self.backend = make_backend(
            self.layout(element), self.variables, tolerance, plain, by_ksp, self._report
        )
        self._evaluation = Evaluation(self.graph, self.backend, self.variables, self.comm)

    def layout(self, element: Any) -> DofLayout:
        if element not in self._layouts:
            self._layouts[element] = DofLayout(fem.functionspace(self.mesh, element), self.structured_grid)
        return self._layouts[element]

    # ---- Variables

    def field(self, element: Any) -> Vector:
        return self.variables.add(Vector(self.layout(element)))

    def variable(self, shape: tuple[int, ...] = ()) -> fem.Constant:
        number = fem.Constant(self.mesh, np.zeros(shape))
        self.variables.numbers.add(number)
        return number

    def like(self, symbol: Symbol) -> Symbol:
        """A new variable of the same kind, which is 0."""
        if symbol in self.variables.fields:
            return self.field(symbol.ufl_element()).function
        return self.variable(symbol.ufl_shape)

    # ---- Definitions. Each returns the symbol that stands for it in forms

    def define(
        self, residual: ufl.Form, name: str = "projection", label: str = "", **options: Any
    ) -> fem.Function:
        """The trial function that makes the residual vanish. The other arguments are an `Equation`'s."""
        x = self.field(residual.arguments()[1].ufl_element())
        return self._add(x.function, Solution(Equation(residual, x, name, label, **options)))

    def define_like(
        self, equation: Equation, residual: ufl.Form, wall: Vector | float | None
    ) -> fem.Function:
        """A derivative of an equation, which is solved in the same way. Its label is its own."""
        label = f"derivative {len(self.graph.definitions)} of {equation.label}"
        options = {"wall": wall, "symmetric": equation.symmetric, "singular": equation.singular}
        return self.define(residual, equation.name, label, **options)

    def project(self, form: ufl.Form, dx: ufl.Measure, wall: Vector | float | None = None) -> fem.Function:
        """The x for which ∫x v = form."""
        (v,) = form.arguments()
        return self.define(ufl.TrialFunction(v.ufl_function_space()) * v * dx - form, wall=wall)

    def pointwise(
        self, expression: Expr, element: Any, overwrite: fem.Function | None = None
    ) -> fem.Function:
        """It may `overwrite` a field, if nothing reads that but what is computed together with it."""
        return self._add(self._storage(element, overwrite), Pointwise(ufl.as_ufl(expression)))

    def rows(self, form: ufl.Form) -> fem.Function:
        return self._add(self.field(form.arguments()[0].ufl_element()).function, Rows(form))

    def sum(self, expression: Expr, element: Any) -> fem.Constant:
        return self._add(self.variable(), Sum(expression, self.layout(element)))

    def integral(self, form: ufl.Form) -> fem.Constant:
        return self._add(self.variable(), Integral(form))

    def maximum(self, field: fem.Function, fault: Callable[[], Exception] | None = None) -> fem.Constant:
        return self._add(self.variable(), Maximum(field, fault))

    def linear_map(self, matrices: Mapping[Symbol, csr_array | np.ndarray]) -> fem.Constant:
        """A vector of numbers: the sum of each matrix times its numbers, or one matrix times a field."""
        return self._add(self.variable((next(iter(matrices.values())).shape[0],)), LinearMap(matrices))

    def combination(
        self, base: fem.Function, columns: csr_array, factors: fem.Constant, overwrite: bool = False
    ) -> fem.Function:
        """A field plus a few fixed ones, each times its factor."""
        x = self._storage(base.ufl_element(), base if overwrite else None)
        return self._add(x, LinearMap({base: None, factors: columns}))

    def load(self, solution: fem.Function, matrix: csr_array) -> fem.Constant:
        """A matrix times the right side of the equation that defines a continuous field."""
        load, definition = self.variable((matrix.shape[0],)), Load(solution, matrix)
        self._evaluation.attach_load(load, definition)
        return self._add(load, definition)

    def keep(self, symbol: Symbol) -> Any:
        """From now on only `update` computes it, and it holds its value between. Returns a field's vector."""
        self.graph.kept.add(symbol)
        return self.variables.fields.get(symbol, symbol)

    def _add[T: Symbol](self, symbol: T, definition: Definition) -> T:
        self.graph.definitions[symbol] = definition
        return symbol

    def _storage(self, element: Any, shared: fem.Function | None) -> fem.Function:
        x = self.field(element)
        if shared is not None:
            x.memory, x.array = self.variables.fields[shared].memory, self.variables.fields[shared].array
        return x.function

    # ---- Operations. Each first computes what it reads, unless that is kept

    def update(self, symbols: Iterable[Symbol]) -> Operation:
        """Compute those that are defined, in order. Other kept symbols count as up to date."""
        defined = {symbol for symbol in symbols if symbol in self.graph.definitions}
        return self._evaluation.reading([], lambda _: None, update=defined)

    def solve(self, *equations: Equation) -> Operation:
        """None of them may read another's unknown. Where they can, they share one pass over the mesh."""
        return self._evaluation.reading(
            [equation.residual for equation in equations],
            lambda inlined: self.backend.solve(equations, inlined),
            inline=self.backend.share_a_pass(equations),
        )

    def apply(self, forms: Mapping[Vector, ufl.Form]) -> Operation:
        """Each linear form into its vector, with the rows of the wall."""
        return self._evaluation.reading(forms.values(), lambda inlined: self.backend.apply(forms, inlined))

    def assign(self, values: Mapping[Vector, Expr], update: Collection[Symbol] = ()) -> Operation:
        """Point by point, and all at once: each expression sees the old values, and so does `update`."""
        values = {out: ufl.as_ufl(value) for out, value in values.items()}
        try:
            return self._evaluation.reading(
                values.values(), lambda inlined: self.backend.assign(values, inlined), update=update
            )
        except Unsupported as cause:
            raise InputError(
                f"{cause} has no value at a single point: use only the given values, x, y and arithmetic"
            ) from None

    def combine(self, sums: Mapping[Symbol, Sequence[tuple[fem.Constant | float, Expr]]]) -> Operation:
        """Set variables, all at once, to sums of factors times terms. The terms of numbers are symbols."""
        fields, array = self.variables.fields, self.variables.array
        values = {fields[x]: sum(a * term for a, term in sums[x]) for x in sums if x in fields}
        numbers = [x for x in sums if x not in fields]
        read = {
            term for x in numbers for _, term in sums[x]
        } & self.graph.definitions.keys() - self.graph.kept
        outs = [array(x) for x in numbers]
        terms = [[(getattr(a, "value", a), array(term)) for a, term in sums[x]] for x in numbers]

        def set_numbers() -> None:
            for out, value in zip(outs, [sum(a * y for a, y in own) for own in terms], strict=True):
                out[:] = value

        return chain(
            self.assign(values, read) if values else self.update(read), set_numbers if outs else None
        )

    def reduce(self, layout: DofLayout, reductions: Sequence[NodalReduction]) -> Operation:
        """Sums and maxima over this rank's nodes."""
        readers = [part.expression for part in reductions]
        return self._evaluation.reading(readers, lambda _: self.backend.reduce(layout, reductions), False)

    def integrals(self, forms: Sequence[ufl.Form | None], values: np.ndarray) -> Operation:
        """Put this rank's share of each functional in `values`. None leaves its place alone."""
        present = {k: form for k, form in enumerate(forms) if form is not None and form.integrals()}
        outs, given = [values[k:] for k in present], list(present.values())
        return self._evaluation.reading(given, lambda inlined: self.backend.integrate(given, outs, inlined))

    def maxima(self, expressions: Sequence[Expr], dx: ufl.Measure, values: np.ndarray) -> Operation:
        """Put the largest value of each, over all quadrature points, in `values`."""
        operation = self._evaluation.reading(
            expressions, lambda inlined: self.backend.maximise(expressions, dx, values, inlined)
        )
        return chain(operation, reduction(self.comm, values, MPI.MAX))

    # ---- By DOLFINx, for use outside the time loop

    def largest(self, expression: Expr) -> float:
        """Of an expression in the mesh's geometry, over the corners of all cells."""
        corners = self.mesh.ufl_domain().ufl_coordinate_element().basix_element.points
        cells = np.arange(self.mesh.topology.index_map(2).size_local, dtype=np.int32)
        values = compile_expression(expression, corners, self.comm).eval(self.mesh, cells)
        return self.comm.allreduce(float(values.max()), MPI.MAX)

    def integrate(self, form: ufl.Form) -> float:
        """A functional over all ranks."""
        return self.comm.allreduce(Assembled(form, self.variables.fields).scalar())

    def _report(self, cause: str) -> None:
        if cause not in self._reported and self.comm.rank == 0:
            log.warning(f"{cause} is assembled at every step")
        self._reported.add(cause)
