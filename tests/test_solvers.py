"""The solves: their stopping rule, PETSc's path and options, and what they hold on to."""

import numpy as np
import pytest
import singular_solves
from support import changed, command, difference, execute, final, last_fields, script, small_case, summary

from qgfem import Case, Simulation, forms
from qgfem.algebra.solvers import krylov, red_black

pytestmark = pytest.mark.usefixtures("no_picture")


def creeping(**changes):
    """From rest, each step changes q by a tenth of the tolerance."""
    case = small_case(initial_psi=None, domain_nx=5, domain_ny=7, time_dt=1e-5, time_end=2e-3)
    return changed(case, **{"solver_tolerance": 1e-4} | changes)


def loose_against_tight(case):
    loose, tight = (final(c)["psi"] for c in (case, changed(case, solver_tolerance=1e-12)))
    return np.abs(loose - tight).max() / np.abs(tight).max()


@pytest.mark.parametrize(
    ("scheme", "discretization", "method"),
    [
        ("segregated", "fv", "auto"),
        ("segregated", "cg1", "auto"),
        ("segregated", "cg2", "auto"),
        ("segregated", "cg1", "petsc"),
        ("coupled", "fv", "auto"),
        ("coupled", "fv", "petsc"),
    ],
)
def test_a_small_step_is_not_taken_for_convergence(scheme, discretization, method):
    case = creeping(time_scheme=scheme, space_discretization=discretization, solver_method=method)
    assert loose_against_tight(changed(case, filter_kind="nonlinear")) < 0.01


def test_a_small_step_is_resolved_with_a_users_preconditioner_and_norm(monkeypatch):
    used, solve = set(), krylov.Krylov.__call__
    monkeypatch.setattr(krylov.Krylov, "__call__", lambda s, *a: used.add(s.ksp.type) or solve(s, *a))
    options = krylov.PETSc.Options("transport_")
    chosen = {"ksp_type": "bcgs", "pc_type": "none", "ksp_norm_type": "unpreconditioned"}
    try:
        for name, value in chosen.items():
            options[name] = value
        assert loose_against_tight(creeping(space_discretization="cg1")) < 0.01
        assert used == {"bcgs"}
    finally:
        for name in chosen:
            del options[name]


@pytest.mark.parametrize("method", ["auto", "petsc"])
def test_a_small_step_is_resolved_in_si_units(method):
    case = Case(
        ocean={"depths": [800, 3000], "reduced_gravity": [0.02], "viscosity": 2e4, "latitude": 35},
        domain={"x": [0, 2e6], "y": [0, 3e6], "nx": 5, "ny": 7},
        wind={"tau_x": "-0.1*cos(2*pi*y/3e6)"},
        space={"discretization": "cg1"},
        time={"scheme": "segregated", "dt": 60, "end": 6000},
        solver={"tolerance": 1e-4, "method": method},
    )
    assert loose_against_tight(case) < 0.01


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_petsc_does_every_solve_and_agrees(scheme, monkeypatch):
    case = small_case(filter_kind="nonlinear", time_scheme=scheme)
    prefixes, solve = set(), krylov.Krylov.__call__
    monkeypatch.setattr(
        krylov.Krylov, "__call__", lambda self, *a: prefixes.add(self.prefix) or solve(self, *a)
    )
    default = final(case)
    assert not prefixes
    assert difference(final(changed(case, solver_method="petsc")), default) < 1e-9
    assert prefixes == {"transport_", "filter_", "inversion_"}


def test_petsc_resumes_the_defaults_run_on_two_ranks_and_runs_free_what_they_took(tmp_path):
    case = small_case(filter_kind="nonlinear")
    Simulation(case).run(tmp_path / "whole", quiet=True)
    Simulation(changed(case, time_end=0.008)).run(tmp_path / "parts", quiet=True)
    text = """
from mpi4py import MPI
from support import *

def communicators_left():
    taken = []
    try:
        while len(taken) < 70_000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    return len([comm.Free() for comm in taken])

case = small_case(filter_kind="nonlinear", solver_method="petsc")
Simulation(case, ranks=2).run(Path(__file__).with_name("parts"), resume=True)
case = changed(case, time_end=1e-3, filter_kind="none")
kept, left = last_state(case, ranks=2), []
before = kept.psi[0].x.array.copy()
for _ in range(2):
    last_state(case, ranks=2)
    left.append(communicators_left())
assert left[1] >= left[0], left
kept.psi[0].x.scatter_forward()
assert (kept.psi[0].x.array == before).all()
"""
    execute(script(text, tmp_path, 2))
    assert summary(tmp_path / "parts")["ranks_used"] == 2
    assert difference(last_fields(tmp_path / "parts"), last_fields(tmp_path / "whole")) < 1e-9


def test_a_misspelt_option_is_named_after_the_first_step(tmp_path):
    options = ["-inversion_pc_typo", "lu", "-filter_ksp_type", "cg", "-filter_ksp_converged_reason"]
    words = command("case1", "--nx", 8, "--out", tmp_path, "--max-wall-time", 0, *options, "-memory_view")
    (line,) = execute(words, 75).stderr.splitlines()
    assert "has not used -inversion_pc_typo:" in line


def test_a_missing_options_file_gets_one_line(tmp_path):
    done = execute(
        command("case1", "--out", tmp_path / "run", "-options_file", tmp_path / "lost", ranks=2), 2
    )
    (line,) = done.stderr.splitlines()
    assert "-options_file" in line and "lost" in line


@pytest.mark.parametrize("lopsided", [False, True])
def test_only_a_symmetric_filter_is_solved_in_red_black_order(lopsided, monkeypatch):
    residual, build, chosen = forms.filter.residual, red_black.conjugate_gradients, []

    def leaning(space, **f):
        return residual(space, **f) + 0.01 * space.derivative(f["a"] * f["q_bar"], 1, f["v"], 0)

    if lopsided:
        monkeypatch.setattr(forms.filter, "residual", leaning)
    monkeypatch.setattr(red_black, "conjugate_gradients", lambda *a: chosen.append(a) or build(*a))
    case = small_case(filter_kind="nonlinear", domain_nx=10, time_end=3e-3)
    assert difference(final(case), final(changed(case, solver_method="petsc"))) < 1e-9
    assert bool(chosen) != lopsided


@pytest.mark.parametrize("path", singular_solves.PATHS)
def test_a_singular_equation_gets_the_solution_with_no_mean(path, monkeypatch):
    singular_solves.check(path, monkeypatch)


def test_a_singular_equation_gets_the_same_on_two_ranks(tmp_path):
    text = """
import pytest
from singular_solves import *
assert MPI.COMM_WORLD.size == 2
for path in PATHS:
    with pytest.MonkeyPatch.context() as monkeypatch:
        check(path, monkeypatch)
"""
    execute(script(text, tmp_path, 2))
