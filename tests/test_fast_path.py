"""The fast path against the plain one, which assembles every step."""

from types import SimpleNamespace

import pytest
import ufl
from support import changed, difference, final, small_case

from qgfem import Simulation, forms
from qgfem.algebra.operators import applier, kernel
from qgfem.algebra.solvers import choice, iterations, krylov


@pytest.fixture
def both(monkeypatch):
    """Runs a case on each path. `both.fast` then says what the compiled one used."""

    def spy(patch, owner, name, note):
        original = getattr(owner, name)

        def noted(*arguments):
            note(result := original(*arguments), *arguments)
            return result

        patch.setattr(owner, name, noted)

    def name_of(method):
        return method.basis.forward.func.__name__ if hasattr(method, "basis") else type(method).__name__

    def run(case):
        run.fast = used = SimpleNamespace(direct=set(), ksp=set(), stencils=set())
        with monkeypatch.context() as patch:
            spy(patch, choice, "direct", lambda method, *_: used.direct.add(name_of(method)))
            spy(patch, krylov.Krylov, "__call__", lambda _, solver, *a: used.ksp.add(solver.prefix))
            spy(
                patch,
                kernel,
                "find_boxes",
                lambda boxes, _, x: used.stencils.add((len(x.sublattices), len(boxes))),
            )
            for module, name in ((applier, "Assembled"), (choice, "AssembledSolve")):
                patch.setattr(module, name, lambda *_: pytest.fail("the fast path fell back on DOLFINx"))
            fast = final(case)
        return fast, final(changed(case, solver_assembly="plain"))

    return run


@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear", "deconvolution"])
@pytest.mark.parametrize("discretization", ["fv", "cg1", "cg2", "cg3"])
@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_fast_equals_plain(scheme, discretization, kind, both):
    size = {"cg2": (5, 7), "cg3": (3, 5)}.get(discretization, (9, 14))
    case = small_case(space_discretization=discretization, filter_kind=kind, time_scheme=scheme, time_dt=1e-3)
    assert difference(*both(changed(case, domain_nx=size[0], domain_ny=size[1], time_end=4e-3))) < 1e-9
    assert not both.fast.ksp


@pytest.mark.parametrize("discretization", ["cg1", "cg2", "cg3"])
def test_fast_equals_plain_on_triangles(discretization, both):
    case = small_case(space_discretization=discretization, domain_cell="triangle", filter_kind="nonlinear")
    assert difference(*both(changed(case, domain_nx=5, domain_ny=7, time_end=4e-3))) < 1e-9
    assert both.fast.ksp == ({"transport_"} if discretization == "cg1" else set())


@pytest.mark.parametrize(("discretization", "sines"), [("fv", "centres_to_modes"), ("cg1", "between_nodes")])
def test_fast_equals_plain_with_edge_stencils_and_the_fast_transform(discretization, sines, both):
    case = small_case(
        space_discretization=discretization, filter_kind="nonlinear", domain_nx=48, domain_ny=31
    )
    assert difference(*both(changed(case, time_dt=1e-4, time_end=6e-4, physics_topography="0.2*x*y"))) < 1e-9
    assert sines in both.fast.direct and (1, 5) in both.fast.stencils  # the inside, and four edges


def test_fast_equals_plain_with_stencils_for_each_kind_of_node(both):
    """Above degree 1 only KSP's right sides are stencils."""
    case = small_case(space_discretization="cg2", solver_method="petsc", domain_nx=36, domain_ny=38)
    assert difference(*both(changed(case, time_dt=1e-4, time_end=2e-4))) < 1e-9
    assert (4, 4) in both.fast.stencils


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_a_step_too_stiff_for_the_sweeps_goes_to_ksp(discretization, both):
    case = small_case(space_discretization=discretization, time_dt=0.05, time_end=0.15, physics_Ro=0.1)
    assert difference(*both(case)) < 1e-9
    assert "transport_" in both.fast.ksp


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
@pytest.mark.parametrize("discretization", ["fv", "cg1", "se4"])
def test_nothing_is_assembled_in_the_time_loop(discretization, scheme, forbid_assembly, tmp_path, no_picture):
    case = small_case(
        space_discretization=discretization, filter_kind="nonlinear", time_scheme=scheme, time_dt=1e-4
    )
    states = Simulation(changed(case, forcing_F=["sin(t)*y", 0], time_end=1e-3)).states(out=tmp_path)
    next(states)
    forbid_assembly()
    assert [state.time for state in states] == [1e-3]


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_an_inversion_that_does_not_separate_is_factorised(scheme, monkeypatch, both):
    case, residual = small_case(time_scheme=scheme, time_dt=1e-3, initial_psi=None), forms.inversion.residual
    before = final(case)

    def tilted(space, physics, k, **f):
        x, y = ufl.SpatialCoordinate(f["v"].ufl_function_space().ufl_domain())
        return residual(space, physics, k, **f) + (x + x * y) * f["psi"][k] * f["v"] * space.dx

    monkeypatch.setattr(forms.inversion, "residual", tilted)
    fast, plain = both(case)
    assert difference(fast, plain) < 1e-9
    assert difference(fast, before) > 0.1
    assert "Substructures" in both.fast.direct


def test_the_default_tolerance_stays_near_the_exact_solves():
    case = small_case(filter_kind="nonlinear", time_dt=1e-4)
    assert 0 < difference(final(changed(case, solver_tolerance=1e-9)), final(case)) < 1e-7


def test_a_filter_that_cg_cannot_finish_goes_to_ksp(monkeypatch, both):
    monkeypatch.setattr(iterations, "_MOST_ITERATIONS", 2)
    assert difference(*both(small_case(filter_kind="nonlinear"))) < 1e-9
    assert both.fast.ksp == {"filter_"}
