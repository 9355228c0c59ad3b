"""The model against independent results and against its own symmetries."""

import numpy as np
import pytest
from support import (
    DATA,
    changed,
    difference,
    last_fields,
    last_state,
    points,
    rates,
    small_case,
    values,
)

from qgfem import Simulation, load_case, open_run

pytestmark = pytest.mark.usefixtures("no_picture")

SHORT_RUN = {"domain.nx": 8, "time.dt": 1e-4, "time.end": 0.05, "solver.tolerance": 1e-14}


@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear"])
def test_fv_gives_an_independent_implementations_short_run(kind, tmp_path):
    table = np.genfromtxt(DATA / "short_run.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    rows = table[table["filter"] == kind]
    assert len(rows) == 8 * 16
    Simulation(load_case("case2", SHORT_RUN | {"filter.kind": kind})).run(tmp_path, quiet=True)
    fields = last_fields(tmp_path)
    np.testing.assert_allclose(
        np.ravel(np.meshgrid(fields.x, fields.y)), [*rows["x"], *rows["y"]], atol=1e-12
    )
    for name in ("q", "q_filtered", "psi"):
        for layer in (1, 2):
            expected = rows[f"{name}_{layer}"]
            got = fields[name].sel(layer=layer).values.ravel()
            assert np.abs(got - expected).max() < 1e-8 * np.abs(expected).max()


def test_cg1_and_fv_approach_the_same_flow(tmp_path):
    gaps = []
    for nx in (12, 24, 48):
        case = small_case(domain_nx=nx, domain_ny=nx * 3 // 2, initial_psi=None, time_end=0.05, physics_Re=20)
        psi = {}
        for name in ("fv", "cg1"):
            Simulation(changed(case, space_discretization=name)).run(tmp_path, overwrite=True, quiet=True)
            psi[name] = last_fields(tmp_path).psi
        gaps.append(float(abs(psi["cg1"].interp_like(psi["fv"]) - psi["fv"]).max() / abs(psi["fv"]).max()))
    assert gaps[-1] < 0.01
    assert np.all((rates(gaps) > 1.6) & (rates(gaps) < 2.4))


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear", "deconvolution"])
@pytest.mark.parametrize("discretization", ["fv", "cg1"])
@pytest.mark.parametrize("topography", [None, "0.3*exp(-20*((x - 0.5)**2 + y**2)) + 0.1*x"])
def test_an_unforced_ocean_stays_at_rest(discretization, kind, scheme, topography):
    case = small_case(
        space_discretization=discretization,
        filter_kind=kind,
        time_scheme=scheme,
        forcing_F=[0, 0],
        initial_psi=None,
        physics_topography=topography,
    )
    state = last_state(case)
    (x, y), fields = points(state), values(state)
    eta = 0.3 * np.exp(-20 * ((x - 0.5) ** 2 + y**2)) + 0.1 * x if topography else 0
    assert np.abs(fields["psi"]).max() < 1e-11
    np.testing.assert_allclose(fields["q"], [y, y + eta], atol=1e-12)


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_the_orientations_are_mirror_images(discretization, tmp_path):
    case = small_case(
        space_discretization=discretization,
        filter_kind="nonlinear",
        initial_psi=None,
        forcing_F=["sin(pi*y)", "0"],
        time_end=0.1,
    )
    fields = {}
    for orientation in ("paper", "physical"):
        Simulation(changed(case, physics_orientation=orientation)).run(tmp_path / orientation, quiet=True)
        fields[orientation] = last_fields(tmp_path / orientation)
    assert difference(fields["paper"], fields["physical"].isel(x=slice(None, None, -1))) < 1e-10
    assert difference(fields["paper"], fields["physical"]) > 0.1


def five_point_laplacian(psi, dx, dy):
    """With ψ = 0 on the wall, half a cell beyond the last value."""
    padded = np.pad(psi, [(0, 0), (1, 1), (1, 1)], mode="edge")
    padded[:, [0, -1], :] *= -1
    padded[:, :, [0, -1]] *= -1
    return np.diff(padded, 2, axis=2)[:, 1:-1] / dx**2 + np.diff(padded, 2, axis=1)[:, :, 1:-1] / dy**2


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_three_unequal_layers_satisfy_their_inversion(scheme, tmp_path):
    case = small_case(
        physics_delta=[0.1, 0.25, 0.65],
        physics_Fr=[0.15, 0.4],
        forcing_F=["sin(pi*y)", "x", "x*y"],
        initial_psi=None,
        filter_kind="linear",
        time_scheme=scheme,
        time_dt=1e-3,
        output_fields_every=1e-3,
    )
    Simulation(case).run(tmp_path, quiet=True)
    fields = open_run(tmp_path).fields
    old, psi = fields.psi.values[-2:]
    below = old if scheme == "segregated" else psi  # the paper's step lags the layer below
    stretching = [
        0.15 * (below[1] - psi[0]) / 0.1,
        (0.15 * (psi[0] - psi[1]) + 0.4 * (below[2] - psi[1])) / 0.25,
        0.4 * (psi[1] - psi[2]) / 0.65,
    ]
    q_bar = 0.01 * five_point_laplacian(psi, 1.2 / 9, 1.6 / 14) + fields.y.values[:, None] + stretching
    assert np.abs(stretching).max() > 1e-3
    np.testing.assert_allclose(fields.q_filtered[-1], q_bar, atol=1e-12)


def test_an_initial_psi_is_the_first_state():
    first = next(iter(Simulation(small_case(space_discretization="cg1"))))
    x, y = points(first)
    expected = x * (1.2 - x) * (y + 0.7) * (0.9 - y) * (1 + x)
    assert first.time == 0
    np.testing.assert_allclose(first.psi[1].x.array, expected, atol=1e-12)


def test_one_inviscid_layer_spins_up_as_its_forcing_says():
    """Before the waves come, Ro Δψ = F t. A sine is an eigenvector of the five-point Laplacian."""
    wave = "sin(pi*x/1.2)*sin(2*pi*(y + 0.7)/1.6)"
    case = small_case(
        physics_delta=[1.0], physics_Fr=[], physics_Re="inf", forcing_F=[wave], initial_psi=None
    )
    state = last_state(changed(case, physics_Ro=100, physics_sigma=0))
    x, y = points(state)
    k_squared = (2 * np.sin(np.pi / 18) / (1.2 / 9)) ** 2 + (2 * np.sin(np.pi / 14) / (1.6 / 14)) ** 2
    expected = -0.01 / (100 * k_squared) * np.sin(np.pi * x / 1.2) * np.sin(2 * np.pi * (y + 0.7) / 1.6)
    np.testing.assert_allclose(values(state)["psi"], [expected], rtol=0, atol=1e-5 * expected.max())


def test_a_step_that_does_not_divide_the_end_lands_on_it():
    """Away from the wall, and with no flow to speak of, q gains F t."""
    case = small_case(
        initial_psi=None, forcing_F=[1e-3, 0], physics_Ro=1e6, physics_Re="inf", time_end=0.0105
    )
    state = last_state(case)
    assert state.time == 0.0105
    np.testing.assert_allclose(state.q[0].x.array - points(state)[1], 1.05e-5, rtol=1e-6)


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
def test_means_weigh_every_step_however_seldom_fields_are_written(scheme, tmp_path):
    case = small_case(time_scheme=scheme, time_dt=1e-3, time_end=0.0105, time_average_from=0.0035)
    often = changed(case, output_fields_every=1e-3, output_diagnostics_every=1e-3)
    result = Simulation(case).run(tmp_path / "seldom", quiet=True)
    Simulation(often).run(tmp_path / "often", quiet=True)
    run, weights = open_run(tmp_path / "often"), [0] * 4 + [0.5] + [1] * 6 + [0.5]
    expected = {
        name: np.average(run.fields[name], axis=0, weights=weights) for name in ("q", "q_filtered", "psi")
    }
    assert difference(open_run(tmp_path / "seldom").mean, expected) < 1e-12

    area, psi = 1.2 / 9 * 1.6 / 14, run.fields.psi.values
    enstrophy = (run.fields.q**2).sum(["x", "y"]) * area
    kinetic = np.array(
        [-0.5 * area * (p * five_point_laplacian(p, 1.2 / 9, 1.6 / 14)).sum((1, 2)) for p in psi]
    )
    np.testing.assert_allclose(result["means"]["enstrophy"], np.average(enstrophy, 0, weights), rtol=1e-12)
    np.testing.assert_allclose(result["means"]["kinetic_energy"], np.average(kinetic, 0, weights), rtol=1e-11)
    energy = 0.01 * kinetic @ [0.3, 0.7] + 0.5 * 0.15 * area * ((psi[:, 0] - psi[:, 1]) ** 2).sum((1, 2))
    np.testing.assert_allclose(run.diagnostics.energy, energy, rtol=1e-11)


@pytest.mark.parametrize("discretization", ["fv", "cg2"])
def test_the_courant_number_is_that_of_the_flow(discretization, tmp_path):
    """ψ = sin πx sin πy on square cells: |u| + |v| peaks at π."""
    nx = 40 if discretization == "fv" else 20
    case = small_case(
        space_discretization=discretization,
        **{"domain_x": [0, 1], "domain_y": [0, 1], "domain_nx": nx, "domain_ny": nx},
        initial_psi=["0", "sin(pi*x)*sin(pi*y)"],
        time_end=1e-3,
    )
    Simulation(case).run(tmp_path, quiet=True)
    assert float(open_run(tmp_path).diagnostics.cfl[0]) == pytest.approx(np.pi * 40 * 1e-3, rel=0.01)
