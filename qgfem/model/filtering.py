"""From q to q̄, or from ψ to ψ̄: the indicator's inputs, the indicator, and the Helmholtz problem."""

from functools import partial

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.errors import IndicatorError

from .boundaries.data import BoundaryData, WallValue
from .parameters import Parameters
from .setup.problem import Filter
from .terms import guards
from .terms.derived import DerivedFields
from .terms.guards import TermError

_NOISE = 100  # times the tolerance: below it a deconvolution residual is only the solver's error


class Filtering:
    """`extrapolate` says that the solves follow one another at equal intervals."""

    def __init__(
        self, filter: Filter, derived: DerivedFields, parameters: Parameters, extrapolate: bool
    ) -> None:
        self._filter, self._extrapolate = filter, extrapolate
        self._algebra, self._space, self._v = derived.algebra, derived.space, derived.v
        self._unwrapped = derived.seams.unwrapped
        # Stand-ins for q, the two components of its gradient, and its deconvolution residual.
        fine = ufl.FunctionSpace(self._algebra.mesh.ufl_domain(), self._space.fine_element)
        self._arguments = q, q_x, q_y, residual = [ufl.Coefficient(fine) for _ in range(4)]
        for k, stand_in in enumerate(self._arguments):
            derived.coefficients.know(f"argument {k}", stand_in)
        if filter.indicator:
            with derived.calling("filter.indicator"):
                value = _checked(filter.indicator(q, ufl.as_vector([q_x, q_y]), residual))
                for name, parameter in parameters.declared.items():
                    derived.coefficients.know(f"parameter {name} {parameter.shape}", parameter.symbols[0])
                self._indicator = derived.usable(value, "points")
            derived.user_forms.indicator = value if filter.is_own else None

    def indicator(self, k: int, q: Expr, eta: Expr, wall: WallValue) -> Expr:
        """a(q) of layer k: the indicator over its maximum. Only the arguments that it reads are computed."""
        if not self._filter.indicator:
            return 1
        space, algebra = self._space, self._algebra
        v, used = (
            ufl.TestFunction(algebra.layout(space.point_element).space),
            extract_coefficients(self._indicator),
        )
        value, *gradient, residual = self._arguments
        images = {value: (q - eta) * v * space.dx}
        images |= {
            slope: space.derivative(q - eta, axis, v, wall.weak) for axis, slope in enumerate(gradient)
        }
        if residual in used:
            images[residual] = self._deconvolution_residual(k, q, eta, wall) * v * space.dx
        fields = {
            name: algebra.project(self._unwrapped(form), space.dx)
            for name, form in images.items()
            if name in used
        }
        size = algebra.pointwise(ufl.replace(self._indicator, fields), space.point_element)
        fault = partial(IndicatorError, f"the indicator of layer {k + 1} is negative or not finite")
        largest = algebra.maximum(size, fault)
        return algebra.pointwise(
            size * ufl.conditional(ufl.gt(largest, 0), 1 / largest, 0), space.point_element
        )

    def filtered(self, k: int, f: Expr, a: Expr, eta: Expr, wall: WallValue, data: BoundaryData) -> Expr:
        form = self._helmholtz(f, a, eta, wall.weak)
        if (source := data.filter_source(a, self._v)) is not None:
            form -= source
        return self._algebra.define(
            form, "filter", f"layer {k + 1}", wall=wall.strong, extrapolate=self._extrapolate
        )

    def _helmholtz(self, q: Expr, a: Expr, eta: Expr, wall: Expr) -> ufl.Form:
        q_bar, alpha = ufl.TrialFunction(self._v.ufl_function_space()), self._filter.alpha
        form = forms.filter.residual(
            self._space, q_bar=q_bar, q=q, alpha=alpha, a=a, eta=eta, wall=wall, v=self._v
        )
        return self._unwrapped(form)

    def _deconvolution_residual(self, k: int, q: Expr, eta: Expr, wall: WallValue) -> Expr:
        """q − D H q = (I − H)ᴺ⁺¹ q."""
        algebra, rest = self._algebra, q
        for n in range(self._filter.order + 1):
            form, label = (
                self._helmholtz(rest, 1, eta, wall.weak),
                f"layer {k + 1}'s deconvolution, pass {n + 1}",
            )
            smooth = algebra.define(form, "filter", label, wall=wall.strong)
            rest, eta, wall = algebra.pointwise(rest - smooth, self._space.element), 0, WallValue(0, 0)
        is_signal = ufl.ge(algebra.maximum(rest), _NOISE * algebra.tolerance * algebra.maximum(q))
        return rest * ufl.conditional(is_signal, 1, 0)


def _checked(value: object) -> Expr:
    if not isinstance(value, Expr | int | float) or (value := ufl.as_ufl(value)).ufl_shape != ():
        raise TermError("it did not return a scalar UFL expression; make it return one")
    if has_type(expand_derivatives(value), ufl.classes.Grad):
        raise TermError("it cannot differentiate its arguments; use grad_q")
    guards.check_expression(value)
    return value
