"""A forecast against a simulation, and its derivatives against differences and each other."""

import numpy as np
import pytest
import ufl
from derivatives import check_derivatives
from periodic_cases import lively
from support import changed, execute, last_state, script, small_case, with_islands

from qgfem import Case, Forecast, load_case
from qgfem.errors import InputError

TIMES = [1.5e-3, 3e-3]
DYE = {"dye": {"initial": "x*y", "diffusivity": 0.01}}


def basin(discretization, nx, ny, **changes):
    coupled = {"time_scheme": "coupled", "time_end": TIMES[-1], "space_discretization": discretization}
    return small_case(**coupled, domain_nx=nx, domain_ny=ny, **changes)


def mixing(layer):
    nu = layer.parameter("nu", [1e-4, 3e-4])[layer.k] * (1 + layer.parameter("mask", "x*y", field=True) ** 2)
    return -layer.diffusion(layer.zeta, nu)


def fronts(q, grad_q, residual, parameter):
    return ufl.sqrt(parameter("w", [1, 0.5])[0] * grad_q[0] ** 2 + parameter("w")[1] * grad_q[1] ** 2)


def islands(folder):
    """In SI units."""
    case = Case(
        ocean={"depths": [300, 700], "reduced_gravity": [0.02], "f0": 1.0, "beta": 1.0, "viscosity": 0.01}
        | {"drag": 0.5, "topography": "30*x*y"},
        wind={"tau_x": "2e4*cos(pi*y)", "tau_y": "1e4*x"},
        domain={"mesh": with_islands(folder, 5), "units": "m"},
        initial={"psi": ["sin(3*x + y)", "cos(x - 2*y)"]},
        walls={"slip": 0.05, "conserve_mass": True},
        space={"discretization": "se2"},
        time={"scheme": "coupled", "dt": 1e-3, "end": TIMES[-1]},
    )
    return changed(case, filter_kind="linear", filter_alpha="0.5*h")


# Each has its case, its controls, what its start is given by, and any other arguments.
OCEANS = {
    "fv, the nonlinear filter, Leith, slip": lambda _: (
        basin("fv", 7, 6, filter_kind="nonlinear", closure_kind="leith", walls_slip=0.1, physics_Re4=1e5),
        "physics.Re physics.Re4 physics.sigma filter.alpha closure.coefficient forcing.F physics.topography",
        ["q"],
    ),
    "fv, a channel, a term, a dye": lambda _: (
        lively("x", "fv", closure_kind="none", time_dt=1e-3),
        "nu mask forcing.tau",
        ["q", "psi", "dye"],
        {"terms": {"mixing": mixing}},
    ),
    "fv, a box, an indicator on psi": lambda _: (
        lively("xy", "fv", closure_kind="none", tracers={}, time_dt=1e-3, filter_on="psi"),
        "w",
        ["psi"],
        {"indicator": fronts},
    ),
    "cg1, deconvolution, backscatter, mass": lambda _: (
        basin("cg1", 5, 6, filter_kind="deconvolution", closure_kind="backscatter", physics_Re4=1e5).replace(
            {"walls.conserve_mass": True}
        ),
        "filter.alpha physics.topography",
        ["psi"],
    ),
    "se3, Smagorinsky, stabilized": lambda _: (
        basin("se3", 3, 2, filter_kind="nonlinear", closure_kind="smagorinsky", space_stabilization=0.05),
        "space.stabilization forcing.F",
        ["q"],
    ),
    "se2, islands, SI": lambda folder: (
        islands(folder),
        "ocean.viscosity ocean.drag ocean.topography forcing.tau",
        ["q", "circulation", "volume"],
    ),
}


@pytest.mark.parametrize("name", OCEANS)
def test_the_derivatives_are_exact_and_nothing_is_assembled(name, tmp_path, caplog, forbid_assembly):
    case, controls, names, *more = OCEANS[name](tmp_path)
    model = Forecast(case, TIMES, controls=controls.split(), **dict(*more))
    start = {name: model()[name].values[0] for name in names}
    gradient = check_derivatives(model, start)
    assert "assembled" not in caplog.text

    forbid_assembly()
    seeds = {"psi": model(start).psi}
    assert np.abs(model.adjoint(**seeds)["start"][names[0]]).max() > 0
    assert {name: np.shape(x) for name, x in model.controls.items()} == {
        name: np.shape(x) for name, x in gradient.items() if name != "start"
    }


