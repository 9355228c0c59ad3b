"""Numbers and fields that may change without a rebuild."""

import json

import numpy as np
import pytest
from support import changed, difference, execute, final, script, small_case, values

from qgfem import Case, Ensemble, Simulation, open_run, subgrid_forcing
from qgfem.errors import InputError

pytestmark = pytest.mark.usefixtures("no_picture")

CASE = small_case(time_scheme="coupled", time_end=4e-3, output_fields_every=2e-3)
SPECTRAL = changed(CASE, space_discretization="se4", domain_nx=3, domain_ny=5)


def sponge(layer):
    rates, shape = layer.parameter("rates", [10.0, 20.0]), layer.parameter("shape", 1.0, field=True)
    return -layer.parameter("nu", 1.0) * rates[layer.k] * shape * layer.q * layer.v * layer.dx


def fixed(nu, rates, shape):
    return {"sponge": lambda layer: -nu * rates[layer.k] * shape(layer) * layer.q * layer.v * layer.dx}


@pytest.mark.parametrize("case", [CASE, SPECTRAL], ids=["fv", "se4"])
def test_parameters_change_between_states_with_no_rebuild(case, forbid_assembly, monkeypatch):
    half = changed(case, time_end=2e-3)
    *_, middle = Simulation(half, terms=fixed(2, [10, 20], lambda layer: 1)).states()
    expected = final(half, terms=fixed(3, [5, 40], lambda layer: layer.x + layer.y**2), start=middle)
    simulation = Simulation(case, terms={"sponge": sponge}, parameters={"nu": 2})
    for state in simulation:
        if state.time == 2e-3:
            assert simulation.parameters == {"nu": 2, "rates": [10, 20], "shape": 1}
            grid = state.to_xarray()
            simulation.parameters.update(nu=3, rates=[5, 40], shape=(grid.y**2 + grid.x).values)
            forbid_assembly()
            monkeypatch.setattr("subprocess.Popen", None)  # nor is anything compiled
    assert difference(values(state), expected) < 1e-10


KEYS = {
    "physics.Re": (200, 90),
    "physics.Re4": (1e6, 3e5),
    "physics.sigma": (0.02, 0.2),
    "closure.coefficient": (0.5, 0.9),
    "physics.topography": ("0.1*x", "x*y"),
    "forcing.F": (["sin(pi*y)", "x"], ["9*x*y", "5"]),
}


@pytest.mark.parametrize(
    "case",
    [CASE, changed(CASE, time_scheme="segregated", time_dt=1e-3), changed(SPECTRAL, walls_slip="none")],
    ids=["fv", "segregated", "se4"],
)
def test_a_key_of_the_case_as_a_parameter_gives_what_the_case_would(case):
    case = changed(case, filter_kind="linear", closure_kind="leith")
    before, after = ({key: pair[k] for key, pair in KEYS.items()} for k in (0, 1))
    expected = final(case.replace(after | {"filter.alpha": "0.65*h"}))
    found = final(case.replace(before), parameters=after | {"filter.alpha": 0.5})
    assert difference(found, expected) < 1e-9


def test_a_changed_key_takes_effect_and_shortens_the_automatic_step():
    case = changed(CASE, time_dt="auto", time_end=0.04, output_fields_every=0.02)
    simulation = Simulation(case, parameters={"physics.Re": None})
    for state in simulation:
        if state.time == 0.02:
            assert simulation.parameters == {"physics.Re": 200}
            middle, simulation.parameters["physics.Re"] = state, 0.5
    expected = final(changed(case, physics_Re=0.5, time_end=0.02), start=middle)
    assert difference(values(state), expected) < 1e-9


