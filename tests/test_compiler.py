"""The cache of compiled code, under rivals, damage and other compilers."""

import os
import shlex
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import command, execute, final, script, small_case

from qgfem import meshes
from qgfem.algebra.jit import cache, kernels, native, toolchain
from qgfem.algebra.jit.compiler import compile_expression, compile_form
from qgfem.algebra.jit.kernels import compile_c
from qgfem.errors import InputError, QgfemError

ANSWER = "int answer(void) { return 42; }"


@pytest.fixture
def libraries(tmp_path, monkeypatch):
    """Those in a cache of this test's own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name in ("CC", "CFLAGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(kernels, "_waiting", [])
    return lambda: sorted((tmp_path / "cache").rglob("*.so"))


def area():
    """Of a 2 × 3 rectangle, as a new process would find it."""
    cache._loaded.clear()
    return fem.assemble_scalar(
        compile_form(1 * ufl.dx(meshes.rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 2)))
    )


def answer(source=ANSWER):
    cache._loaded.clear()
    return compile_c.__wrapped__(source).answer.load()()


def wrapped_compiler(folder, monkeypatch, body):
    real, path = shlex.join(toolchain.compiler()), folder / "wrapper"
    path.write_text(f'#!/bin/sh\nreal() {{ {real} "$@"; }}\n{body}\n')
    path.chmod(0o755)
    monkeypatch.setenv("CC", str(path))


def test_eight_cold_runs_at_once_finish_after_a_killed_one(libraries, tmp_path, monkeypatch):
    """The first build kills its run halfway. None of the next eight goes on until all are building."""
    body = f"""cd {tmp_path}