PLAIN = basin("fv", 7, 6, filter_kind="none")


@pytest.fixture(scope="module")
def model():
    return Forecast(PLAIN, TIMES, controls=["physics.Re"])


def test_a_forecast_is_a_simulation_and_forgets_its_last_call(model):
    first = model(None, {"physics.Re": 50})
    own = model()
    assert abs(own.q - first.q).max() > 1e-4 and own.time.values.tolist() == TIMES
    assert model(None, {"physics.Re": 50}).identical(first)
    end = Forecast(PLAIN, 3e-3, controls=["physics.Re"])(None, {"physics.Re": 50}).isel(time=0)
    assert abs(end.psi - last_state(changed(PLAIN, physics_Re=50)).to_xarray().psi).max() < 1e-13


def test_the_plain_path_has_the_same_gradient(model):
    plain = Forecast(changed(PLAIN, solver_assembly="plain"), TIMES, controls=["physics.Re"])
    ours, theirs = (x.adjoint(psi=x().psi) for x in (model, plain))
    assert ours["physics.Re"] == pytest.approx(theirs["physics.Re"], rel=1e-9)
    assert abs(ours["start"].q - theirs["start"].q).max() < 1e-10 * abs(theirs["start"].q).max()


def test_a_gradient_is_shaped_as_its_start(model):
    series = model()
    start = series.isel(time=-1)
    plain = model.adjoint(psi=model(start.q.values).psi)["start"]
    assert isinstance(plain, np.ndarray) and plain.shape == start.q.shape
    turned = model.adjoint(psi=model(start.q.T).psi.T)["start"]
    assert turned.dims == start.q.T.dims and (turned.values == plain.T).all()
    whole = model.adjoint(psi=model(series).psi)["start"]
    assert (whole.q[-1] == plain).all() and not whole.q[0].any() and not whole.psi.any()


def test_chained_forecasts_are_one_with_a_wind_that_changes():
    case = lively("x", "fv", closure_kind="none", time_dt=1e-3, forcing_tau=["cos(300*t)", "0"])
    whole, half = (Forecast(case, time, controls=["physics.sigma"]) for time in (4e-3, 2e-3))
    expected = whole.adjoint(dye=(end := whole()).dye, psi=end.psi)
    chained = half(middle := half(), time=2e-3)
    assert abs(chained - end).to_dataarray().max() < 1e-12 and chained.time == 4e-3
    second = half.adjoint(dye=chained.dye, psi=chained.psi)
    assert set(second["start"].data_vars) == set(middle.data_vars) >= {"circulation", "volume", "dye"}
    half()
    first = half.adjoint(**second["start"])
    assert first["physics.sigma"] + second["physics.sigma"] == pytest.approx(expected["physics.sigma"])
    for name in ("q", "dye", "circulation"):
        assert first["start"][name].values == pytest.approx(expected["start"][name].values, rel=1e-8)


def test_a_long_window_is_recomputed_within_its_memory():
    case = changed(PLAIN, time_dt=1e-5)
    roomy, tight = (Forecast(case, [3e-3, 7e-3], memory=memory) for memory in (1e9, 1))
    gradients = [x.adjoint(psi=x().psi)["start"].q for x in (roomy, tight)]
    assert (gradients[0] == gradients[1]).all()
    kept = [len(x._window.checkpoints.kept) + len(x._window.checkpoints._spare) for x in (roomy, tight)]
    assert kept[0] > 700 and kept[1] <= 32 + 3  # the stages of one step are beside the limit