def test_si_keys_and_the_stress_are_parameters_too():
    def sea(viscosity, drag, tau_x, height):
        return Case(
            ocean={"depths": [1e3, 3e3], "reduced_gravity": [0.02], "latitude": 30, "viscosity": viscosity}
            | {"drag": drag, "topography": height},
            wind={"tau_x": tau_x},
            domain={"x": [0, 1e6], "y": [0, 1.5e6], "nx": 3, "ny": 5},
            space={"discretization": "se4"},
            time={"scheme": "coupled", "dt": "1 hour", "end": "6 hours"},
        )

    tau_x, height = "-0.1*(y/1e6)**2", "200*x*y/1e12"
    parameters = {
        "ocean.viscosity": 3e4,
        "ocean.drag": 1e-5,
        "ocean.topography": height,
        "forcing.tau": [tau_x, 0],
    }
    found = final(sea(2e4, 1e-7, "y/1e7", "0"), parameters=parameters)
    assert difference(found, final(sea(3e4, 1e-5, tau_x, height))) < 1e-9


def test_a_run_records_its_parameters_and_resumes_with_them(tmp_path):
    def go(folder, stop=None, resume=False, **parameters):
        case = changed(CASE, output_diagnostics_every=2e-3)
        simulation = Simulation(case, terms={"sponge": sponge}, parameters={"nu": 2} | parameters)
        for state in simulation.states(out=tmp_path / folder, resume=resume):
            if state.time == 2e-3:
                simulation.parameters.update(nu=3, shape="1 + x")
            if state.time == stop:
                break
        return values(state)

    whole = go("whole")
    run = open_run(tmp_path / "whole")
    assert run.diagnostics.parameter_nu.values.tolist() == [2, 2, 3]
    assert (run.summary["parameters"]["nu"], run.summary["parameters"]["rates"]) == (3, [10, 20])
    with pytest.raises(InputError, match="is a field, or has changed"):
        subgrid_forcing(run.path, CASE, terms={"sponge": sponge})
    go("parts", stop=2e-3)
    with pytest.raises(InputError, match="the parameter 'nu' has another value"):
        go("parts", resume=True, nu=7)
    with pytest.raises(InputError, match=r"the parameter 'physics\.Re' is new"):
        go("parts", resume=True, **{"physics.Re": 200})
    assert difference(go("parts", resume=True), whole) == 0


def test_an_ensemble_varies_a_parameter(tmp_path):
    table = Ensemble(CASE, vary={"nu": [2, 5]}, terms={"sponge": sponge}).run(tmp_path, quiet=True)
    assert table["nu"].tolist() == [2, 5]
    *_, expected = Simulation(CASE, terms=fixed(5, [10, 20], lambda layer: 1)).states()
    found = open_run(tmp_path / table.index[1]).fields.isel(time=-1)
    assert difference(found, expected.to_xarray()) < 1e-10


def test_a_field_reaches_every_rank(tmp_path):
    text = """
import json
from test_parameters import *
simulation = Simulation(CASE, terms={"sponge": sponge}, ranks=2)
for state in simulation:
    simulation.parameters["shape"] = "x + y**2"
q = state.to_xarray().q.values.tolist()
if (comm := state.q[0].function_space.mesh.comm).rank == 0:
    print(json.dumps([comm.size, q]))
"""
    ranks, q = json.loads(execute(script(text, tmp_path, 2)).stdout)
    *_, expected = Simulation(CASE, terms=fixed(1, [10, 20], lambda layer: layer.x + layer.y**2)).states()
    assert ranks == 2
    np.testing.assert_allclose(q, expected.to_xarray().q, atol=1e-10)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"mu": 1}, "neither a term nor this case has that parameter; choose from rates, shape, nu"),
        ({"physics.Ro": 1}, "neither a term nor this case"),
        ({"nu": [1, 2]}, "give one number"),
        ({"nu": float("nan")}, "not a finite number"),
        ({"nu": "1e-6"}, "not a finite number"),
        ({"shape": np.ones((9, 14))}, r"give an array of the shape \(14, 9\)"),
        ({"shape": "__import__('os')"}, "shape"),
        ({"physics.Re": -1}, "give a number that is positive"),
        ([1], "give a dictionary"),
    ],
)
def test_a_bad_parameter_is_refused(parameters, words):
    with pytest.raises(InputError, match=rf"^parameters[^\n]*{words}[^\n]*$"):
        next(iter(Simulation(CASE, terms={"sponge": sponge}, parameters=parameters)))