case "$*" in *-shared*)
    if mkdir killed; then
        real "$@"; for part in cache/*/*/*/*.part; do echo half > "$part"; done; kill -9 $PPID; exit
    fi
    touch building.$PPID
    for _ in $(seq 600); do [ "$(ls building.* | wc -l)" -ge 8 ] && break; sleep 0.1; done;;
esac
real "$@" """
    wrapped_compiler(tmp_path, monkeypatch, body)
    text = f"""
import fcntl, os
from mpi4py import MPI
import ffcx.compiler, ufl
from dolfinx import fem
from qgfem import meshes
from qgfem.algebra.jit.compiler import compile_form
from qgfem.algebra.jit.kernels import compile_c
del fcntl.flock, fcntl.lockf
form = 1 * ufl.dx(meshes.rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 2))
def start():  # a fork spares the imports
    if not (child := os.fork()):
        os._exit(round(fem.assemble_scalar(compile_form(form))) + compile_c({ANSWER!r}).answer.load()())
    return child
for count in (1, 8):
    print([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in [start() for _ in range(count)]])
"""
    assert execute([sys.executable, "-c", text]).stdout.splitlines() == ["[-9]", str([48] * 8)]
    assert len(list(tmp_path.glob("building.*"))) == 8 and area() == pytest.approx(6)


@pytest.mark.parametrize(
    "damage",
    [lambda good: b"", lambda good: good[:5000], lambda good: good[:4096] + bytes(len(good) - 4096), None],
    ids=["empty", "cut", "zeroed", "purged"],
)
def test_a_damaged_library_is_built_again(libraries, damage):
    assert (area(), answer()) == pytest.approx((6, 42))
    for path in (before := libraries()):
        good = path.read_bytes()
        path.unlink()  # this process has the old file mapped
        if damage:
            path.write_bytes(damage(good))
    assert (area(), answer()) == pytest.approx((6, 42))
    assert len(libraries()) == 2 and not set(before) & set(libraries())


def test_a_warm_cache_is_only_read(libraries, tmp_path):
    """Root may write in spite of any mode, so the times of change must tell."""
    area(), answer()
    paths = list((tmp_path / "cache").rglob("*"))
    for path in paths:
        path.chmod(0o555)
        os.utime(path, (0, 0))
    try:
        assert (area(), answer()) == pytest.approx((6, 42))
        assert {path.stat().st_mtime for path in (tmp_path / "cache").rglob("*")} == {0}
    finally:
        for path in paths:
            path.chmod(0o755)


def test_other_flags_get_other_code(libraries, tmp_path, monkeypatch):
    assert area() == pytest.approx(6)
    header = tmp_path / "twice.h"
    header.write_text("#include <math.h>\n#define fabs(x) (2 * fabs(x))\n")
    monkeypatch.setenv("CFLAGS", f"-include {header}")
    assert area() == pytest.approx(12)


def test_another_processor_gets_other_code(libraries, tmp_path, monkeypatch):
    """The same command, whose `native` means something else on each node."""
    wrapped_compiler(tmp_path, monkeypatch, 'real -D__INSTRUCTIONS__=$NODE "$@"')
    for node in (1, 2, 1):
        monkeypatch.setenv("NODE", str(node))
        toolchain.target.cache_clear()
        assert answer("int answer(void) { return __INSTRUCTIONS__; }") == node
        assert area() == pytest.approx(6)
    assert len(libraries()) == 4


def test_points_that_print_alike_get_their_own_code(libraries):
    mesh = meshes.rectangle(MPI.COMM_SELF, (0, 2), (0, 2), 2, 2)
    x, y = ufl.SpatialCoordinate(mesh)
    first, second = (
        compile_expression(x + y, np.full((1, 2), at), mesh.comm).eval(mesh, np.zeros(1, np.int32)).item()
        for at in (0.123456781, 0.123456782)
    )
    assert second - first == pytest.approx(2e-9, rel=1e-4)


def test_the_environments_compiler_needs_no_path(libraries, monkeypatch):
    if not os.path.exists(f"{sys.prefix}/bin/cc"):
        pytest.skip("this environment has no compiler of its own")
    monkeypatch.setenv("PATH", "")
    assert (area(), answer()) == pytest.approx((6, 42))


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [
        ("CC", "no-such-cc", "no-such-cc is missing: correct CC"),
        ("CC", "false", "false failed .status 1.: check CC"),
        ("CFLAGS", "-nostdinc", r"math\.h.*headers"),
        ("CFLAGS", "'", "cannot read CFLAGS"),
        ("XDG_CACHE_HOME", os.devnull, "set XDG_CACHE_HOME"),
    ],
)
def test_what_stops_a_compilation_is_named(libraries, monkeypatch, variable, value, said):
    monkeypatch.setenv(variable, value)
    with pytest.raises(QgfemError, match=said) as raised:
        area()
    assert "\n" not in str(raised.value)


def test_waiting_kernels_share_a_compilation_and_are_found_apart(libraries, monkeypatch):
    builds, build, out = [], toolchain.build, np.zeros(1)
    monkeypatch.setattr(toolchain, "build", lambda *a: builds.append(a) or build(*a))

    def append(digit):
        source = f"static double f() {{ return {digit}; }} void g(word *w) {{ *w->d = 10 * *w->d + f(); }}"
        return native.Call(compile_c.__wrapped__(source).g, out)

    calls = [append(digit) for digit in (1, 2, 3)]
    assert not builds
    for call in calls:
        call()
    cache._loaded.clear()
    append(2)()
    assert out[0] == 1232 and len(builds) == 1


@pytest.mark.parametrize("body", ["return 1 +;", "extern int lost; return lost;"])
def test_a_faulty_kernel_is_named_and_spoils_no_other(libraries, body):
    faulty = compile_c.__wrapped__(f"int answer(void) {{ {body} }}").answer
    assert answer() == 42
    with pytest.raises(
        InputError, match=r"refused the code of a form .(expected expr|undefined symbol: lost)"
    ):
        faulty.load()


@pytest.mark.parametrize(
    ("output", "said"), [("No space left on device", "the disk is full"), ("Killed signal", "out of memory")]
)
def test_a_compiler_that_lacks_room_says_so(libraries, tmp_path, monkeypatch, output, said):
    wrapped_compiler(
        tmp_path, monkeypatch, f'case "$*" in *-shared*) echo {output} >&2; exit 1;; esac; real "$@"'
    )
    with pytest.raises(QgfemError, match=said):
        area()


def test_a_form_that_cannot_be_compiled_gets_the_same_line_on_each_rank(libraries, tmp_path):
    text = """
from mpi4py import MPI
import pytest, ufl
from dolfinx import fem
from qgfem import meshes
from qgfem.algebra.jit.compiler import compile_form
from qgfem.errors import InputError
mesh = meshes.rectangle(MPI.COMM_WORLD, (0, 2), (0, 3), 4, 4)
v, x = ufl.TestFunction(fem.functionspace(mesh, ("DG", 0))), ufl.SpatialCoordinate(mesh)[0]
faults = {"Arity": ufl.sin(v) * ufl.dx, "restricted": v * ufl.dS, "BesselI": ufl.bessel_I(1, x) * ufl.dx}
for cause, form in faults.items():
    with pytest.raises(InputError, match=cause) as raised:
        compile_form(form)
    (line,) = {*mesh.comm.allgather(str(raised.value))}
    assert mesh.comm.size == 2 and len(line.splitlines()) == 1 and "disk" not in line
"""
    execute(script(text, tmp_path, 2))


def test_a_missing_header_gets_one_line_from_two_ranks(libraries, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-nostdinc")
    (line,) = execute(command("case1", "--nx", 4, ranks=2), 1, cwd=tmp_path).stderr.splitlines()
    assert "math.h" in line


def test_a_case_that_is_built_again_gets_the_same_code():
    """Otherwise its rounding would depend on what the process had built before."""
    case = small_case(time_scheme="coupled", filter_kind="nonlinear", time_end=1e-3)
    final(case)
    compiled = compile_c.cache_info().currsize
    for _ in range(2):
        final(case)
    assert compile_c.cache_info().currsize == compiled
