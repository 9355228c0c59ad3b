"""The fast path against the plain one, which assembles every step."""

import numpy as np
import pytest
import ufl
from support import changed, difference, final, small_case

from qgfem import Simulation, forms
from qgfem.algebra.solvers import iterations, krylov


def both(case):
    return final(case), final(changed(case, solver_assembly="plain"))


@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear", "deconvolution"])
@pytest.mark.parametrize("discretization", ["fv", "cg1", "cg2", "cg3"])
@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_fast_equals_plain(scheme, discretization, kind):
    size = {"cg2": (5, 7), "cg3": (3, 5)}.get(discretization, (9, 14))
    case = small_case(space_discretization=discretization, filter_kind=kind, time_scheme=scheme, time_dt=1e-3)
    assert difference(*both(changed(case, domain_nx=size[0], domain_ny=size[1], time_end=4e-3))) < 1e-9


@pytest.mark.parametrize("discretization", ["cg1", "cg2", "cg3"])
def test_fast_equals_plain_on_triangles(discretization):
    case = small_case(space_discretization=discretization, domain_cell="triangle", filter_kind="nonlinear")
    assert difference(*both(changed(case, domain_nx=5, domain_ny=7, time_end=4e-3))) < 1e-9


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_fast_equals_plain_with_edge_stencils_and_the_fast_transform(discretization):
    case = small_case(
        space_discretization=discretization, filter_kind="nonlinear", domain_nx=70, domain_ny=31
    )
    assert difference(*both(changed(case, time_dt=1e-4, time_end=6e-4, physics_topography="0.2*x*y"))) < 1e-9


def test_fast_equals_plain_with_stencils_for_each_kind_of_node():
    case = small_case(space_discretization="cg2", filter_kind="nonlinear", domain_nx=36, domain_ny=38)
    assert difference(*both(changed(case, time_dt=1e-4, time_end=2e-4))) < 1e-9


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_a_step_too_stiff_for_the_sweeps_goes_to_ksp(discretization, monkeypatch):
    prefixes, solve = set(), krylov.Krylov.__call__
    monkeypatch.setattr(
        krylov.Krylov, "__call__", lambda self, *a: prefixes.add(self.prefix) or solve(self, *a)
    )
    case = small_case(space_discretization=discretization, time_dt=0.05, time_end=0.15, physics_Ro=0.1)
    fast = final(case)
    assert "transport_" in prefixes
    assert difference(fast, final(changed(case, solver_assembly="plain"))) < 1e-9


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


X = lambda f: ufl.SpatialCoordinate(f["v"].ufl_function_space().ufl_domain())[0]  # noqa: E731


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_an_inversion_that_does_not_separate_is_factorised(scheme, monkeypatch):
    case, residual = small_case(time_scheme=scheme, time_dt=1e-3, initial_psi=None), forms.inversion.residual
    before = final(case)

    def tilted(space, physics, k, **f):
        return residual(space, physics, k, **f) + X(f) * f["psi"][k] * f["v"] * space.dx

    monkeypatch.setattr(forms.inversion, "residual", tilted)
    fast, plain = both(case)
    assert difference(fast, plain) < 1e-9
    assert difference(fast, before) > 0.1


def test_the_default_tolerance_stays_near_the_exact_solves():
    case = small_case(filter_kind="nonlinear", time_dt=1e-4)
    assert 0 < difference(final(changed(case, solver_tolerance=1e-9)), final(case)) < 1e-7


def test_a_filter_that_cg_cannot_finish_goes_to_ksp(monkeypatch):
    case = small_case(filter_kind="nonlinear")
    expected = final(case)
    monkeypatch.setattr(iterations, "_MOST_ITERATIONS", 2)
    np.testing.assert_allclose(final(case)["psi"], expected["psi"], atol=1e-10)
