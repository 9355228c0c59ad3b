"""Channels, doubly periodic oceans and the background flow, against exact answers."""

import numpy as np
import pytest
from periodic_cases import DELTA, FR, LX, LY, RO, SOUTH, X, Y, ends, ocean
from support import changed, rates, recorded

from qgfem import Case, Simulation

pytestmark = pytest.mark.usefixtures("no_picture")

K = 2 * np.pi / LX
COUPLING = FR * np.array([[-1 / DELTA, 1 / DELTA], [1 / (1 - DELTA), -1 / (1 - DELTA)]])
ONE_LAYER = {"physics_delta": [1], "physics_Fr": []}


def across(periodic, y):
    """The wavenumber in y, and the shape. In a box the crests cross the seam at an angle."""
    l = np.pi / LY * len(periodic)  # noqa: E741
    return l, np.exp(1j * l * (y - SOUTH)) if periodic == "xy" else np.sin(l * (y - SOUTH))


def wave(periodic, amplitudes):
    """Its formula in each layer."""
    phases = [f"{abs(a)}*cos({X} + {np.angle(a)}" for a in amplitudes]
    return [f"{start} + {Y})" if periodic == "xy" else f"{start})*sin({Y}/2)" for start in phases]


def miss(state, periodic, amplitudes):
    shape = across(periodic, state.y.values)[1][:, None] * np.exp(1j * K * state.x.values)
    exact = (np.reshape(amplitudes, (-1, 1, 1)) * shape).real
    return np.abs(state.psi.values - exact).max() / np.abs(exact).max()


@pytest.mark.parametrize("periodic", ["x", "xy"])
@pytest.mark.parametrize(
    ("discretization", "order", "error"), [("fv", 2, 0.03), ("cg2", 3, 2e-3), ("se4", 5, 3e-5)]
)
def test_rossby_waves_travel_at_their_speeds(periodic, discretization, order, error):
    """A barotropic and a baroclinic one together, so weak that they do not interact."""
    beta, end, squared = 0.7, 0.2, K**2 + across(periodic, 0)[0] ** 2
    modes = 1e-7 * np.array([[1, 1], [1 - DELTA, -DELTA]])
    omega = -beta * K / (RO * squared - np.array([0, np.trace(COUPLING)]))
    keys = {"physics_beta": beta, "initial_psi": wave(periodic, modes.sum(axis=0)), "time_end": end}
    errors = [
        miss(ends(ocean(periodic, discretization, n, **keys))[1], periodic, np.exp(-1j * omega * end) @ modes)
        for n in (1, 2)
    ]
    assert errors[1] < error and rates(errors)[0] > order - 0.3


@pytest.mark.parametrize(
    ("periodic", "discretization", "beta", "orientation", "error"),
    [
        ("xy", "se4", 0.1, "physical", 1e-4),
        ("xy", "fv", 0, "paper", 0.04),
        ("x", "fv", 0.1, "physical", 0.04),
        ("x", "se4", 0.1, "paper", 1e-4),
    ],
)
def test_a_shear_grows_at_phillips_rate(periodic, discretization, beta, orientation, error):
    """The paper's orientation is the mirror image in x, in which β has the other sign."""
    U, S, end = np.array([1.0, 0.2]), 4 * COUPLING, 1.0
    to_q = S - RO * (K**2 + across(periodic, 0)[0] ** 2) * np.eye(2)
    slopes = beta * (1 if orientation == "physical" else -1) - S @ U
    values, vectors = np.linalg.eig(np.linalg.solve(to_q, -1j * K * (U[:, None] * to_q + np.diag(slopes))))
    rate, mode = values[values.real.argmax()], 1e-7 * vectors[:, values.real.argmax()]
    keys = {"physics_Fr": 4 * FR, "physics_beta": beta, "physics_orientation": orientation}
    keys |= {"physics_background_flow": U, "initial_psi": wave(periodic, mode), "time_end": end}
    last = ends(ocean(periodic, discretization, 3, time_dt=4e-3, **keys))[1]
    assert rate.real > 0.5 and miss(last, periodic, mode * np.exp(rate * end)) < error


@pytest.mark.parametrize("discretization", ["fv", "cg2", "se4"])
def test_a_uniform_stress_spins_a_channel_up(discretization, tmp_path):
    tau, sigma = 0.3, 0.1
    keys = {
        "physics_sigma": sigma,
        "physics_Re": 100,
        "forcing_tau": [tau, 0],
        "domain_y_spacing": "1 + y**2",
    }
    run = recorded(
        ocean("x", discretization, time_end=0.2, output_extra=["u"], **keys, **ONE_LAYER), tmp_path
    )
    u = tau / sigma * (1 - np.exp(-sigma * run.diagnostics.time / RO))
    np.testing.assert_allclose(run.diagnostics.transport, u * LY, atol=1e-6)
    np.testing.assert_allclose(run.fields.u[-1], u[-1], rtol=1e-6)
    np.testing.assert_allclose(run.budget.energy_wind, tau * u * LX * LY, atol=1e-6)
    np.testing.assert_allclose(run.budget.energy_friction, -sigma * u**2 * LX * LY, atol=1e-6)


