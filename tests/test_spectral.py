"""Spectral elements and graded rectangles."""

import numpy as np
import pytest
import pyvista
from support import (
    DATA,
    DEMOS,
    changed,
    difference,
    final,
    last_state,
    points,
    quadrangulation,
    rates,
    recorded,
    small_case,
    triangulation,
    values,
)

from qgfem import Simulation, load_case, open_run
from qgfem.analysis.resample import resample
from qgfem.case import grading
from qgfem.errors import InputError
from qgfem.experiments.convergence import errors_of

GRADED = {"domain_x_spacing": "1 + 2*x", "domain_y_spacing": "2 - sin(2*y)"}


def test_se4_gives_every_node_of_an_independent_implementation():
    """Written by hand with banded derivatives, and sharing nothing with qgfem: 200 steps from rest."""
    case = changed(
        load_case("case2"),
        **{"domain_nx": 3, "domain_ny": 5, "space_discretization": "se4", "filter_kind": "none"},
        **{"domain_x_spacing": "1/4 + 3/4*tanh((1 - x)/0.4)", "domain_y_spacing": "1 + y/3"},
        **{"time_scheme": "coupled", "time_dt": 1e-3, "time_end": 0.2},
    )
    *_, state = Simulation(case)
    found, (x, y, *wanted) = (
        state.to_xarray(),
        np.loadtxt(DATA / "spectral_run.csv", delimiter=",", skiprows=1).T,
    )
    np.testing.assert_allclose(np.meshgrid(found.x, found.y), np.reshape([x, y], (2, 21, 13)), atol=1e-10)
    np.testing.assert_allclose(np.reshape([found.q, found.psi], (4, -1)), wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("discretization", "scheme", "kind"),
    [
        ("se4", "coupled", "deconvolution"),
        ("se4", "segregated", "nonlinear"),
        ("fv", "segregated", "nonlinear"),
        ("fv", "coupled", "linear"),
        ("cg1", "coupled", "nonlinear"),
    ],
)
def test_fast_equals_plain_on_a_graded_rectangle(discretization, scheme, kind):
    case = small_case(
        space_discretization=discretization, filter_kind=kind, time_scheme=scheme, time_dt=1e-3, **GRADED
    )
    case = changed(
        case, time_end=3e-3, **({"domain_nx": 3, "domain_ny": 5} if discretization == "se4" else {})
    )
    assert difference(final(case), final(changed(case, solver_assembly="plain"))) < 1e-9


def test_fast_equals_plain_on_distorted_cells(tmp_path):
    case = small_case(
        space_discretization="se4", filter_kind="nonlinear", time_scheme="coupled", time_dt=2e-4
    )
    case = changed(case, domain_mesh=quadrangulation(tmp_path, 3), time_end=6e-4)
    assert difference(final(case), final(changed(case, solver_assembly="plain"))) < 1e-9


def waves(discretization, **changes):
    return changed(
        load_case(DEMOS / "waves.toml"),
        space_discretization=discretization,
        time_end=0.004,
        time_dt=5e-5,  # stable for the viscosity in the smallest cells
        **changes,
    )


