"""Tracers, and the stabilization."""

import numpy as np
import pytest
from periodic_cases import LX, LY, SOUTH, X, Y, ends, lively, ocean
from support import changed, rates, recorded, small_case, with_islands

from qgfem import Case, Simulation, load_case
from qgfem.errors import InputError

pytestmark = pytest.mark.usefixtures("no_picture")


@pytest.mark.parametrize(("discretization", "order"), [("fv", 2), ("cg2", 3), ("se4", 5)])
def test_a_tracer_in_a_channel_with_a_transport_has_its_order(discretization, order):
    """The flow is uniform, partly as a transport and partly as a background flow. The source is steady."""
    u, kappa, end = np.array([0.9, 0.5]).reshape(2, 1, 1), 0.02, 0.3
    dye = {"initial": f"cos({X})*cos({Y}/2)", "diffusivity": kappa, "source": ["2*t", "1"]}
    keys = {"initial_psi": ["-0.7*y"] * 2, "physics_background_flow": [0.2, -0.2], "time_end": end}
    errors = []
    for n in (2, 4):
        last = ends(ocean("x", discretization, n, tracers={"dye": dye}, time_dt=1e-3, **keys))[1]
        k, l = 2 * np.pi / LX, np.pi / LY  # noqa: E741
        exact = np.cos(k * (last.x.values - u * end)) * np.cos(l * (last.y.values[:, None] - SOUTH))
        exact = exact * np.exp(-kappa * (k**2 + l**2) * end) + np.reshape([end**2, end], (2, 1, 1))
        errors.append(np.abs(last.dye.values - exact).max())
    assert order - 0.3 < rates(errors)[0] < order + 1.3


@pytest.mark.parametrize("where", ["fv", "se4", "islands"])
def test_a_tracer_keeps_its_integral_and_a_uniform_one_stays_so(where, tmp_path):
    tracers = {"dye": {"initial": "2 + x*y", "diffusivity": 0.01}, "salt": {"initial": 35}}
    if where == "islands":
        mesh = {
            "domain_mesh": with_islands(tmp_path, 5),
            "space_discretization": "se4",
            "space_stabilization": 0.05,
        }
        case = small_case(
            time_scheme="coupled", time_dt=2e-4, forcing_tau=["cos(y)", "x"], tracers=tracers, **mesh
        )
    else:
        case = changed(lively("x", where), tracers=tracers)
    run = recorded(case, tmp_path / "run")
    assert abs(run.fields.dye[-1] - run.fields.dye[0]).max() > 0.01
    for k in (1, 2):
        np.testing.assert_allclose(*run.diagnostics[f"dye_integral_{k}"][[0, -1]], rtol=1e-13)
    np.testing.assert_allclose(run.fields.salt, 35, rtol=1e-12)


def test_the_means_and_the_eddy_fluxes_are_those_of_the_states(tmp_path):
    case = lively("xy", "fv", time_end=0.04, output_fields_every=2e-3, output_extra=["v"])
    run = recorded(case, tmp_path)
    states = run.fields.isel(time=slice(1, None))
    eddy = states - states.mean("time")
    np.testing.assert_allclose(run.mean.dye, states.dye.mean("time"), atol=1e-12)
    np.testing.assert_allclose(run.mean.dye_eddy_flux_y, (eddy.v * eddy.dye).mean("time"), atol=1e-12)
    np.testing.assert_allclose(run.mean.dye_variance, (eddy.dye**2).mean("time"), atol=1e-12)


def test_terms_and_sources_read_a_tracer_and_a_start_brings_its_own():
    case = ocean(
        None, "fv", physics_beta=0, tracers={"dye": {"initial": ["1e-6*x", "2e-6"]}}, time_scheme="coupled"
    )
    term = {"dye": lambda layer: layer.tracers["dye"] * layer.v * layer.dx}
    first, last = ends(case, terms=term, sources={"more": lambda fields: 2 * fields.tracers["dye"]})
    np.testing.assert_allclose(last.q, 3 * 8e-3 * first.dye, rtol=1e-6)
    state = next(iter(Simulation(case, start=last.assign(dye=5 * last.dye))))
    np.testing.assert_allclose(state.tracers["dye"][1].x.array, 1e-5)


