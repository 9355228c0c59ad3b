"""The closures, and the filter on ψ."""

import numpy as np
import pytest
from support import DEMOS, changed, difference, final, rates, small_case

from qgfem import Case, Simulation, forms, load_case, open_run
from qgfem.errors import InputError
from qgfem.experiments.convergence import errors_of

Ro, Re4, C, LX, LY, DELTA = 0.01, 2e3, 0.4, 1.2, 1.6, np.array([0.3, 0.7])
WAVES = [(1.0, np.pi / LX, 2 * np.pi / LY), (0.6, np.pi / LX, np.pi / LY)]  # of each layer: A, k and l
NOTHING = dict.fromkeys(forms.transport.TERMS, lambda layer: None)


def exact_rate(closure, h):
    """−Σ δ ∫ψT for ψ = A sin kx sin ly, where ζ = −K²ψ, by a fine midpoint rule."""
    x, y = np.meshgrid(*((np.arange(600) + 0.5) / 600 * side for side in (LX, LY)))
    found = []
    for A, k, m in WAVES:
        K2, sx, cx, sy, cy = k**2 + m**2, np.sin(k * x), np.cos(k * x), np.sin(m * y), np.cos(m * y)
        slope = A * np.hypot(k * cx * sy, m * sx * cy)
        nu = {
            "biharmonic": K2 / Re4,
            "backscatter": (1 - C) * K2 / Re4,  # with the biharmonic term, of which it returns the share C
            "smagorinsky": (C * h) ** 2 * A * np.hypot(2 * k * m * cx * cy, (k**2 - m**2) * sx * sy),
            "leith": (C * h) ** 3 * K2 * slope,
        }[closure]
        found.append(-Ro * K2 * np.mean(nu * slope**2) * LX * LY)
    return DELTA @ found


@pytest.mark.parametrize("closure", forms.closures.NAMES)
@pytest.mark.parametrize(
    ("discretization", "nx", "tolerance"),
    [("fv", 48, 0.01), ("cg1", 48, 0.01), ("cg2", 12, 0.002), ("se4", 6, 0.002)],
)
def test_a_closure_changes_the_energy_at_the_exact_rate(
    discretization, nx, tolerance, closure, tmp_path, no_picture
):
    if (discretization, closure) == ("cg2", "smagorinsky"):
        nx = 30  # its second derivatives are only of second order
    case = small_case(
        initial_psi=[f"{A}*sin({k}*x)*sin({m}*(y + 0.7))" for A, k, m in WAVES],
        **{"space_discretization": discretization, "domain_nx": nx, "domain_ny": nx * 4 // 3},
        **{"time_scheme": "coupled", "time_dt": 1e-5, "time_end": 1e-5, "closure_coefficient": C},
        physics_Re4=Re4 if closure in ("biharmonic", "backscatter") else None,
        closure_kind="none" if closure == "biharmonic" else closure,
    )
    Simulation(case, terms=NOTHING).run(tmp_path, quiet=True)
    before, after = open_run(tmp_path).diagnostics.energy.values
    h = LX / nx / max(case.space.row.degree, 1)
    assert (after - before) / 1e-5 == pytest.approx(exact_rate(closure, h), rel=tolerance)


@pytest.mark.parametrize("closure", ["smagorinsky", "backscatter"])
def test_a_closure_is_the_same_on_both_paths_and_leaves_rest_alone(closure):
    case = small_case(
        closure_kind=closure, closure_coefficient=0.8, physics_Re4=1e5, physics_topography="0.3*x*y*y"
    )
    case = changed(case, time_scheme="coupled", time_dt=1e-3, time_end=3e-3)
    assert difference(final(case), final(changed(case, solver_assembly="plain"))) < 1e-9
    assert (
        np.abs(final(changed(case, initial_psi=None, forcing_F=[0, 0], time_dt="auto"))["psi"]).max() < 1e-12
    )


def test_an_exact_solution_converges_with_the_biharmonic_term():
    case = changed(load_case(DEMOS / "waves.toml"), physics_Re4=1e5, time_end=0.004, time_dt=1e-4)
    (rate,) = rates([errors_of(Simulation(changed(case, domain_nx=n)))["error_psi_1"] for n in (16, 32)])
    assert rate == pytest.approx(2, abs=0.1)
    with pytest.raises(InputError, match="takes a Laplacian to be 0 on the wall"):
        final(changed(load_case("manufactured"), physics_Re4=1e5, domain_nx=8))


def test_hyperviscosity_is_in_si_units():
    """Without β a mode decays at the rate ν₄K⁴."""
    case = Case(
        ocean={"depths": [4000], "f0": 1e-4, "beta": 1e-20, "viscosity": 0, "hyperviscosity": 1e14},
        domain={"x": [0, "1000 km"], "y": [0, "1500 km"], "nx": 3, "ny": 5},
        space={"discretization": "se4"},
        initial={"psi": ["1e-3*sin(pi*x/1e6)*sin(pi*y/1.5e6)"]},
        time={"end": "1 day"},
    )
    first, last = (state.psi[0].x.array.max() for state in Simulation(case).states("1 day"))
    assert np.log(first / last) == pytest.approx(
        1e14 * (np.pi**2 * (1e-12 + 1 / 2.25e12)) ** 2 * 86400, rel=1e-3
    )


def test_backscatter_needs_a_biharmonic_viscosity():
    with pytest.raises(InputError, match=r"give physics\.Re4"):
        small_case(closure_kind="backscatter")


@pytest.mark.parametrize("discretization", ["fv", "se4"])
def test_without_viscosity_the_linear_filter_on_psi_is_that_on_q(discretization):
    case = small_case(
        space_discretization=discretization, filter_kind="linear", physics_Re="inf", physics_sigma=0
    )
    case = changed(case, time_scheme="coupled", time_dt=2e-4, time_end=2e-3)
    on_q, on_psi = final(case), final(changed(case, filter_on="psi"))
    np.testing.assert_array_equal(on_psi["q_filtered"], on_psi["q"])
    for name in ("q", "psi"):
        np.testing.assert_allclose(on_psi[name], on_q[name], atol=1e-10)
    assert np.abs(on_psi["psi"] - final(changed(case, filter_kind="none"))["psi"]).max() > 1e-2


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_under_the_filter_on_psi_viscosity_and_friction_keep_the_unfiltered_psi(scheme):
    """So without advection q does not feel the filter."""
    case, still = (
        small_case(time_scheme=scheme, time_dt=1e-3, physics_sigma=0.5),
        {"advection": lambda layer: None},
    )
    plain, filtered = (
        final(c, terms=still) for c in (case, changed(case, filter_kind="nonlinear", filter_on="psi"))
    )
    np.testing.assert_allclose(filtered["q"], plain["q"], atol=1e-12)
    assert np.abs(filtered["psi"] - plain["psi"]).max() > 1e-2


def test_an_exact_solution_converges_under_the_filter_on_psi():
    case = changed(load_case(DEMOS / "waves.toml"), filter_kind="nonlinear", filter_on="psi", time_end=0.004)
    (rate,) = rates([errors_of(Simulation(changed(case, domain_nx=n)))["error_psi_1"] for n in (16, 32)])
    assert rate == pytest.approx(2, abs=0.1)