@pytest.mark.parametrize(
    ("discretization", "order", "nx"), [("fv", 2, 16), ("cg2", 3, 6), ("se2", 3, 6), ("se4", 5, 8)]
)
def test_the_order_on_a_graded_rectangle(discretization, order, nx):
    cases = (waves(discretization, domain_nx=n, domain_ny=3 * n // 2, **GRADED) for n in (nx, 2 * nx))
    (rate,) = rates([errors_of(Simulation(case))["error_psi_1"] for case in cases])
    assert order - 0.2 < rate < order + 0.5


def test_the_order_on_distorted_cells(tmp_path):
    domain = load_case(DEMOS / "waves.toml").domain
    cases = (waves("se4", domain_mesh=quadrangulation(tmp_path, n, domain.x, domain.y)) for n in (6, 12))
    (rate,) = rates([errors_of(Simulation(case))["error_psi_1"] for case in cases])
    assert 4.7 < rate < 5.5


@pytest.mark.parametrize("distorted", [False, True])
def test_energy_drifts_only_by_the_time_error(distorted, tmp_path, no_picture):
    mesh = (
        {"domain_mesh": quadrangulation(tmp_path, 3)}
        if distorted
        else GRADED | {"domain_nx": 3, "domain_ny": 5}
    )
    case = small_case(space_discretization="se4", physics_Re="inf", physics_sigma=0, forcing_F=[0, 0], **mesh)
    drifts = []
    for dt in (1e-3, 5e-4):
        Simulation(changed(case, time_scheme="coupled", time_dt=dt, time_end=0.1)).run(
            tmp_path / f"{dt}", quiet=True
        )
        energy = open_run(tmp_path / f"{dt}").diagnostics.energy.values
        drifts.append(abs(energy[-1] / energy[0] - 1))
    assert drifts[0] < 1e-5 and 2.7 < rates(drifts)[0] < 3.6


@pytest.mark.parametrize("discretization", ["fv", "se4"])
def test_a_graded_ocean_stays_at_rest_under_the_filter(discretization):
    case = small_case(
        space_discretization=discretization, filter_kind="nonlinear", initial_psi=None, **GRADED
    )
    assert np.abs(final(changed(case, forcing_F=[0, 0], domain_nx=4))["psi"]).max() < 1e-11


def test_the_edges_share_out_the_integral():
    """With spacing 1 + 2x, ∫dx/spacing is ½ ln(1 + 2x)."""
    edges = grading.edges(small_case(**GRADED).domain, "x")
    np.testing.assert_allclose(edges, (3.4 ** np.linspace(0, 1, 10) - 1) / 2, atol=1e-8)


@pytest.mark.parametrize("spacing", ["x", "x - 0.5", "-1", "1/x", "sqrt(x - 1)", "(x - 0.5123456)**2", "y"])
def test_a_bad_spacing_is_refused(spacing):
    with pytest.raises(InputError, match=r"^domain\.x_spacing: "):
        small_case(domain_x_spacing=spacing)


def test_the_header_gives_the_spacing_at_the_boundary_current(tmp_path, capsys, no_picture):
    case = small_case(time_end=1e-3, domain_x_spacing="1 + 2*x", physics_orientation="paper")
    Simulation(case).run(tmp_path)
    narrowest, munk = (3.4 ** (1 / 9) - 1) / 2, (0.01 / 200) ** (1 / 3)
    east, out = (3.4 - 3.4 ** (8 / 9)) / 2, capsys.readouterr().out
    assert f"{east:.3g} apart at the eastern wall ({east / munk:.2g} Munk widths)" in out
    assert f"at least {narrowest:.3g} apart everywhere" in out


def test_triangles_are_split_or_refused(tmp_path):
    case = small_case(space_discretization="se4", time_scheme="coupled", time_dt=1e-4, time_end=2e-4)
    state = last_state(changed(case, domain_mesh=triangulation(tmp_path, 3)))
    assert state.q[0].function_space.mesh.topology.index_map(2).size_global == 3 * 2 * 3 * 4
    x, y = points(state)
    start = np.sin(np.pi * x / 1.2) * np.sin(2 * np.pi * (y + 0.7) / 1.6)
    np.testing.assert_allclose(values(state)["psi"][0], start, atol=0.01)
    with pytest.raises(InputError, match="se4 needs quadrilaterals"):
        changed(case, domain_cell="triangle")


def test_a_long_step_retreats_before_its_noise_shows(tmp_path, no_picture):
    """Here the eddies span many cells, so the limit of advection is nearly true."""
    keys = {
        "space.discretization": "se4",
        "domain.nx": 6,
        "domain.ny": 17,
        "domain.x_spacing": "1 + 4*tanh(x/0.4)",
        "initial.noise": 1e-6,  # or rounding would choose when the flow loses its symmetry
        "initial.seed": 1,
    }
    case = load_case("four-gyres", keys | {"time.end": 6, "time.average_from": 0})
    safe, daring = (recorded(changed(case, time_step_factor=f), tmp_path / f"{f}") for f in (1, 2))
    assert daring.diagnostics.enstrophy_1.max() < 1.2 * safe.diagnostics.enstrophy_1.max()
    assert daring.summary["steps"] < 0.85 * safe.summary["steps"]


@pytest.mark.parametrize("name", ["case1", "case2"])
def test_a_spectral_case_is_the_papers_ocean(name):
    spectral, papers = load_case(f"{name}-spectral"), load_case(name)
    assert (spectral.physics, spectral.forcing, spectral.time.end) == (papers.physics, papers.forcing, 100)


def test_stored_fields_give_a_graded_runs_own_polynomials_and_places(tmp_path, no_picture):
    """A bubble of degree 4 is held exactly."""
    bubble = "x*(1.2 - x)*(y + 0.7)*(0.9 - y)*(1 + x*x*y*y)"
    case = small_case(space_discretization="se4", domain_nx=3, initial_psi=[bubble, 0], **GRADED)
    first, (x, y) = (
        recorded(case, tmp_path).fields.isel(time=0),
        np.array([[0.01, 0.5, 1.13], [0.8, -0.6, 0.1]]),
    )
    exact = x * (1.2 - x) * (y + 0.7) * (0.9 - y) * (1 + (x * y) ** 2)
    np.testing.assert_allclose(resample(first.psi, first, x, y)[0], exact, atol=1e-12)
    frame = pyvista.read(tmp_path / "paraview" / "fields_000000.vtr")
    np.testing.assert_array_equal(frame.x, first.x)
    np.testing.assert_array_equal(frame["psi_1"], first.psi[0].values.ravel())
