"""The fields and numbers that a term asks its layer for, as definitions of the graph."""

import contextlib
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import ufl
from basix.ufl import element
from ufl import classes as node
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from qgfem.algebra import Vector, terminals
from qgfem.forms.discretizations import Discretization, FiniteVolumes

from ..setup.prescribed import Prescribed
from ..setup.problem import Problem
from . import guards
from .coefficients import UserCoefficients
from .fingerprint import UserForms
from .guards import TermError
from .seams import Seams


def rows(tensor: Expr) -> list[Expr]:
    """Those of a vector are its components."""
    first, *others = tensor.ufl_shape
    return [tensor[k, ...] if others else tensor[k] for k in range(first)]


class DerivedFields:
    """Each is defined once, however many terms and layers ask for it."""

    def __init__(self, problem: Problem, prescribed: Prescribed, coefficients: UserCoefficients) -> None:
        self.algebra, self.space, self.prescribed = prescribed.algebra, problem.space, prescribed
        self.coefficients, self.user_forms = coefficients, UserForms(coefficients)
        self.v = ufl.TestFunction(self.algebra.layout(self.space.element).space)
        # Cell values of what is smooth up to the wall.
        self.smooth_data = {x for x in (*problem.physics.eta, *problem.F) if isinstance(x, ufl.Coefficient)}
        self._made: dict[Any, Expr] = {}
        self.centres = cache(partial(_centres, prescribed, self.space, coefficients))
        self.seams = Seams(problem, self.algebra, coefficients, self.centres)

    @contextlib.contextmanager
    def calling(self, key: str) -> Iterator[None]:
        """Round the calls of a user's function, and the checks of what it returns."""
        with guards.naming(key), guards.strictly():
            yield
        self.coefficients.blame(key)

    def checked(self, form: Any, v: ufl.Argument | None) -> ufl.Form | None:
        """A form in the test function v, as the user wrote it; or None if it is zero."""
        if form := guards.with_measure(form, self.space.dx):
            guards.check_form(self._resolved(form), v)
        return form

    def usable[T: (ufl.Form, Expr)](self, form: T, place: str = "cell") -> T:
        """What the algebra can take in its place."""
        form = self.coefficients.adopt(self._resolved(form), place)
        if isinstance(form, ufl.Form):
            guards.check_compiles(form := self.seams.unwrapped(form))
        return form

    def field(self, form: ufl.Form, wall: Vector | float | None = None) -> Expr:
        """The x for which ∫x v = form."""
        return self._once(
            "field" if wall is None else "walled field",
            self.checked(form, self.v),
            lambda usable: self.algebra.project(usable, self.space.dx, wall),
            wall,
        )

    def solution(self, kind: str, form: ufl.Form, bilinear: ufl.Form) -> Expr:
        """The trial function for which the two forms cancel. `kind` stands for the bilinear one."""
        return self._once(
            kind, self.checked(form, self.v), lambda usable: self.algebra.define(bilinear + usable)
        )

    def number(self, form: ufl.Form) -> Expr:
        return self._once("integral", self.checked(form, None), self.algebra.integral)

    def _once(self, kind: str, form: ufl.Form | None, define: Any, *more: object) -> Expr:
        if form is None:
            return ufl.zero()
        if (
            key := (kind, *((i.integral_type(), i.integrand()) for i in form.integrals()), *more)
        ) not in self._made:
            self._made[key] = define(self.usable(form))
            self.user_forms.origins[self._made[key]] = kind, form
        return self._made[key]

    def _resolved[T: (ufl.Form, Expr)](self, form: T) -> T:
        """With fields for UFL's averages over a cell and over a facet, which DOLFINx does not have."""
        averages = {x: self._cell_mean(*x.ufl_operands) for x in extract_type(form, node.CellAvg)}
        averages |= {x: self._on_face(*x.ufl_operands) for x in extract_type(form, node.FacetAvg)}
        return ufl.replace(form, averages) if averages else form

    def _cell_mean(self, f: Expr) -> Expr:
        if any(isinstance(t, ufl.Argument) for t in terminals(f)):
            raise TermError("ufl.cell_avg cannot hold the test function; multiply by layer.v outside it")
        if f.ufl_shape:
            return ufl.as_tensor([self._cell_mean(row) for row in rows(f)])
        if indices := tuple(map(ufl.Index, f.ufl_free_indices)):
            return self._cell_mean(ufl.as_tensor(f, indices))[indices]
        dx, cell = self.space.dx, self.algebra.mesh.ufl_cell().cellname
        v = ufl.TestFunction(self.algebra.layout(element("DG", cell, 0)).space)
        return self._once("cell mean", self.checked(f * v * dx, v), lambda x: self.algebra.project(x, dx))

    def _on_face(self, f: Expr) -> Expr:
        if not isinstance(space := self.space, FiniteVolumes):
            raise TermError("DOLFINx has no ufl.facet_avg; integrate over ufl.dS or ufl.ds instead")
        if f not in self.smooth_data:
            return self._resolved(f)  # a face has one quadrature point
        slope = ufl.as_vector([self.field(space.derivative(f, axis, self.v, f)) for axis in (0, 1)])
        return space.extrapolated(f, slope)


def _centres(prescribed: Prescribed, space: Discretization, coefficients: UserCoefficients) -> Expr:
    """x and y as cell values, which jump across a face where the coordinates do not."""
    place = ufl.SpatialCoordinate(prescribed.algebra.mesh)
    centres = [prescribed.field(place[k], space.element, "domain").function for k in (0, 1)]
    for name, centre in zip("xy", centres, strict=True):
        coefficients.know(name, centre)
    return ufl.as_vector(centres)