@pytest.mark.parametrize("name", list(OCEANS)[::4])
def test_the_gradient_at_rest_is_finite(name, tmp_path):
    case, controls, _ = OCEANS[name](tmp_path)
    case = changed(case, initial_psi=None, forcing_F=["0", "0"], physics_beta=0)
    model = Forecast(case, TIMES, controls=controls.split())
    gradient = model.adjoint(psi=1 + model().psi)
    assert np.isfinite(gradient["start"].q).all() and np.abs(gradient["forcing.F"]).max() > 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_chaos_earns_a_warning():
    case = load_case("case1", {"time.scheme": "coupled", "time.dt": "auto", "filter.kind": "none"})
    model = Forecast(changed(case, initial_noise=1e-3), [0.01, 8])
    fields = model(model())
    model.adjoint(psi=fields.psi * (fields.time < 1))
    with pytest.raises(RuntimeWarning, match="chaotic"):
        model.adjoint(psi=fields.psi)


class Relaxation:
    def __call__(self, fields):
        return -30 * fields.q * fields.psi[::-1] + 5 * fields.v

    def vjp(self, fields, gradient):
        of_psi = -30 * (gradient * fields.q)[::-1]
        return {"q": -30 * gradient * fields.psi[::-1], "psi": of_psi, "v": 5 * gradient}

    def jvp(self, fields, changes):
        return -30 * (changes["q"] * fields.psi[::-1] + fields.q * changes["psi"][::-1]) + 5 * changes["v"]


def test_a_source_brings_its_own_products():
    model = Forecast(PLAIN, TIMES, sources={"relaxation": Relaxation()}, memory=1)
    check_derivatives(model, {"q": model().q.values[0]})


ON_RANKS = """
import pickle
from mpi4py import MPI
from test_forecast import OCEANS, TIMES, Forecast, Relaxation
found = {{}}
for name in {names}:
    case, controls, names, *more = OCEANS[name]("{folder}") if MPI.COMM_WORLD.rank == 0 else [None] * 3
    case, controls = MPI.COMM_WORLD.bcast((case, controls))
    model = Forecast(case, TIMES, controls=controls.split(), sources={{"r": Relaxation()}}, ranks=2)
    if MPI.COMM_WORLD.rank < 2:
        assert model._window.model.comm.size == 2
    found[name] = model.adjoint(psi=model().psi), model.tangent({{controls.split()[0]: 1}})
if MPI.COMM_WORLD.rank == 2:
    pickle.dump(found, open("{folder}/found", "wb"))
"""


def test_two_ranks_give_the_same_to_a_third_that_sleeps(tmp_path):
    names = list(OCEANS)[::5]
    execute(script(ON_RANKS.format(names=names, folder=tmp_path), tmp_path, 3))
    for name, (gradient, tangent) in np.load(tmp_path / "found", allow_pickle=True).items():
        case, controls, _ = OCEANS[name](tmp_path)
        model = Forecast(case, TIMES, controls=controls.split(), sources={"r": Relaxation()})
        expected = model.adjoint(psi=model().psi)
        pairs = [(gradient[key], expected[key]) for key in controls.split()]
        pairs += [(gradient["start"].q, expected["start"].q)]
        for ours, theirs in [*pairs, (tangent.psi, model.tangent({controls.split()[0]: 1}).psi)]:
            assert np.abs(ours - theirs).max() < 1e-8 * np.abs(theirs).max()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Forecast("case1", 0.1), "the segregated scheme has no derivative"),
        (lambda _: Forecast(PLAIN, [0.2, 0.1]), "each later than the one before"),
        (lambda _: Forecast(PLAIN, -1), "times: "),
        (lambda _: Forecast(PLAIN, 0.1, sources={"f": lambda fields: 0}), "it has no derivative"),
        (lambda _: Forecast(PLAIN, 0.1, controls=["physics.Ro"]), "neither a term nor this case"),
        (lambda _: Forecast(PLAIN, 0.1).adjoint(), "call the forecast first"),
        (lambda model: model(None, {"physics.sigma": 1}), "is not a control"),
        (lambda model: model(np.zeros((2, 7, 6))), r"its q has the shape \(2, 7, 6\)"),
        (lambda model: model.adjoint(psi=model().psi[0]), r"give an array of the shape \(2, 2, 6, 7\)"),
        (lambda model: model.adjoint(zeta=model().psi), "a forecast has no 'zeta'"),
        (lambda model: (model(), model.tangent({"physics.Re": np.nan})), "finite"),
    ],
)
def test_what_cannot_be_done_is_refused(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)
