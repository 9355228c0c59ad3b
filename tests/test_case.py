"""Defaults, refusals, overrides and the round trip of a case."""

import math
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgfem.case import Case, builtin_cases, load_case, parse_setting
from qgfem.case.changes import refuse_changes
from qgfem.case.tables import TABLES
from qgfem.errors import InputError

LEAST = {
    "physics": {"Ro": 0.01, "Re": 100, "Fr": 0.1, "delta": 0.25},
    "domain": {"x": [0, 1], "y": [-1, 1], "nx": 8},
    "time": {"end": 2},
}


def test_defaults():
    case = Case(**LEAST)
    assert (case.name, case.layers, case.ocean, case.wind) == ("case", 2, None, None)
    assert (case.physics.delta, case.physics.Fr, case.physics.sigma) == ((0.25, 0.75), (0.1,), 0)
    assert case.physics.orientation == "physical"
    assert (case.domain.ny, case.domain.cell, case.space.discretization) == (16, "quadrilateral", "fv")
    assert (case.forcing.F, case.initial.psi, case.exact.psi) == (("0", "0"), None, None)
    assert (case.filter.kind, case.filter.alpha, case.filter.order) == ("none", "h", 1)
    assert (case.time.scheme, case.time.dt, case.time.average_from) == ("coupled", "auto", 0)
    assert Case(**LEAST | {"time": {"end": 2, "dt": 0.1}}).time.scheme == "segregated"


@pytest.mark.parametrize("layers", [{"Fr": []}, {"delta": [1.0]}, {"Fr": 0.1, "delta": 1}])
def test_one_inviscid_layer(layers):
    case = Case(**LEAST | {"physics": {"Ro": 1, "Re": math.inf} | layers, "forcing": {"F": 2}})
    assert (case.layers, case.physics.delta, case.physics.Fr, case.forcing.F) == (1, (1.0,), (), ("2",))


@pytest.mark.parametrize(
    ("name", "sigma", "delta", "alpha", "nx"),
    [("case1", 0.005, 0.5, "sqrt(2)*h", 32), ("case2", 0.01, 0.1, "h", 64)],
)
def test_the_papers_cases(name, sigma, delta, alpha, nx):
    case = load_case(name)
    physics, time = case.physics, case.time
    assert (physics.Ro, physics.Re, physics.Fr, physics.orientation) == (0.001, 450, (0.1,), "paper")
    assert (physics.sigma, physics.delta[0], case.filter.alpha) == (sigma, delta, alpha)
    assert (case.domain.nx, case.domain.ny, case.forcing.F) == (nx, 2 * nx, ("sin(pi*y)", "0"))
    assert (time.scheme, time.dt, time.end, time.average_from) == ("segregated", 2.5e-5, 100, 20)


@pytest.mark.parametrize("name", builtin_cases())
def test_built_in_cases_describe_themselves_and_survive_a_round_trip(name):
    case = load_case(name)
    assert case.name == name
    assert builtin_cases()[name].read_text(encoding="utf-8").startswith("# ")
    assert (
        Case(**tomllib.loads(case.to_toml()))
        == Case(**dict(case))
        == pickle.loads(pickle.dumps(case))
        == case
    )


