"""Steady states and their normal modes, against exact answers and against the time step."""

import sys

import numpy as np
import pandas as pd
import pytest
from periodic_cases import DELTA, FR, LX, LY, RO, ocean
from support import changed, execute, last_state, launcher, saved, summary, with_islands

from qgfem import Case, Simulation, load_case, open_run, steady_state
from qgfem.cli import main
from qgfem.errors import InputError, SolutionError


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    for name in ("state", "modes"):
        monkeypatch.setattr(f"qgfem.plotting.steady.{name}", lambda *_: None)


def eigenvalues(run):
    table = pd.read_csv(run.path / "modes.csv")
    return (table.growth_rate + 1j * table.frequency).to_numpy()


def munk(**changes):
    """So weakly forced that it is linear."""
    case = Case(
        physics={"Ro": 0.01, "Re": 10, "sigma": 0.02, "Fr": [], "delta": [1.0]},
        domain={"x": [0, 1], "y": [-1, 1], "nx": 4, "ny": 4},
        forcing={"F": ["1e-6*sin(pi*y)"]},
        space={"discretization": "se6"},
        time={"end": 1},
        output={"points": [[0.125, 0.5], [0.5, 0.5]]},
    )
    return changed(case, **changes)


@pytest.mark.parametrize(("slip", "psi"), [(0.1, [-0.431925, -0.460051]), ("none", [-0.257468, -0.426709])])
def test_munks_gyre(tmp_path, slip, psi):
    """The values are of a direct solve of the linear problem, converged to these digits."""
    run = steady_state(munk(walls_slip=slip), tmp_path, quiet=True)
    assert run.fields.sizes["time"] == 1 and run.summary["status"] == "finished"
    assert run.points.psi.values.ravel() * 1e6 == pytest.approx(psi, rel=1e-4)


def test_the_basin_modes_are_exact(tmp_path):
    case = munk(physics_Re="inf", physics_sigma=0.02, forcing_F=["0"], walls_slip="free")
    run = steady_state(case, tmp_path, modes=3, quiet=True)
    k = np.pi * np.hypot(1, np.array([1, 2, 3]) / 2)
    assert eigenvalues(run) == pytest.approx(-0.02 / 0.01 + 1j / (2 * 0.01 * k), rel=1e-5)
    mode = run.modes.psi.sel(mode=1, layer=1)
    exact = np.exp(1j * k[0] * (mode.x - 0.5)) * np.sin(np.pi * mode.x) * np.cos(np.pi * mode.y / 2)
    assert abs(mode - exact).max() < 1e-4
    assert run.modes.attrs["qgfem_format"] == run.fields.attrs["qgfem_format"]


def test_phillips_growth_rates_and_no_conserved_zero(tmp_path):
    U, sigma, Re = np.array([12.0, -1.0]), 0.03, 5
    case = ocean("xy", "se4", 2, physics_background_flow=U.tolist(), physics_sigma=sigma, physics_Re=Re)
    case = changed(case, physics_Fr=3 * FR)
    S, exact = 3 * FR * np.array([[-1, 1], [1, -1]]) / [[DELTA], [1 - DELTA]], []
    for m, n in np.ndindex(4, 4):
        k, K2 = 2 * np.pi * m / LX, (2 * np.pi) ** 2 * ((m / LX) ** 2 + (n / LY) ** 2)
        q = S - RO * K2 * np.eye(2)  # of ψ
        rate = -1j * k * (np.diag(U) @ q + np.diag(1 - S @ U)) + np.diag(
            [0, sigma * K2] + RO * K2**2 / Re * np.ones(2)
        )
        exact += list(np.linalg.eigvals(np.linalg.solve(q, rate))) if K2 else []
    exact = sorted((z.real + 1j * abs(z.imag) for z in exact), key=lambda z: -z.real)[:4]
    assert exact[0].real > 1 and exact[-1].real < 0
    assert eigenvalues(steady_state(case, tmp_path, modes=4, quiet=True)) == pytest.approx(exact, rel=1e-3)


def test_a_channel_has_its_transport_and_a_dye_keeps_its_total(tmp_path):
    dye = {"initial": "2 + y", "diffusivity": 0.05}
    case = ocean("x", "fv", physics_Fr=[], physics_delta=[1.0], physics_Re=50, physics_sigma=0.04)
    case = changed(case, forcing_tau=["0.01", "0"], tracers={"dye": dye})
    run = steady_state(case, tmp_path, modes=8, quiet=True)
    assert run.diagnostics.transport.item() == pytest.approx(0.01 / 0.04 * LY, rel=1e-10)
    assert run.fields.dye.values == pytest.approx(2.1, rel=1e-10)
    # The slowest is the dye's gravest mode across the channel, with the wavenumber of ten cells.
    assert eigenvalues(run)[0] == pytest.approx(-0.05 * (20 / LY * np.sin(np.pi / 20)) ** 2, rel=1e-8)
    assert abs(run.modes.dye.sel(mode=1)).max() == pytest.approx(1)
    with pytest.raises(InputError, match="the integral of dye has a net source"):
        steady_state(changed(case, tracers={"dye": dye | {"source": "1e-3"}}), tmp_path / "net", quiet=True)