@pytest.mark.parametrize(("discretization", "error"), [("fv", 0.05), ("se4", 2e-3)])
def test_form_drag_slows_a_channel(discretization, error, tmp_path):
    tau, sigma, height, squared = 0.1, 0.1, 0.002, K**2 + (np.pi / LY) ** 2
    keys = {
        "physics_sigma": sigma,
        "forcing_tau": [tau, 0],
        "physics_topography": f"{height}*cos({X})*sin({Y}/2)",
    }
    keys |= {"time_dt": "auto", "time_end": 5, "output_diagnostics_every": 1}
    last = recorded(ocean("x", discretization, 2, **keys, **ONE_LAYER), tmp_path).diagnostics.isel(time=-1)
    U = tau / sigma
    a = 1j * K * U * height / (sigma * squared - 1j * K * (1 - RO * U * squared))
    drag = height * (1j * K * a).real / 4
    assert drag < 0
    np.testing.assert_allclose([last.form_drag, sigma * last.transport / LY - tau], drag, rtol=error)


def test_a_channel_in_si_units_gains_the_momentum_of_its_wind(tmp_path):
    """On an f-plane, from rest, with the automatic step. Each layer keeps its volume."""
    case = Case(
        ocean={"depths": [800, 3200], "reduced_gravity": 0.02, "f0": -1e-4, "beta": 0, "viscosity": 100}
        | {"topography": "300*sin(2*pi*x/9e5)"},
        wind={"tau_x": "0.2*y/6e5"},
        domain={"x": [0, "900 km"], "y": [0, "600 km"], "nx": 12, "ny": 10, "periodic": "x"},
        time={"end": "40 days"},
        output={"diagnostics_every": "6 hours"},
    )
    run = recorded(case, tmp_path)
    table, psi = run.diagnostics, run.fields.psi.isel(time=-1)
    assert (table.transport.units, table.form_drag.units) == ("sverdrup", "Pa")
    assert table.form_drag.min() < -0.01 and table.cfl.max() < 4
    force = np.trapezoid(0.1 + table.form_drag, table.time) * 6e5 / 1025
    np.testing.assert_allclose(1e6 * table.transport[-1], force, rtol=1e-2)
    assert abs((psi[0] - psi[1]).mean()) < 1e-12 * abs(psi).max()


def test_twenty_days_agree_with_pyqg():
    """The values are from pyqg 0.7.2, with its filter off, and are converged to the digits given."""
    x, y = "2*pi*x/1e6", "2*pi*y/1e6"
    case = Case(
        ocean={
            "depths": [500, 2000],
            "reduced_gravity": 5.625e-3,
            "f0": 1e-4,
            "beta": 1.5e-11,
            "viscosity": 0,
        }
        | {"drag": 5.787e-7, "background_flow": [0.025, 0]},
        domain={"x": [0, 1e6], "y": [0, 1e6], "nx": 16, "periodic": "xy"},
        space={"discretization": "se6"},
        initial={"psi": [f"3000*sin(3*{x})*cos(2*{y}) + 2000*cos({x} + 4*{y})", f"1000*cos(2*{x} - {y})"]},
        time={"end": "20 days", "dt": "4 hours"},
    )
    psi = ends(case)[1].psi
    found = [psi.sel(x=1e3 * a, y=1e3 * b, method="nearest") for a, b in ((0, 0), (250, 500), (625, 125))]
    expected = [[1350.33, 142.48], [-4068.88, 149.36], [177.37, -95.82]]
    assert np.abs(np.array(found) - expected).max() < 1e-4 * abs(psi).max()


def test_noise_on_an_f_plane_needs_its_own_amplitude():
    case = ocean("xy", "fv", 3, physics_beta=0, initial_noise=1e-3)
    with pytest.raises(ValueError, match=r"would vanish; give initial\.noise_amplitude"):
        next(iter(Simulation(case)))
    first, last = ends(changed(case, initial_noise_amplitude=0.02, time_dt="auto"))
    assert abs(first.q.std() / 0.02 - 1) < 0.05
    assert (
        abs(last.psi.weighted(first.q.layer.copy(data=[DELTA, 1 - DELTA])).mean())
        < 1e-12 * abs(last.psi).max()
    )
