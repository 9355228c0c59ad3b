"""From forms and expressions to the actions of the time loop."""

import logging
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.sparse import csr_array
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from . import native, terms, vectors
from .assembly import Assembled, AssembledMatrix
from .compiler import compile_expression
from .kernel import kernel
from .layout import Lattice, Layout, Vector
from .native import Action
from .pointwise import pointwise
from .polynomial import Polynomial
from .solve import Guess, System, solver
from .tables import tabulate

log = logging.getLogger("qgfem")


class Algebra:
    """The fields of one mesh, and the operations on them.

    The fields made by `field` may change between calls of an action. Every other coefficient and
    constant of a form is read once. With `plain`, DOLFINx evaluates everything at every call.
    With `by_ksp`, PETSc does every solve but the projections.
    """

    def __init__(
        self, basin: mesh.Mesh, lattice: Lattice | None, tolerance: float, plain: bool, by_ksp: bool = False
    ) -> None:
        self.mesh, self.comm, self.lattice = basin, basin.comm, lattice
        self.tolerance, self.plain, self.by_ksp = tolerance, plain, by_ksp
        self.guesses: dict[str, Guess] = {}
        self._fields: dict[fem.Function, Vector] = {}
        self._layouts: dict[Any, Layout] = {}
        self._scratch: dict[tuple[Layout, int], Vector] = {}
        self._tables: dict[tuple, csr_array] = {}
        self._reported: set[str] = set()

    def layout(self, element: Any) -> Layout:
        if element not in self._layouts:
            self._layouts[element] = Layout(fem.functionspace(self.mesh, element), self.lattice)
        return self._layouts[element]

    def field(self, element: Any) -> Vector:
        vector = Vector(self.layout(element))
        self._fields[vector.function] = vector
        return vector

    def scratch(self, layout: Layout, k: int = 0) -> Vector:
        """Work space that every action may overwrite, so that it stays in the cache."""
        if (layout, k) not in self._scratch:
            self._scratch[layout, k] = Vector(layout)
        return self._scratch[layout, k]

    def forget_tables(self) -> None:
        """Free what only the building of actions needs."""
        self._tables.clear()

    def solve(
        self,
        residual: ufl.Form,
        x: Vector,
        name: str,
        label: str = "",
        *,
        wall: Vector | float | None = None,
        symmetric: bool = True,
        extrapolate: bool = False,
    ) -> Action:
        """Put in `x` the trial function that makes the residual vanish. In the form, x is its old value.

        `name` is the prefix of PETSc's options. `wall` is a Dirichlet condition: a field, or 0.
        """
        layout = x.layout
        wall = wall if layout.continuous else None
        matrix, right, rest = self._tabulate(residual, x, name)
        bilinear, linear = ufl.system(rest) if rest else (None, None)
        system = System(
            x,
            matrix,
            right,
            AssembledMatrix(bilinear, self._fields, layout, wall is not None)
            if _arity(bilinear) == 2
            else None,
            Assembled(linear, self._fields) if _arity(linear) == 1 else None,
            wall,
        )
        action, guess = solver(
            system,
            [self.scratch(layout, k) for k in range(5)],
            prefix=f"{name}_",
            label=label,
            tolerance=self.tolerance,
            symmetric=symmetric,
            extrapolate=extrapolate,
            by_ksp=self.by_ksp and name != "projection",
        )
        if guess:
            self.guesses[f"{name} {label}"] = guess
        return action

    def project(self, form: ufl.Form, x: Vector, dx: ufl.Measure) -> Action:
        """Solve ∫x v = form in a space whose mass matrix is diagonal."""
        u, v = ufl.TrialFunction(x.layout.space), ufl.TestFunction(x.layout.space)
        return self.solve(u * v * dx - form, x, "projection")

    def map(self, expression: Expr, out: Vector, extremes: np.ndarray | None = None) -> Action:
        """Evaluate point by point. `extremes` receives the maximum, and is positive in its second place
        if a value is negative or not a number.
        """
        reduce = None if extremes is None else native.reduction(self.comm, extremes, MPI.MAX)
        if not (self.plain and extract_coefficients(expression)):
            return native.chain(pointwise(expression, out, self._fields, extremes), reduce)
        compiled = compile_expression(expression, out.layout.space.element.interpolation_points, self.comm)
        inputs = [self._fields[f] for f in extract_coefficients(expression)]

        def interpolate() -> None:
            for vector in inputs:
                vector.publish()
            out.function.interpolate(compiled)
            out.function.x.scatter_forward()
            out.layout.take(out.function.x.array, out.array)
            if extremes is not None:
                extremes[:] = out.array.max(initial=0), np.count_nonzero(~(out.array >= 0))

        return native.chain(interpolate, reduce)

    def integrals(self, forms: Sequence[ufl.Form], values: np.ndarray) -> Action:
        """Put this rank's share of each functional in `values`."""
        return native.chain(*(self._integral(form, values[k : k + 1]) for k, form in enumerate(forms)))

    def largest(self, expression: Expr) -> float:
        """Of an expression in the mesh's geometry, over the corners of all cells."""
        corners = self.mesh.ufl_domain().ufl_coordinate_element().basix_element.points
        cells = np.arange(self.mesh.topology.index_map(2).size_local, dtype=np.int32)
        values = compile_expression(expression, corners, self.comm).eval(self.mesh, cells)
        return self.comm.allreduce(float(values.max()), MPI.MAX)

    def integrate(self, form: ufl.Form) -> float:
        """A functional over all ranks, by assembly: for use outside the time loop."""
        return self.comm.allreduce(Assembled(form, self._fields).scalar())

    def _integral(self, form: ufl.Form, value: np.ndarray) -> Action:
        quadratic = all(term.linear and len(term.factors) == 2 for term, _ in terms.split(form, self._fields))
        if self.plain or not quadratic:
            self._report("diagnostic")
            assembled = Assembled(form, self._fields)
            return lambda: value.fill(assembled.scalar())
        # A quadratic functional is half the sum, over its fields, of field · gradient.
        fields = [self._fields[f] for f in form.coefficients() if f in self._fields]
        shares, actions = np.zeros(len(fields)), []
        for k, x in enumerate(fields):
            gradient = expand_derivatives(ufl.derivative(form, x.function, ufl.TestFunction(x.layout.space)))
            half, out = self._tabulate(-0.5 * gradient, x, "diagnostic")[1], self.scratch(x.layout)
            actions += [kernel(half, out), vectors.dot(shares[k:], x, out)]
        return native.chain(*actions, native.call("dot", len(shares), shares, np.ones(len(shares)), value))

    def _tabulate(
        self, residual: ufl.Form, x: Vector, name: str
    ) -> tuple[Polynomial, Polynomial, ufl.Form | None]:
        """The residual as A x − b + the rest, which fits no table."""
        matrix, right, rest = Polynomial(x.layout.size), Polynomial(x.layout.size), None
        if self.plain:
            return matrix, right, residual
        for term, integral in terms.split(residual, self._fields):
            if not term.fits_a_table:
                self._report(name)
                weighted = fem.Constant(self.mesh, term.weight) * integral
                rest = rest + weighted if rest else weighted
                continue
            # The trial function comes first, or else a field of its space: then one table serves both.
            factors = sorted(
                term.factors, key=lambda f: (not terms.is_trial(f), f.ufl_function_space() != x.layout.space)
            )
            operands = tuple(x if terms.is_trial(f) else self._fields[f] for f in factors)
            block = self._table(integral, x.layout, factors, tuple(operand.layout for operand in operands))
            if factors and terms.is_trial(factors[0]):
                matrix.add(operands, term.weight * block)
            else:
                right.add(operands, -term.weight * block)
        return matrix, right, rest

    def _table(
        self, integral: ufl.Form, rows: Layout, factors: list[Expr], layouts: tuple[Layout, ...]
    ) -> csr_array:
        probe = self.scratch(layouts[1]).function if len(layouts) == 2 else None
        stand_ins = [ufl.TrialFunction(layouts[0].space), probe] if layouts else []
        form = ufl.replace(integral, dict(zip(factors, stand_ins, strict=False)))
        key = (form.signature(), *form.coefficients(), *form.constants())
        if key not in self._tables:
            self._tables[key] = tabulate(form, rows, layouts, probe)
        return self._tables[key]

    def _report(self, name: str) -> None:
        if not self.plain and name not in self._reported and self.comm.rank == 0:
            log.warning(
                f"a {name} term is not linear in its coefficient, so it alone is assembled at every step"
            )
        self._reported.add(name)


def _arity(form: ufl.Form | None) -> int:
    """0 for the side of a system that has no terms."""
    return len(form.arguments()) if isinstance(form, ufl.Form) else 0