@st.composite
def cases(draw):
    positive = st.floats(1e-3, 1e3)
    depths = draw(st.lists(positive, min_size=1, max_size=4))
    formula = st.sampled_from(["sin πy", "x^2", "−½"]) | st.floats(-1e300, 1e300)
    formulas = st.lists(formula, min_size=len(depths), max_size=len(depths))
    bottom = draw(st.none() | formula | st.just({"file": "b.nc", "variable": "z"}))
    if draw(st.booleans()):
        physics = {"Ro": draw(positive), "Re": draw(positive | st.just(math.inf)), "Fr": draw(positive)}
        physics |= {"delta": [depth / sum(depths) for depth in depths], "topography": bottom}
        data = {"physics": physics, "forcing": {"F": draw(formulas)}}
    else:
        ocean = {"depths": depths, "reduced_gravity": draw(positive), "latitude": 30, "viscosity": 0}
        wind = draw(st.sampled_from([{}, {"tau_y": "x t"}, {"file": "w.nc", "east": "u"}]))
        data = {"ocean": ocean | {"topography": bottom}, "wind": wind}
    return Case(
        **data,
        name="a"
        + draw(st.text(st.characters(categories="LNPS", exclude_characters="/") | st.just('"'), max_size=8)),
        domain=draw(
            st.sampled_from([LEAST["domain"], LEAST["domain"] | {"cell": "triangle"}, {"mesh": "m.msh"}])
        ),
        filter={"kind": "linear", "alpha": draw(positive | st.just("√2 h"))},
        time={"end": draw(positive), "dt": draw(positive | st.just("auto"))},
        initial=draw(st.just({"run": "old"}) | st.fixed_dictionaries({"psi": formulas})),
    )


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(case=cases())
def test_any_case_survives_a_round_trip(case, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "round_trip.toml"
    path.write_text(case.to_toml(), encoding="utf-8")
    assert load_case(path) == case == case.replace({})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"physics.sigm": 1}, "physics.sigm: unknown key; did you mean physics.sigma?"),
        ({"physics.nx": 1}, "physics.nx: unknown key; did you mean domain.nx?"),
        ({"filtre.kind": "none"}, "filtre: unknown key; did you mean filter?"),
        ({"filter.kind": "nonliner"}, "filter.kind: unknown value 'nonliner'; did you mean nonlinear?"),
        ({"physics.Ro": math.nan}, "physics.Ro: NaN"),
        ({"physics.Ro": math.inf}, "physics.Ro: infinity"),
        ({"physics.Ro": True}, "physics.Ro: True is not a number"),
        ({"physics.Ro": None}, "physics.Ro: missing"),
        ({"physics.Re": 10**400}, "physics.Re: the number is too large"),
        ({"physics.delta": [0.5, 0.4]}, "physics.delta: the fractions sum to 0.9"),
        ({"physics.delta": [1 / 33] * 33}, "physics.delta: 33 entries are too many"),
        ({"physics.Fr": [1, 2]}, "physics.Fr: 2 values for 1 interface"),
        ({"physics.topography": {"variable": "z"}}, "physics.topography.file: missing"),
        ({"physics.topography": "lat"}, "physics.topography: unknown name 'lat'"),
        ({"domain.x": [1, 0]}, "domain.x: [1.0, 0.0] has no finite, positive length"),
        ({"domain.nx": 2.5}, "domain.nx: 2.5 is not allowed"),
        ({"domain.nx": 100_001}, "domain.nx: 100001 is not allowed"),
        ({"domain.nx": 60_000}, "domain.ny: would be 120000"),
        ({"domain.origin": [0, 30]}, "domain.origin: applies only to a case in SI"),
        ({"domain.cell": "triangle"}, "space.discretization: fv needs"),
        ({"domain.mesh": "m.msh"}, "space.discretization: fv needs"),
        ({"domain.mesh": "m.msh", "domain.nx": 4}, "domain.nx: applies to a rectangle"),
        ({"forcing.F": ["0", "sin(z)"]}, "forcing.F: entry 2: unknown name 'z'"),
        ({"forcing.F": "y"}, "forcing.F: 1 formula for 2 layers"),
        ({"filter.alpha": 0}, "filter.alpha: '0' is not positive"),
        ({"filter.indicator": "mine"}, "filter.indicator: applies only if filter.kind is custom"),
        ({"time.dt": -1}, "time.dt: -1 is not positive"),
        ({"time.dt": "auto"}, "time.dt: the segregated scheme has no automatic step"),
        ({"time.dt": 1e-11}, "time.dt: 1e-11 takes over"),
        ({"time.end": "3 days"}, "time.end: '3 days' has a unit"),
        ({"output.fields_every": 1e-5}, "output.fields_every: 1e-05 gives over 1,000,000 outputs"),
        ({"solver.tolerance": 1}, "solver.tolerance: 1.0 is not allowed"),
        ({"initial.psi": [0, "t"]}, "initial.psi: entry 2: unknown name 't'"),
        ({"initial.psi": [0, 0], "initial.run": "old"}, "initial.run: cannot be combined"),
        ({"exact.psi": [0, 0]}, "exact.psi: cannot be combined with forcing.F"),
        ({"wind.tau_x": 1}, "wind: is in SI units"),
        (
            {"ocean.drag": 1},
            "ocean.drag: this case is non-dimensional, so it has no [ocean]; change physics.sigma",
        ),
        ({"name": "../up"}, "name: '../up' cannot name"),
        ({"name": "two\nlines"}, r"name: 'two\nlines' holds a control character"),
        ({"format": 4}, "format: 4 is unknown to this qgfem, which reads 1 to 3"),
    ],
)
def test_bad_input_gets_one_line_that_starts_with_its_key(overrides, message):
    with pytest.raises(InputError) as refusal:
        load_case("case1", overrides)
    assert str(refusal.value).startswith(message)
    assert "\n" not in str(refusal.value)


