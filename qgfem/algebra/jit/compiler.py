"""Compilation of forms and expressions by FFCx."""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import basix
import cffi
import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx import naming
from ffcx.codegeneration import get_include_path
from ffcx.codegeneration import jit as declarations
from ufl.algorithms import extract_type
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.comparison_checker import ComplexComparisonError

from qgfem.errors import InputError, QgfemError

from . import cache, toolchain
from .normal_form import in_real_numbers, normal_form

# Strict C has no Bessel functions, and an older compiler would take their results for integers.
_FLAGS = ("-std=gnu17", "-ffp-contract=off", "-g0", "-Werror=implicit-function-declaration")
# With fewer entries than this in all its cells' matrices, a form takes longer to optimise than to run.
_FEWEST_TO_OPTIMISE = 20_000
_FAILURES = (Exception, ArityMismatch, ComplexComparisonError)  # UFL derives these two from BaseException


def compile_form(form: ufl.Form) -> fem.Form:
    with _own_jit(form):
        return fem.form(normal_form(form))


def compile_expression(expression: ufl.core.expr.Expr, points: np.ndarray, comm: MPI.Comm) -> fem.Expression:
    with _own_jit(expression):
        return fem.Expression(in_real_numbers(expression), points, comm)


@contextlib.contextmanager
def _own_jit(subject: ufl.Form | ufl.core.expr.Expr) -> Iterator[None]:
    """DOLFINx has no way to hand it a compiled expression, so stand in for the function that it calls.

    Its own cache is not safe from rivals or damage, and it builds a Python extension for each form.
    """
    theirs = jit.ffcx_jit
    try:
        jit.ffcx_jit = functools.partial(_jit, _optimisation(subject))
        yield
    except (QgfemError, MemoryError):
        raise
    except _FAILURES as error:
        raise _refusal(error) from error
    finally:
        jit.ffcx_jit = theirs


def _refusal(error: BaseException) -> InputError:
    cause = ": ".join(filter(None, [type(error).__name__, " ".join(str(error).split())[:200]]))
    return InputError(f"DOLFINx cannot compile a form ({cause}): write the term in another way")


def _optimisation(subject: ufl.Form | ufl.core.expr.Expr) -> str:
    """Without contraction, the arithmetic is the same at each level."""
    meshes = [domain.ufl_cargo() for domain in ufl.domain.extract_domains(subject)]
    cells = max((mesh.topology.index_map(2).size_global for mesh in meshes), default=0)
    nodes = max([4, *(f.ufl_element().dim for f in extract_type(subject, ufl.classes.FormArgument))])
    return "-O0" if cells * nodes**2 < _FEWEST_TO_OPTIMISE else "-O2"


def _jit(level: str, comm: MPI.Comm, subject: Any, form_compiler_options: dict, jit_options: None) -> tuple:
    """Rank 0 goes first, and the others then find its library or build their own. If one fails, all do."""
    failure = None
    for turn in (comm.rank == 0, comm.rank > 0):
        try:
            if turn:
                library = _ufcx_library(subject, ffcx.get_options(form_compiler_options), level)
        except _FAILURES as error:
            failure = error if isinstance(error, QgfemError | MemoryError) else _refusal(error)
        if failures := [each for each in comm.allgather(failure) if each]:
            raise failures[0]
    pointer = "ufcx_form *" if isinstance(subject, ufl.Form) else "ufcx_expression *"
    compiled = _ufcx().cast(pointer, ctypes.c_void_p.in_dll(library, "compiled").value or 0)[0]
    return compiled, SimpleNamespace(ffi=_ufcx()), (None, None)


def _ufcx_library(subject: Any, options: dict, level: str) -> ctypes.CDLL:
    """`subject` is a form, or an expression and its points."""
    is_form = isinstance(subject, ufl.Form)
    points = None if is_form else subject[1].tolist()  # FFCx's signature has only their first digits
    setting = repr((sorted(options.items()), basix.__version__, ufl.__version__, points))
    command = (*toolchain.compiler(), *toolchain.words_of("CFLAGS"), *_FLAGS, level)
    entry = cache.entry(command, naming.compute_signature([subject], setting))
    if library := cache.find(entry):
        return library
    from ffcx.compiler import compile_ufl_objects  # slow to import

    name = naming.form_name(subject, 0, "qgfem") if is_form else naming.expression_name(subject, "qgfem")
    (_, code), _ = compile_ufl_objects([subject], options, namespace="qgfem")
    code = code.replace("<ufcx.h>", f'"{get_include_path()}/ufcx.h"')
    return cache.build([entry], command, f"{code}\nconst void *compiled = &{name};\n")


@functools.cache
def _ufcx() -> cffi.FFI:
    ffi = cffi.FFI()
    ffi.cdef(
        declarations.UFC_HEADER_DECL.format("float64")
        + declarations.UFC_INTEGRAL_DECL
        + declarations.UFC_FORM_DECL
        + declarations.UFC_EXPRESSION_DECL
    )
    return ffi
