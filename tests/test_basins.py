"""Runs on meshes from files, in SI units, and with gridded wind and topography."""

import numpy as np
import pytest
import pyvista
import xarray as xr
from support import (
    changed,
    difference,
    final,
    last_fields,
    last_state,
    points,
    small_case,
    triangulation,
    values,
)

from qgfem import Case, Simulation, load_case, meshes, open_run
from qgfem.errors import InputError


@pytest.mark.parametrize("scheme", ["segregated", "coupled"])
@pytest.mark.parametrize(
    ("discretization", "kind"), [("cg1", "nonlinear"), ("cg2", "deconvolution"), ("cg3", "linear")]
)
def test_fast_equals_plain_on_a_mesh_file(discretization, kind, scheme, tmp_path):
    case = small_case(
        space_discretization=discretization, filter_kind=kind, time_scheme=scheme, time_end=2e-3
    )
    case = changed(case, domain_mesh=triangulation(tmp_path, 4, grading=2))
    assert difference(final(case), final(changed(case, solver_assembly="plain"))) < 1e-9


def test_a_rectangle_from_a_file_is_the_rectangle_and_opens_as_ugrid(tmp_path):
    """Its nodes are shuffled, and its cells start at any corner."""
    random, (j, i) = np.random.default_rng(1), np.divmod(np.arange(6 * 8), 6)
    number, corner = random.permutation(6 * 8), np.flatnonzero((i < 5) & (j < 7))
    cells = [np.roll(number[first + np.array([0, 1, 7, 6])], random.integers(4)) for first in corner]
    nodes = np.column_stack([1.2 * i / 5, -0.7 + 1.6 * j / 7])[np.argsort(number)]
    meshes.write_basin(meshes.Basin(nodes, np.array(cells), None), tmp_path / "basin.msh")
    case = small_case(space_discretization="cg3", filter_kind="nonlinear", domain_nx=5, domain_ny=7)
    Simulation(case).run(tmp_path / "rectangle", quiet=True)
    Simulation(changed(case, domain_mesh=tmp_path / "basin.msh")).run(tmp_path / "file", quiet=True)
    got = last_fields(tmp_path / "file")
    at = {axis: xr.DataArray(got[axis].values, dims="node") for axis in "xy"}
    assert got.psi.dims == ("layer", "node")
    assert difference(got, last_fields(tmp_path / "rectangle").sel(at, method="nearest")) < 1e-9
    frame = pyvista.read(tmp_path / "file" / "fields.pvd")[0]
    assert frame.n_cells == 9 * 5 * 7
    assert frame.area == pytest.approx(1.2 * 1.6)


@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear", "deconvolution"])
def test_an_unforced_ocean_rests_over_a_seamount_on_a_graded_mesh(kind, tmp_path):
    case = small_case(space_discretization="cg1", filter_kind=kind, forcing_F=[0, 0], initial_psi=None)
    case = changed(
        case,
        domain_mesh=triangulation(tmp_path, 8, grading=3),
        physics_topography="exp(-9*(x - 0.5)**2 - 9*y**2)",
    )
    assert np.abs(final(case)["psi"]).max() < 1e-10


def test_alpha_follows_the_local_h(tmp_path):
    """One wave is damped by 1/(1 + α²k²), so more where the cells are large."""
    case = small_case(
        space_discretization="cg1", filter_kind="linear", filter_alpha="h", initial_psi=None, physics_Ro=1
    )
    case = changed(
        case,
        domain_mesh=triangulation(tmp_path, 48, grading=3),
        forcing_F=["sin(pi*x/1.2)*sin(5*pi*(y + 0.7)/1.6)", 0],
    )
    state = last_state(changed(case, time_end=1e-3))
    (x, y), fields, k_squared = points(state), values(state), (np.pi / 1.2) ** 2 + (5 * np.pi / 1.6) ** 2
    for s in (0.3, 0.8):
        near = abs(x - 1.2 * s * (1 + s) / 2) < 0.03
        wave = np.sin(5 * np.pi * (y[near] + 0.7) / 1.6)
        q, q_bar = (wave @ (fields[name][0] - y)[near] for name in ("q", "q_filtered"))
        assert q / q_bar - 1 == pytest.approx(k_squared * (0.5 + s) / 40**2, rel=0.15)


L, BETA, F0, RHO, TAU = 2e6, 2e-11, 9e-5, 1025, 0.1
OCEAN = {
    "depths": [500, 1200, 2300],
    "reduced_gravity": [0.02, 0.01],
    "f0": F0,
    "beta": BETA,
    "viscosity": 4000,
    "drag": 2e-7,
}