def test_python_gets_the_same_refusals():
    with pytest.raises(InputError, match=r"^time\.end: missing"):
        Case(**LEAST | {"time": {}})


@pytest.fixture(params=["load_case", "replace"])
def change(request, tmp_path):
    """Applies overrides to a case that has every default filled in, by either route."""

    def apply(case, overrides):
        (path := tmp_path / "case.toml").write_text(case.to_toml(), encoding="utf-8")
        return case.replace(overrides) if request.param == "replace" else load_case(path, overrides)

    return apply


def test_overriding_nx_keeps_the_shape_of_the_cells(change):
    flat = load_case("case1", {"domain.nx": 8, "domain.ny": 32})
    assert change(flat, {"domain.nx": 4}).domain.ny == 16
    assert change(flat, {"domain.nx": 4, "domain.x": [0, 2]}).domain.ny == 8
    assert change(flat, {"domain.nx": 4, "domain.ny": 5}).domain.ny == 5


def test_a_mesh_replaces_the_rectangle(change):
    domain = change(load_case("case1"), {"domain.mesh": "m.msh", "space.discretization": "cg2"}).domain
    assert domain.mesh == Path.cwd() / "m.msh"
    assert (domain.x, domain.y, domain.nx, domain.ny, domain.cell) == (None,) * 5


def test_the_coupled_scheme_brings_its_automatic_step(change):
    assert change(load_case("case1"), {"time.scheme": "coupled"}).time.dt == "auto"
    fixed = change(load_case("case1"), {"time.scheme": "coupled", "time.dt": 1e-4})
    assert fixed.time.dt == change(fixed, {"time.scheme": "coupled"}).time.dt == 1e-4


def test_an_override_removes_what_it_replaces(change):
    case = Case(**LEAST, initial={"psi": ["x", "y"]}, filter={"kind": "custom", "indicator": "mine"})
    case = change(case, {"initial.run": "old", "filter.kind": "linear"})
    assert (case.initial.psi, case.filter.indicator) == (None, None)
    assert change(case, {"initial": None}).initial.run is None


def test_an_unforced_case_may_gain_layers():
    case = Case(**LEAST).replace({"physics.delta": [0.2, 0.3, 0.5], "physics.Fr": 2})
    assert (case.forcing.F, case.physics.Fr) == (("0", "0", "0"), (2, 2))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("16", 16),
        (" linear ", "linear"),
        ("sqrt(2)*h", "sqrt(2)*h"),
        ('"a=b"', "a=b"),
        ("run#2", "run#2"),
        ("[max(x, y), 0]", ["max(x, y)", 0]),
        ('{file = "b.nc"}', {"file": "b.nc"}),
    ],
)
def test_settings(text, value):
    assert parse_setting(f"table.key={text}") == ("table.key", value)


def test_a_setting_needs_a_value():
    with pytest.raises(InputError, match=r"table\.key=VALUE"):
        parse_setting("domain.nx")


def test_resuming_refuses_changes_by_name():
    case = load_case("case1")
    free = {
        "name": "b",
        "time.end": 200,
        "output.fields_every": 2,
        "solver.assembly": "plain",
        "initial.run": "a",
    }
    refuse_changes(case, case.replace(free | {"forcing.F": ["sin πy", 0]}))
    with pytest.raises(
        InputError, match=r"physics\.Re was 450.0 and is now 9.0, filter\.kind was nonlinear and"
    ):
        refuse_changes(case, case.replace({"physics.Re": 9, "filter.kind": "none"}))


def test_every_key_is_described_and_documented():
    manual = (Path(__file__).parents[1] / "docs" / "keys.md").read_text(encoding="utf-8")
    for name, table in TABLES.items():
        section = manual.split(f"\n## [{name}]\n")[1].split("\n## ")[0]
        for key, schema in table.model_json_schema()["properties"].items():
            assert schema["description"]
            assert f"\n| `{key}` |" in section


def test_a_case_loads_without_the_solver_stack():
    """It needs UFL, for the names of the closures and statistics in the forms."""
    script = "import sys, qgfem.case; qgfem.case.load_case('case1'); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert not {"mpi4py", "dolfinx", "petsc4py"} & set(modules.split())


def test_a_number_of_the_header_leads_to_its_key_in_si_units():
    with pytest.raises(InputError, match=r"^physics\.Re: this case is in SI units.* change ocean\.viscosity"):
        load_case("eddies", {"physics.Re": 100})
