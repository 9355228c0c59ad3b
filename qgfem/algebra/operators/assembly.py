"""What DOLFINx evaluates each time: the plain path, and what no loop or table can apply."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..jit.compiler import compile_expression, compile_form
from ..jit.native import Operation, chain
from ..storage.layout import Vector


class Assembled:
    def __init__(self, form: ufl.Form, fields: Mapping[fem.Function, Vector]) -> None:
        self.form = compile_form(form)
        self.inputs = [fields[f] for f in form.coefficients() if f in fields]

    def publish(self) -> None:
        for vector in self.inputs:
            vector.publish()

    def scalar(self) -> float:
        """This rank's share."""
        self.publish()
        return fem.assemble_scalar(self.form)

    def summing_into(self, out: np.ndarray) -> Operation:
        return lambda: out[:1].fill(self.scalar())

    def add_to(self, out: Vector) -> None:
        self.publish()
        out.layout.add(fem.assemble_vector(self.form).array, out.array)

    def adding_to(self, out: Vector) -> Operation:
        return partial(self.add_to, out)


def publishing(expression: Expr, fields: Mapping[fem.Function, Vector]) -> Operation:
    """What hands DOLFINx the present values of the expression's fields."""
    return chain(*(fields[f].publish for f in extract_coefficients(expression) if f in fields))


def interpolation(expression: Expr, out: Vector, fields: Mapping[fem.Function, Vector]) -> Operation:
    """At the nodes of `out`, from functions of any space."""
    layout, publish = out.layout, publishing(expression, fields)
    compiled = compile_expression(expression, layout.space.element.interpolation_points, layout.comm)

    def interpolate() -> None:
        publish()
        out.function.interpolate(compiled, layout.cells)
        layout.take(out.function.x.array, out.array)

    return interpolate


def split_nodal(form: ufl.Form) -> tuple[Expr, ufl.Form]:
    """What a linear form adds at each node by dP, and its other integrals, which DOLFINx can assemble."""
    nodal = ufl.as_ufl(sum(i.integrand() for i in form.integrals_by_type("vertex")))
    ones = dict.fromkeys(form.arguments(), ufl.as_ufl(1))
    return ufl.replace(nodal, ones), ufl.Form([i for i in form.integrals() if i.integral_type() != "vertex"])