@pytest.mark.parametrize(("discretization", "scheme"), [("fv", "segregated"), ("cg1", "coupled")])
def test_an_si_case_equals_its_non_dimensional_twin(discretization, scheme, tmp_path, no_picture, capsys):
    U = TAU * np.pi / L / (RHO * 500 * BETA)
    shared = {
        "space": {"discretization": discretization},
        "filter": {"kind": "nonlinear"},
        "solver": {"tolerance": 1e-13},
    }
    si = Case(
        ocean=OCEAN | {"topography": f"200*exp(-9*(x/{L} - 0.5)**2)", "velocity": U},
        domain={"x": [0, L], "y": [-0.5 * L, L], "nx": 10},
        wind={"tau_x": f"{TAU}*cos(pi*y/{L})"},
        time={"scheme": scheme, "dt": 2e-4 * L / U, "end": 0.01 * L / U},
        **shared,
    )
    physics = {
        "Ro": U / (BETA * L**2),
        "Re": U * L / 4000,
        "Fr": [F0**2 * U / (g * BETA * 4000) for g in (0.02, 0.01)],
        "sigma": 2e-7 / (BETA * L),
        "delta": [0.125, 0.3, 0.575],
        "topography": f"{F0 * 200 / (2300 * BETA * L)}*exp(-9*(x - 0.5)**2)",
    }
    twin = Case(
        physics=physics,
        domain={"x": [0, 1], "y": [-0.5, 1], "nx": 10},
        forcing={"F": ["sin(pi*y)", 0, 0]},
        time={"scheme": scheme, "dt": 2e-4, "end": 0.01},
        **shared,
    )
    Simulation(twin).run(tmp_path / "twin", quiet=True)
    Simulation(si).run(tmp_path / "si")
    assert f"Ro = {physics['Ro']:.4g}, Re = {physics['Re']:.4g}" in capsys.readouterr().out
    got, units = last_fields(tmp_path / "si"), {"q": BETA * L, "q_filtered": BETA * L, "psi": U * L}
    assert got.psi.units == "m2 s-1"
    assert (
        difference({name: got[name] / unit for name, unit in units.items()}, last_fields(tmp_path / "twin"))
        < 1e-9
    )


def test_a_bottom_that_pierces_the_last_layer_is_warned_of(caplog):
    domain = {"x": [0, L], "y": [0, L], "nx": 4}
    for height, warned in ((2000, False), (2400, True)):
        final(Case(ocean=OCEAN | {"topography": str(height)}, domain=domain, time={"end": 60}))
        assert ("ocean.topography reaches" in caplog.text) == warned


def test_the_interior_transport_is_sverdrups(tmp_path, no_picture):
    """curl τ = −1.571e-7 Pa/m at mid-basin, so ρβ = 2.05e-8 gives 7.66 Sv per 1000 km from the east."""
    case = Case(
        ocean={"depths": [4000], "f0": F0, "beta": BETA, "viscosity": 0, "drag": 4e-7},
        domain={"x": [0, "2000 km"], "y": [0, "2000 km"], "nx": 100, "ny": 20},
        wind={"tau_x": f"-{TAU}*cos(pi*y/{L})/1000"},  # weak, so that the flow is linear
        time={"end": "200 days"},
    )
    Simulation(case).run(tmp_path, quiet=True)
    transport = 1000 * last_fields(tmp_path).transport.sel(layer=1).interp(x=1.5e6, y=1e6)
    assert transport == pytest.approx(7.66 / 2, rel=0.025)


def test_gridded_wind_and_bathymetry_give_their_formulas_flow(tmp_path):
    lon, lat = np.arange(0, 360, 0.5), np.arange(60, 9.9, -0.5)
    tau = np.cos(np.pi * (lat[:, None] - 20) / 25) * (1 + np.sin(np.radians(4 * lon)) / 2) / 10
    bottom = 100 * np.sin(np.radians(9 * lat[:, None])) + 0 * lon
    data = {"taux": (tau, "Pa"), "tauy": (0 * tau, "Pa"), "elevation": (bottom - 4000, "m")}
    variables = {name: (("lat", "lon"), array, {"units": units}) for name, (array, units) in data.items()}
    xr.Dataset(variables, {"lon": lon, "lat": lat}).to_netcdf(tmp_path / "data.nc")
    formulas = Case(
        ocean=OCEAN | {"topography": "100*sin(pi*lat/20)"},
        domain={"x": [-L, L], "y": [-0.6 * L, 0.5 * L], "nx": 20, "origin": [-5, 35]},
        wind={"tau_x": "cos(pi*(lat - 20)/25)*(1 + sin(pi*lon/45)/2)/10"},
        time={"end": "20 days"},
    )
    gridded = changed(formulas, wind_file=tmp_path / "data.nc", ocean_topography=str(tmp_path / "data.nc"))
    assert 0 < difference(final(gridded), final(formulas)) < 3e-3
    with pytest.raises(InputError, match=r"wind\.file: .*cover"):
        final(changed(gridded, domain_origin=[-5, 12]))
    with pytest.raises(InputError, match=r"domain\.origin"):
        final(changed(formulas, domain_origin=None))


