"""Answers that take a stated forcing and start, so that they test the equations themselves."""

import numpy as np
import pytest
from support import changed, last_state, points, rates, small_case, triangulation

from qgfem import Case, Simulation, load_case, open_run

pytestmark = pytest.mark.usefixtures("no_picture")


def basin_mode_frequency(case, F, amplitudes):
    """Of mode (1, 1) in [0, 1] × [−1, 1], from the phase of ψ = cos(kx + ωt) sin πx sin π(y + 1)/2."""
    k, Ro = np.sqrt(1.25 * np.pi**2 + F), case.physics.Ro
    period = 4 * np.pi * Ro * k
    mode = f"cos({k}*x)*sin(pi*x)*sin(pi*(y + 1)/2)"
    case = changed(
        case,
        initial_psi=[f"{1e-6 * a}*{mode}" for a in amplitudes],
        **{"physics_Re": "inf", "physics_sigma": 0, "physics_orientation": "physical", "forcing_F": [0, 0]},
        **{"filter_kind": "none", "time_scheme": "coupled", "time_end": 0.4 * period},
    )
    state = last_state(case)
    x, y = points(state)
    shapes = np.array([np.cos(k * x), -np.sin(k * x)]) * np.sin(np.pi * x) * np.sin(np.pi * (y + 1) / 2)
    cosine, sine = np.linalg.lstsq(shapes.T, state.psi[0].x.array)[0]
    return np.arctan2(sine, cosine) / state.time


@pytest.mark.parametrize(("discretization", "nx", "error"), [("fv", 128, 0.01), ("cg2", 24, 0.002)])
def test_basin_modes_have_their_frequencies(discretization, nx, error):
    case = changed(load_case("case1"), space_discretization=discretization, domain_nx=nx)
    assert basin_mode_frequency(case, 0, (1, 1)) == pytest.approx(142.35, rel=error)
    assert basin_mode_frequency(case, 400, (1, -1)) == pytest.approx(24.62, rel=error)
    F = (0.1 / 0.3 + 0.1 / 0.7) / 0.001
    unequal = basin_mode_frequency(changed(case, physics_delta=0.3), F, (0.7, -0.3))
    assert unequal == pytest.approx(500 / np.sqrt(1.25 * np.pi**2 + F), rel=error)


@pytest.mark.parametrize("basin", ["fv", "cg2", "graded"])
def test_stommels_gyre_has_its_current_in_the_west(basin, tmp_path):
    """σΔψ + ∂ψ/∂x = −ε sin πy."""
    sigma, weak = 0.06, 1e-5
    domain = {"x": [0, 1.5], "y": [0, 1], "nx": 96 if basin == "fv" else 30}
    if basin == "graded":
        domain = {"mesh": triangulation(tmp_path, 18, (0, 1.5), (0, 1), grading=6)}
    case = Case(
        physics={"Ro": 0.01, "Re": "inf", "Fr": [], "delta": [1], "sigma": sigma},
        domain=domain,
        space={"discretization": "fv" if basin == "fv" else "cg2"},
        forcing={"F": [f"-{weak}*sin(pi*y)"]},
        time={"end": 2},
    )
    state = last_state(case)
    (x, y), psi = points(state), state.psi[0].x.array
    roots = np.roots([sigma, 1, -sigma * np.pi**2])
    weights = np.linalg.solve(np.exp(np.outer([0, 1.5], roots)), [-1, -1])
    expected = weak / (sigma * np.pi**2) * (1 + np.exp(np.outer(x, roots)) @ weights) * np.sin(np.pi * y)
    assert np.abs(psi - expected).max() < 0.01 * expected.max()
    assert x[psi.argmax()] < 0.3


@pytest.mark.parametrize(("scheme", "order"), [("segregated", 1), ("coupled", 3)])
@pytest.mark.parametrize(
    ("discretization", "invariant"), [("fv", "enstrophy_1"), ("cg1", "energy"), ("cg2", "energy")]
)
def test_invariants_drift_only_by_the_time_error(discretization, invariant, scheme, order, tmp_path):
    case = small_case(
        space_discretization=discretization, physics_Re="inf", physics_sigma=0, forcing_F=[0, 0]
    )
    drifts = []
    for dt in (5e-4, 2.5e-4):
        Simulation(changed(case, time_scheme=scheme, time_dt=dt)).run(tmp_path, overwrite=True, quiet=True)
        series = open_run(tmp_path).diagnostics[invariant].values
        drifts.append(abs(series[-1] / series[0] - 1))
    np.testing.assert_allclose(rates(drifts), order, atol=0.25)


@pytest.mark.parametrize(
    "changes",
    [
        {"physics_Ro": 1e-4, "initial_psi": None},
        {"physics_Re": 0.5},
        {"physics_sigma": 20},
        {"physics_Ro": 0.001, "physics_topography": "30*exp(-9*((x - 0.5)**2 + y**2))"},
        {"physics_Ro": 1, "physics_Re": "inf"},
        {"physics_Ro": 1, "physics_Re": 1e4, "space_discretization": "cg3", "domain_nx": 4},
        {"physics_Re": 2, "space_discretization": "cg2", "domain_cell": "triangle", "domain_nx": 4},
    ],
    ids=["waves", "viscosity", "friction", "seamount", "advection", "cg3", "triangles"],
)
def test_the_automatic_step_is_stable_and_lands_on_the_outputs(changes, tmp_path):
    case = small_case(
        time_scheme="coupled", time_end=0.75, output_fields_every=0.3, output_diagnostics_every=0.25
    )
    Simulation(changed(case, **changes)).run(tmp_path, quiet=True)
    run = open_run(tmp_path)
    assert run.fields.time.values.tolist() == [0, 0.3, 0.6, 0.75]
    assert run.diagnostics.time.values.tolist() == [0, 0.25, 0.5, 0.75]
    assert run.diagnostics.enstrophy_2.max() < 3 * run.diagnostics.enstrophy_2[0] + 1


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_a_plainly_unstable_step_is_warned_of(scheme, caplog):
    for dt, warned in ((1e-3, False), (0.5, True)):
        next(iter(Simulation(small_case(time_scheme=scheme, time_dt=dt, time_end=1))))
        assert ("is unstable" in caplog.text) == warned
