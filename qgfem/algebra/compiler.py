"""Compilation of forms and of C, into a cache that survives interruption and rivals."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from qgfem.errors import QgfemError

# No -ffast-math: NaN must stay visible, and a resumed run must give the same bits.
_FLAGS = ["-O3", "-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS.append("-march=native" if platform.machine() == "x86_64" else "-mcpu=native")
_HEADER = """#include <math.h>
#include <stdint.h>
typedef union word { int64_t n; double *d; int32_t *i; int64_t *l; double **p; } word;
"""


def _cache(name: str) -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qgfem" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise QgfemError(
            f"cannot keep compiled code in {folder} ({error.strerror}): set XDG_CACHE_HOME elsewhere"
        ) from None
    return folder


@contextlib.contextmanager
def _form_cache(comm: MPI.Comm, shelf: str) -> Iterator[dict[str, Path]]:
    """FFCx takes an unfinished .c file for a compilation in progress, and waits for it in vain.

    So compile under a lock that dies with its holder, and clear up after a holder that died.
    Each shelf has its own lock, so that runs wait for each other only to compile the same form.
    """
    folder = _cache(f"forms/{shelf}")
    options = {"cache_dir": folder}
    if comm.rank > 0:
        yield options
        return
    busy = folder / "busy"
    with open(folder / "lock", "w") as lock:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        if busy.exists():
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        busy.touch()
        yield options
        busy.unlink(missing_ok=True)


def compile_form(form: ufl.Form) -> fem.Form:
    with _form_cache(form.ufl_domain().ufl_cargo().comm, form.signature()[:2]) as options:
        return fem.form(form, jit_options=options)


def compile_expression(expression: ufl.core.expr.Expr, points: np.ndarray, comm: MPI.Comm) -> fem.Expression:
    with _form_cache(comm, "expressions") as options:
        return fem.Expression(expression, points, comm, jit_options=options)


@functools.cache
def _processor() -> str:
    """Nodes that share a home folder may differ in their instructions."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.processor()


@functools.cache
def compile_c(source: str) -> ctypes.CDLL:
    """Each rank builds what it misses and renames it into place, so that nobody waits for anybody."""
    command = [*shlex.split(os.environ.get("CC") or "cc"), *_FLAGS, "-shared", "-fPIC"]
    digest = hashlib.sha256(repr((command, _processor(), _HEADER, source)).encode()).hexdigest()[:32]
    library = _cache("kernels") / f"{digest}.so"
    if not library.exists():
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            built = Path(scratch) / library.name
            try:
                # In its own session the compiler does not die of a Ctrl-C that the run will handle.
                subprocess.run(
                    [*command, "-x", "c", "-", "-o", built, "-lm"],
                    input=_HEADER + source,
                    capture_output=True,
                    text=True,
                    check=True,
                    start_new_session=True,
                )
            except FileNotFoundError:
                raise QgfemError(f"the C compiler {command[0]} is missing: install gcc, or set CC") from None
            except subprocess.CalledProcessError as error:
                cause = error.stderr.strip().partition("\n")[0]
                raise QgfemError(f"the C compiler failed ({cause}): check CC and the disk") from None
            built.replace(library)
    return ctypes.CDLL(str(library))