def test_islands_and_a_closure_on_two_ranks_agree_with_the_time_step(tmp_path):
    """Smagorinsky's viscosity is the root of 0 at rest, where the search begins."""
    case = Case(
        physics={"Ro": 0.01, "Re": 20, "Fr": 0.15, "sigma": 0.02, "delta": 0.3},
        domain={"mesh": with_islands(tmp_path, 5)},
        forcing={"tau": ["0.1*cos(pi*y)", "0.03*x"]},
        walls={"slip": 0.05, "conserve_mass": True},
        space={"discretization": "cg1"},
        filter={"kind": "linear", "alpha": "0.3*h"},
        closure={"kind": "smagorinsky", "coefficient": 0.3},
        time={"scheme": "coupled", "end": 0.2, "dt": 1e-3},
    )
    words = ["steady", saved(case, tmp_path), "--modes", 1, "--ranks", 2, "--out", tmp_path / "two"]
    execute(
        [*launcher(2), sys.executable, "-c", "import qgfem.cli; exit(qgfem.cli.main())", *map(str, words)]
    )
    run = open_run(tmp_path / "two")
    assert run.summary["ranks_used"] == 2
    assert (run.path / "modes.png").exists() and (run.path / "overview.png").exists()

    state, mode = run.fields.isel(time=0)[["q", "psi"]], run.modes.sel(mode=1)[["q", "psi"]]
    stayed, moved = (
        last_state(changed(case, solver_tolerance=1e-13), start=start).to_xarray().psi
        for start in (state, state + 1e-6 * mode.real)
    )
    assert abs(stayed - state.psi).max() < 1e-10 * abs(state.psi).max()
    expected = (mode.psi * np.exp(0.2 * eigenvalues(run)[0])).real
    assert abs((moved - stayed) * 1e6 - expected).max() < 1e-4


def test_backscatter_and_a_terms_integral_have_their_derivatives(tmp_path):
    def drag(layer):
        a = layer.parameter("a", [0.3, 4.0])
        return -(a[0] + a[1] * layer.integral(layer.psi**2)) * (layer.q - layer.rest) * layer.v * layer.dx

    case = munk(space_discretization="fv", domain_nx=7, domain_ny=9, forcing_F=["sin(pi*y) + x"])
    case = changed(case, physics_Re4=1e3, closure_kind="backscatter", closure_coefficient=0.3)
    run = steady_state(case, tmp_path, modes=1, terms={"drag": drag}, quiet=True)
    case = changed(case, time_scheme="coupled", time_dt=5e-4, time_end=0.1)
    start = run.fields.q.isel(time=0) + 1e-6 * run.modes.q.sel(mode=1).real
    *_, last = Simulation(case, terms={"drag": drag}, start=start).states(every=0.1)
    expected = (run.modes.psi.sel(mode=1) * np.exp(0.1 * eigenvalues(run)[0])).real
    assert abs((last.to_xarray().psi - run.fields.psi.isel(time=0)) * 1e6 - expected).max() < 1e-4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--follow physics.Ro=1:2", "cannot be followed in this case; choose physics.Re, physics.Re4"),
        ("--follow physics.Re=16", "write KEY=FROM:TO"),
        ("--follow physics.Re=16:16", "give two different, finite numbers"),
        ("--follow physics.Re=16:-1", "physics.Re"),
        ("--follow physics.Re=1:2 --follow physics.sigma=0:1", "give the option once"),
        ("--modes -1", "--modes: -1 is out of range"),
        ("--filter nonlinear", "the nonlinear filter divides by a maximum"),
        ("--set forcing.F=['sin(pi*y)*cos(t)']", "the term 'wind' changes with time"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(tmp_path, capsys, words, message):
    case, out = saved(munk(walls_slip="none"), tmp_path), tmp_path / "out"
    assert main(["steady", str(case), "--out", str(out), *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not out.exists()


def test_a_source_is_refused():
    with pytest.raises(InputError, match=r"sources\['noise'\]: NumPy code has no derivative"):
        steady_state(load_case("bifurcations"), sources={"noise": lambda fields: 0 * fields.q})


def test_a_run_is_replaced_only_on_request_and_only_by_a_steady_state(tmp_path):
    case = munk(walls_slip="none")
    steady_state(case, tmp_path, modes=1, quiet=True)
    with pytest.raises(InputError, match="already holds a run"):
        steady_state(case, tmp_path, quiet=True)
    frictionless = changed(case, physics_Re="inf", physics_sigma=0, walls_slip="free", forcing_F=["1"])
    with pytest.raises(SolutionError, match=r"no steady state was found: .* of the way from the guess; try"):
        steady_state(changed(frictionless, domain_nx=2, domain_ny=2), tmp_path, overwrite=True, quiet=True)
    assert summary(tmp_path)["status"] == "finished" and (tmp_path / "modes.csv").exists()
    steady_state(case, tmp_path, overwrite=True, quiet=True)
    assert not (tmp_path / "modes.csv").exists()
