"""A residual as the tables of its terms."""

from collections.abc import Callable

import ufl
from dolfinx import fem
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from ..codegen import Variables
from ..storage.layout import DofLayout, Vector
from . import monomials
from .polynomial import Polynomial
from .tables import tabulate


class Tabulator:
    """Each table is probed once, however many equations have its term."""

    def __init__(self, variables: Variables, scratch: Callable[[DofLayout], Vector]) -> None:
        self.variables, self.scratch = variables, scratch
        self.tables: dict[tuple, csr_array] = {}

    def __call__(self, residual: ufl.Form, x: Vector) -> tuple[Polynomial, Polynomial, ufl.Form]:
        """The residual as A x − b + the rest, which fits no table."""
        matrix, right, rest = Polynomial(x.layout.size), Polynomial(x.layout.size), ufl.Form([])
        for term, integral in monomials.split(residual, self.variables):
            if not term.fits_a_table:
                rest += fem.Constant(x.layout.space.mesh, term.weight) * integral
                continue
            # The trial function comes first, or else a field of its space: then one table serves both.
            factors = sorted(
                term.factors,
                key=lambda f: (not monomials.is_trial(f), f.ufl_function_space() != x.layout.space),
            )
            operands = tuple(x if monomials.is_trial(f) else self.variables.fields[f] for f in factors)
            block = self._table(integral, x.layout, factors, tuple(operand.layout for operand in operands))
            if factors and monomials.is_trial(factors[0]):
                matrix.add(operands, term.weight * block)
            else:
                right.add(operands, -term.weight * block)
        return matrix, right, rest

    def _table(
        self, integral: ufl.Form, rows: DofLayout, factors: list[Expr], layouts: tuple[DofLayout, ...]
    ) -> csr_array:
        probe = self.scratch(layouts[1]).function if len(layouts) == 2 else None
        stand_ins = [ufl.TrialFunction(layouts[0].space), probe] if layouts else []
        form = ufl.replace(integral, dict(zip(factors, stand_ins, strict=False)))
        key = (form.signature(), *form.coefficients(), *form.constants())
        if key not in self.tables:
            self.tables[key] = tabulate(form, rows, layouts, probe)
        return self.tables[key]