def test_the_automatic_step_follows_a_tracer_and_a_term_that_swings_with_it():
    """Such a term is a buoyancy. Its waves have frequencies of up to about 300."""
    keys = {"physics_beta": 0, "time_dt": "auto", "time_end": 0.3, "output_diagnostics_every": 1}
    case = ocean(None, "fv", initial_noise_amplitude=1e-6, tracers={"b": {"initial": "y"}}, **keys)
    term = {"buoyancy": lambda layer: 2e3 * layer.grad(layer.tracers["b"])[0] * layer.v * layer.dx}
    first, last = ends(case, terms=term)
    assert 0 < abs(last.q).max() < 3 * abs(first.q).max()
    diffusive = case.replace({"tracers.b.diffusivity": 5, "time.end": 0.5})
    np.testing.assert_allclose(ends(diffusive)[1].b, SOUTH + LY / 2, atol=1e-6)
    with pytest.raises(ArithmeticError, match="the tracer b blew up"):
        ends(changed(diffusive, time_dt=0.01))


def test_a_case_with_tracers_and_sides_survives_its_file(tmp_path):
    case = lively("x", "fv").replace({"tracers.age.source": 1, "walls.slip.north": "none"})
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert {load_case(tmp_path / "case.toml")} == {case}
    assert (case.tracers["age"].source, case.walls.slip.south) == (("1",), "free")
    assert list(case.replace({"tracers.dye": None}).tracers) == ["age"]


@pytest.mark.parametrize(
    ("tracers", "words"),
    [
        ({"psi": {}}, "tracers.psi: the run's files already have"),
        ({"dye": {}, "dye_variance": {}}, "already have the name dye_variance"),
        ({"red dye": {}}, "cannot name a variable"),
        ({"dye": {"initial": [1, 2, 3]}}, "give one, or one for each"),
        ({"dye": {"diffusivity": -1}}, "tracers.dye.diffusivity: -1 is negative"),
        ({"dye": {"diffusion": 1}}, "did you mean tracers.dye.diffusivity"),
        ({"initial": "x"}, "is not a table"),
    ],
)
def test_a_bad_tracer_is_refused(tracers, words):
    with pytest.raises(InputError, match=words):
        Simulation(Case(**ocean("x", "fv").model_dump(exclude_none=True) | {"tracers": tracers}))


def kinks(state, degree):
    """The mean square of the jump of ∂q/∂x between the cells."""
    slopes = []
    for first in range(0, state.sizes["x"] - 1, degree):
        cell = state.q.isel(x=slice(first, first + degree + 1))
        fit = np.polynomial.polynomial.polyfit(
            cell.x - cell.x[0], cell.values.reshape(-1, degree + 1).T, degree
        )
        slopes.append(
            np.polynomial.polynomial.polyval(
                [0, np.ptp(cell.x.values)], np.polynomial.polynomial.polyder(fit)
            )
        )
    return np.mean((np.array(slopes)[1:, :, 0] - np.array(slopes)[:-1, :, 1]) ** 2)


def test_the_stabilization_removes_kinks_and_leaves_a_resolved_flow_alone(tmp_path):
    keys = {"space_discretization": "se4", "time_scheme": "coupled", "time_dt": "auto", "physics_Re": 2000}
    case = small_case(domain_nx=4, domain_ny=5, domain_x_spacing="1 + x", time_end=0.5, **keys)
    rough, smooth = (ends(changed(case, space_stabilization=C))[1] for C in (0, 0.05))
    assert kinks(smooth, 4) < kinks(rough, 4) / 5
    effects = []
    for refined in (1, 2):  # with no wall, and so no thin boundary layer
        resolved = ocean(
            "xy", "se4", refined, initial_psi=[f"sin({X})*cos({Y})", 0], time_dt=1e-4, time_end=1e-3
        )
        without, with_it = (ends(changed(resolved, space_stabilization=C))[1].psi for C in (0, 0.05))
        effects.append(abs(with_it - without).max())
    assert rates(effects)[0] > 3


def test_a_tracer_is_stable_in_a_case_that_asks_for_long_steps():
    """With the case's factor of 2 the dye would blow up before t = 0.07, while q showed nothing."""
    keys = {"tracers.dye.initial": "exp(-20*y**2)", "time.end": 0.1, "time.average_from": 0}
    case = load_case("case1-spectral", keys)
    assert case.time.step_factor == 2 and abs(ends(case)[1].dye).max() < 1.5
