"""Compilation of forms, of expressions and of C."""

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

from . import cache, toolchain
from .normal_form import in_real_numbers, normal_form

# No -ffast-math: NaN must stay visible, and a resumed run must give the same bits.
_KERNEL_FLAGS = ("-O3", "-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math")
# Strict C has no Bessel functions, and an older compiler would take their results for integers.
_FORM_FLAGS = ("-std=gnu17", "-ffp-contract=off", "-O2", "-g0", "-Werror=implicit-function-declaration")
_HEADER = """#include <math.h>
#include <stdint.h>
typedef union word { int64_t n; double *d; int32_t *i; int64_t *l; double **p; } word;
"""


@functools.cache
def compile_c(source: str) -> ctypes.CDLL:
    """Each rank builds what it misses, so that nobody waits for anybody."""
    compiler = toolchain.compiler()
    command = (*compiler, *toolchain.native_flags(compiler), *_KERNEL_FLAGS)
    return cache.library(command, _HEADER + source, lambda: _HEADER + source)


def compile_form(form: ufl.Form) -> fem.Form:
    with _own_jit():
        return fem.form(normal_form(form))


def compile_expression(expression: ufl.core.expr.Expr, points: np.ndarray, comm: MPI.Comm) -> fem.Expression:
    with _own_jit():
        return fem.Expression(in_real_numbers(expression), points, comm)


@contextlib.contextmanager
def _own_jit() -> Iterator[None]:
    """DOLFINx has no way to hand it a compiled expression, so stand in for the function that it calls.

    Its own cache is not safe from rivals or damage, and it builds a Python extension for each form.
    """
    theirs, jit.ffcx_jit = jit.ffcx_jit, _jit
    try:
        yield
    finally:
        jit.ffcx_jit = theirs


def _jit(comm: MPI.Comm, subject: Any, form_compiler_options: dict, jit_options: None) -> tuple:
    """Rank 0 goes first. The others then find its library, or build their own, or fail as it did."""
    if comm.rank > 0:
        comm.Barrier()
    try:
        library = _ufcx_library(subject, ffcx.get_options(form_compiler_options))
    finally:
        if comm.rank == 0:
            comm.Barrier()
    pointer = "ufcx_form *" if isinstance(subject, ufl.Form) else "ufcx_expression *"
    compiled = _ufcx().cast(pointer, ctypes.c_void_p.in_dll(library, "compiled").value or 0)[0]
    return compiled, SimpleNamespace(ffi=_ufcx()), (None, None)


def _ufcx_library(subject: Any, options: dict) -> ctypes.CDLL:
    """`subject` is a form, or an expression and its points."""
    is_form = isinstance(subject, ufl.Form)
    points = None if is_form else subject[1].tolist()  # FFCx's signature has only their first digits
    setting = repr((sorted(options.items()), basix.__version__, ufl.__version__, points))

    def source() -> str:
        from ffcx.compiler import compile_ufl_objects  # slow to import

        name = naming.form_name(subject, 0, "qgfem") if is_form else naming.expression_name(subject, "qgfem")
        (_, code), _ = compile_ufl_objects([subject], options, namespace="qgfem")
        code = code.replace("<ufcx.h>", f'"{get_include_path()}/ufcx.h"')
        return f"{code}\nconst void *compiled = &{name};\n"

    command = (*toolchain.compiler(), *toolchain.words_of("CFLAGS"), *_FORM_FLAGS)
    return cache.library(command, naming.compute_signature([subject], setting), source)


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
