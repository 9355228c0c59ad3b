"""Calling a user's function on UFL expressions, so that its slips are refused and never pass in silence."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import ufl
from dolfinx import fem
from ufl import classes as node
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag

from qgfem.algebra import compile_form, terminals
from qgfem.errors import InputError, QgfemError

_KINDS = ("cell", "interior_facet", "exterior_facet")
_GEOMETRY = (
    node.SpatialCoordinate,
    node.FacetNormal,
    node.Jacobian,
    node.JacobianDeterminant,
    node.JacobianInverse,
)
_DEEPEST = 200  # of an expression. UFL recurses, and reaches Python's limit soon after


class TermError(Exception):
    """The cause and the fix. `naming` adds the name of the user's function."""


def _refuse_numpy(self: Expr, function: Callable, *_: object) -> None:
    raise TypeError(f"numpy.{function.__name__} cannot take a UFL expression")


def _refuse_number(self: Expr) -> None:
    raise TypeError("a UFL expression is not one number")


@contextlib.contextmanager
def strictly() -> Iterator[None]:
    """Left alone, UFL makes the gradient of a cell value 0 at once, numpy.mean(q) returns q,
    math.sin(t) is stuck at its first value, and math.sin(q) never returns.
    """
    to_number = Expr.__float__
    fem.Function.is_cellwise_constant = lambda self: False
    Expr.__array_function__, Expr.__float__ = _refuse_numpy, _refuse_number
    try:
        yield
    finally:
        del fem.Function.is_cellwise_constant, Expr.__array_function__
        Expr.__float__ = to_number


@contextlib.contextmanager
def naming(key: str) -> Iterator[None]:
    """Any failure within is reported in one line, as that of the user's function `key`."""
    try:
        yield
    except QgfemError:
        raise
    except TermError as error:
        raise InputError(f"{key}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{key}: it is nested too deeply for UFL; store a part of it in a dolfinx Function, "
            "or write it with NumPy and give it in sources="
        ) from None
    except Exception as error:
        raise InputError(
            f"{key}: it failed with {_cause(error)}; write it with UFL's functions, such as "
            "ufl.exp and ufl.conditional; a function that needs NumPy belongs in sources="
        ) from error


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__} ({' '.join(str(error).split())[:200]})"


def with_measure(form: Any, dx: ufl.Measure) -> ufl.Form | None:
    """The form with the discretization's own quadrature, or None if it is zero."""
    if form is None or (isinstance(form, int | float | node.Zero) and form == 0):
        return None
    if not isinstance(form, ufl.Form):
        fix = (
            "multiply it by layer.v * layer.dx"
            if isinstance(form, Expr | float)
            else "a function that returns arrays belongs in sources="
        )
        raise TermError(f"it gave {type(form).__name__}, not a UFL form; {fix}")
    integrals = [integral.reconstruct(_shallow(integral.integrand())) for integral in form.integrals()]
    integrals = [i for i in integrals if not isinstance(expand_derivatives(i.integrand()), node.Zero)]
    for integral in integrals:
        whole = integral.subdomain_id() == "everywhere" and integral.integral_type() in _KINDS
        if integral.metadata() not in ({}, dx.metadata()) or not whole:
            raise TermError(
                "it has a measure of its own, with another quadrature or subdomain; "
                "use layer.dx, and ufl.conditional to select a part of the basin"
            )
    own = [integral.reconstruct(domain=dx.ufl_domain(), metadata=dx.metadata()) for integral in integrals]
    return ufl.Form(own) if own else None


def _shallow(expression: Expr) -> Expr:
    """Python's `sum` nests as deeply as it is long, so one of hundreds of parts is added again, by halves."""
    if map_expr_dag(lambda _, *depths: 1 + max(depths, default=0), expression, compress=False) <= _DEEPEST:
        return expression

    def added(parts: list[Expr]) -> Expr:
        half = len(parts) // 2
        return added(parts[:half]) + added(parts[half:]) if half else parts[0]

    def parts_of(e: Expr, *operands: list[Expr]) -> list[Expr]:
        if isinstance(e, node.Sum):
            return [*operands[0], *operands[1]]
        return [e._ufl_expr_reconstruct_(*map(added, operands)) if operands else e]

    return added(map_expr_dag(parts_of, expression, compress=False))


