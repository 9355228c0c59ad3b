"""Calling a user's function on UFL expressions, so that its slips are refused and never pass in silence."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from qgfem.errors import InputError, QgfemError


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


def call(key: str, function: Callable[..., Any], *arguments: object) -> Any:
    try:
        return function(*arguments)
    except QgfemError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{key}: it failed with {type(error).__name__} ({cause}); write it with UFL's functions, such as "
            "ufl.exp and ufl.conditional, and give a NumPy function in sources="
        ) from error


def refuse_false_derivatives(form: ufl.Form | Expr, key: str) -> None:
    """Those that would be zero or wrong inside each cell. Call this `strictly`."""
    for slope in extract_type(expand_derivatives(form), ufl.classes.Grad):
        (f,) = slope.ufl_operands
        if isinstance(f, ufl.classes.Grad):
            raise InputError(
                f"{key}: second derivatives, such as those of layer.u, jump between cells; "
                "use layer.grad, layer.zeta or layer.diffusion"
            )
        if isinstance(f, ufl.classes.FormArgument) and not f.ufl_element().embedded_superdegree:
            cure = "layer.diffusion" if isinstance(f, ufl.Argument) else "layer.grad"
            raise InputError(f"{key}: ufl.grad of a cell value is 0; use {cure}")