def test_north_atlantic_begins_to_turn_clockwise_in_the_subtropics(tmp_path, no_picture):
    Simulation(changed(load_case("north-atlantic"), time_end="20 days")).run(tmp_path, quiet=True)
    fields = open_run(tmp_path).fields.isel(time=-1)
    transport = fields.transport.sum("layer")
    assert 10 < transport.max() < 80
    assert fields.y[transport.argmax("node")] < 0
    assert load_case(tmp_path / "case.toml").domain.mesh == tmp_path / "mesh.msh"


BOX = {"x": [-L, L], "y": [-0.6 * L, 0.5 * L], "nx": 8, "origin": [-5, 35]}


@pytest.mark.parametrize(
    ("kind", "days", "in_time"),
    [
        ("series", [0, 4, 20], "1 + min(t/86400, 4) - max(t/86400 - 4, 0)/4"),
        ("cyclic", [0, 5], "5 - 0.8*abs(abs(t/86400 - 10) - 5)"),
    ],
)
def test_a_wind_that_changes_gives_its_formulas_flow(kind, days, in_time, tmp_path, capsys, no_picture):
    """Both are linear in latitude and between the records, so the grid adds no error."""
    lon, lat = np.arange(-40.0, 40, 4), np.arange(10.0, 60, 4)
    tau = np.multiply.outer([1, 5, 1][: len(days)], (lat[:, None] - 30) / 500 + 0 * lon)
    axes = {
        "time": ("time", 24.0 * np.array(days), {"units": "hours since 1999-03-01"}),
        "lon": lon,
        "lat": lat,
    }
    over = ("time", "lat", "lon")
    xr.Dataset({"taux": (over, tau), "tauy": (over, 0 * tau)}, axes).to_netcdf(tmp_path / "wind.nc")
    time = {"scheme": "coupled", "dt": "6 hours", "end": "18 days"}
    formulas = Case(ocean=OCEAN, domain=BOX, wind={"tau_x": f"({in_time})*(lat - 30)/500"}, time=time)
    gridded = changed(formulas, wind_file=tmp_path / "wind.nc", wind_time=kind)
    Simulation(changed(gridded, time_end="7 days")).run(tmp_path / "run")
    assert "wind.nc: taux and tauy, the stress on the ocean, up to 0.1" in capsys.readouterr().out
    Simulation(gridded).run(tmp_path / "run", resume=True, quiet=True)
    assert difference(last_fields(tmp_path / "run"), last_state(formulas).to_xarray()) < 1e-10
    if kind == "series":
        with pytest.raises(InputError, match="20 days after its first, and the run takes 21"):
            final(changed(gridded, time_end="21 days"))


@pytest.mark.parametrize(("units", "sides"), [("km", (2e6, 1e6)), ("degrees", (10 * 111_194.93,) * 2)])
def test_a_mesh_in_other_units_is_refused_until_they_are_given(units, sides, tmp_path, no_picture):
    path = triangulation(
        tmp_path, 6, *({"km": [(0, 2000), (0, 1000)], "degrees": [(-30, -10), (55, 65)]}[units])
    )
    case = Case(ocean=OCEAN, domain={"mesh": path}, wind={"tau_x": "y/1e7"}, time={"end": 600})
    with pytest.raises(
        InputError, match=r'narrower than its boundary current of 58.5 km; set domain.units = "km"'
    ):
        final(case)
    Simulation(changed(case, domain_units=units)).run(tmp_path / "run", quiet=True)
    Simulation(load_case(tmp_path / "run" / "case.toml", {"time.end": 900})).run(
        tmp_path / "run", resume=True
    )
    np.testing.assert_allclose(np.diff(open_run(tmp_path / "run").fields.basin_bounds)[::2], sides)