def check_form(form: ufl.Form, v: ufl.Argument | None) -> None:
    """It must be linear in the test function `v`, if there is one. Call this `strictly`."""
    for integral in form.integrals():
        integrand, kind = expand_derivatives(integral.integrand()), integral.integral_type()
        arguments = [t for t in set(terminals(integral.integrand())) if isinstance(t, ufl.Argument)]
        if arguments != ([] if v is None else [v]) or (v is not None and not _is_linear(integrand, v)):
            raise TermError(
                "an integral over the basin cannot hold a test function; leave layer.v out of layer.integral"
                if v is None
                else "it is not linear in the test function; multiply each part by layer.v once"
            )
        check_expression(integrand, kind)
        if kind == "interior_facet":
            try:
                apply_restrictions(integrand, {integral.ufl_domain(): "+"})
            except ValueError:
                raise TermError(
                    'in ufl.dS, each value that jumps needs one side; write f("+"), ufl.avg(f) or ufl.jump(f)'
                ) from None


def check_expression(expression: Expr, kind: str = "cell") -> None:
    """Refuse what would be zero or wrong where it is evaluated. Call this `strictly`."""
    expression = expand_derivatives(expression)
    for slope in extract_type(expression, node.Grad):
        (f,) = slope.ufl_operands
        if isinstance(f, node.Grad):
            raise TermError(
                "it takes second derivatives (a derivative of layer.u is one), which are wrong "
                "where the first ones jump between cells; "
                "use layer.grad, layer.zeta or layer.diffusion"
            )
        if isinstance(f, node.FormArgument) and not f.ufl_element().embedded_superdegree:
            fix = "layer.diffusion" if isinstance(f, ufl.Argument) else "layer.grad"
            raise TermError(f"ufl.grad of a cell value is 0, since it is constant in each cell; use {fix}")
    for f in extract_type(expression, node.BesselFunction):
        if not (isinstance(f, node.BesselJ | node.BesselY) and float(f.ufl_operands[0]).is_integer()):
            raise TermError(
                "DOLFINx has only bessel_J and bessel_Y, of whole orders; "
                "put the values of any other Bessel function in a dolfinx Function, or use sources="
            )
    if extract_type(expression, node.ComplexValue) or extract_type(expression, node.Imag):
        raise TermError("it holds a complex number; write it with real numbers only")
    if any(math.isnan(number.value()) for number in extract_type(expression, node.FloatValue)):
        raise TermError("it holds NaN; give it finite numbers")
    if kind != "interior_facet" and extract_type(expression, node.Restricted):
        raise TermError('only ufl.dS has the two sides "+" and "-"; leave out avg, jump and the sides')
    if kind == "cell" and extract_type(expression, node.GeometricFacetQuantity):
        raise TermError(
            "a facet's normal or size has no value inside a cell; integrate with ufl.dS or ufl.ds"
        )


def check_compiles(form: ufl.Form) -> None:
    """What no loop takes goes to DOLFINx, which may fail. It should, while the term's name is known."""
    rare = [g for g in extract_type(form, node.GeometricQuantity) if not isinstance(g, _GEOMETRY)]
    on_facets = [t for kind in _KINDS[1:] for t in terminals(form, kind) if isinstance(t, ufl.Coefficient)]
    if any(f.ufl_element().is_quadrature for f in on_facets):
        raise TermError(
            "a field such as layer.F is known only at the cells' quadrature points, and has no value on a "
            "facet; leave it out of integrals over ufl.dS and ufl.ds"
        )
    if rare:
        with compiling():
            compile_form(form)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """What DOLFINx refuses within is the term's fault."""
    try:
        yield
    except InputError as error:
        raise TermError(str(error)) from None


def refuse_wall_flux(form: ufl.Form, v: ufl.Argument) -> None:
    """For a continuous test function that is 0 on the wall."""
    for integral in form.integrals_by_type("exterior_facet"):
        if v in terminals(ufl.replace(expand_derivatives(integral.integrand()), {ufl.grad(v): ufl.zero(2)})):
            raise TermError(
                "under cg and se q is given on the wall, so a flux through it (layer.v * ufl.ds) would do "
                "nothing; use fv, or spread the flux over a thin strip beside the wall"
            )


def _is_linear(integrand: Expr, v: ufl.Argument) -> bool:
    try:
        check_integrand_arity(integrand, (v,))
    except ArityMismatch:
        return False
    return True
