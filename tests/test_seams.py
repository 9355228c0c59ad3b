"""Everything works across the seam of a periodic axis."""

import json
from functools import cache

import numpy as np
import pytest
import ufl
import xarray as xr
from periodic_cases import CELLS, LX, LY, SOUTH, X, ends, lively, ocean
from support import changed, complaints, execute, recorded, script

from qgfem import Simulation, open_run, subgrid_forcing
from qgfem.analysis.replica import Replica
from qgfem.errors import InputError
from qgfem.plotting import pictures, spectra

pytestmark = pytest.mark.usefixtures("no_picture")


SPLIT = [("xy", "fv"), ("x", "fv"), ("xy", "se4")]


def slopes(layer):
    """Each part is periodic, though q and y are not."""
    rate = layer.grad(layer.q)[1] * layer.tracers["dye"] + layer.grad(layer.q - layer.y + layer.u[0])[1]
    return (
        0.3 * rate * layer.v * layer.dx
        - 0.01 * layer.diffusion(layer.q, 1 + layer.psi**2)
        + layer.advection(layer.rest)
    )


def faces(layer):
    return -0.1 * ufl.jump(layer.q) ** 3 * ufl.jump(layer.v) * ufl.dS


def setting(periodic, discretization, *shift, **changes):
    filter = {"filter_kind": "nonlinear", "filter_alpha": "0.7*h"}
    keys = {"fv": filter, "cg2": {"filter_kind": "linear"}, "se4": filter | {"space_stabilization": 0.05}}
    walls = {"walls_slip": {"south": "none", "north": 0.1}} if periodic == "x" else {}
    case = lively(periodic, discretization, *shift, **keys[discretization] | walls | changes)
    return case, {"slopes": slopes} | ({"faces": faces} if discretization == "fv" else {})


@cache
def unshifted(periodic, discretization):
    case, terms = setting(periodic, discretization)
    return ends(case, terms=terms)


def gap(a, b, names=("q", "q_filtered", "psi", "dye")):
    return max(
        np.abs(np.asarray(a[n]) - np.asarray(b[n])).max() / np.abs(np.asarray(b[n])).max() for n in names
    )


@pytest.mark.parametrize(
    ("periodic", "discretization"), [("xy", "fv"), ("xy", "cg2"), ("xy", "se4"), ("x", "fv"), ("x", "se4")]
)
def test_a_shift_by_whole_cells_shifts_the_result(periodic, discretization, caplog):
    (nx, ny), north = CELLS[discretization], 2 * (periodic == "xy")
    case, terms = setting(periodic, discretization, LX / nx, north * LY / ny)
    first, last = unshifted(periodic, discretization)
    results = [
        x.assign({name: x[name] - 0.8 * x.y for name in ("q", "q_filtered")})
        for x in (last, ends(case, terms=terms)[1])
    ]
    assert (last.sizes["x"] % nx, last.sizes["y"] % ny) == (0, periodic == "x" and discretization != "fv")
    moved = results[0].roll(x=last.sizes["x"] // nx, y=north * last.sizes["y"] // ny)
    assert gap(moved, results[1]) < 1e-10 and gap(first, last, ["psi"]) > 0.02
    assert not complaints(caplog.text)


@pytest.mark.parametrize(("periodic", "discretization"), SPLIT)
def test_the_plain_path_gives_the_same(periodic, discretization):
    case, terms = setting(periodic, discretization, solver_assembly="plain")
    assert gap(unshifted(periodic, discretization)[1], ends(case, terms=terms)[1]) < 1e-9


def test_three_ranks_give_the_same(tmp_path):
    text = """
import json
from test_seams import *
for periodic, discretization in SPLIT:
    case, terms = setting(periodic, discretization)
    *_, state = Simulation(case, terms=terms, ranks=3).states()
    comm, fields = state.q[0].function_space.mesh.comm, state.to_xarray()
    if comm.rank == 0:
        print(json.dumps({"ranks": comm.size} | {name: x.values.tolist() for name, x in fields.items()}))
"""
    lines = execute(script(text, tmp_path, 3)).stdout.splitlines()
    for line, pair in zip(lines, SPLIT, strict=True):
        assert json.loads(line)["ranks"] == 3 and gap(json.loads(line), unshifted(*pair)[1]) < 1e-9


@pytest.fixture(scope="module", params=[("xy", "se4"), ("xy", "fv"), ("x", "fv"), ("x", "se4")], ids="-".join)
def run(request, tmp_path_factory):
    places = [[LX - 0.01, SOUTH + LY - 0.01], [0.01, 0.1]]
    case = lively(*request.param, output_points=places, output_extra=["u"], output_fields_every=4e-3)
    folder = tmp_path_factory.mktemp("run")
    list(Simulation(changed(case, output_diagnostics_every=2e-3)).states(out=folder))
    return case, open_run(folder)


def test_the_budgets_close(run):
    budget = run[1].budget.isel(time=-1)
    for quantity in ("energy", "enstrophy_1", "enstrophy_2"):
        largest = max(abs(x) for name, x in budget.items() if name.startswith(quantity))
        assert abs(budget[f"{quantity}_remainder"]) < 2e-3 * largest
    assert abs(budget.energy_background) > 1e-4 * abs(budget.energy_wind)


def test_spectra_sum_to_the_diagnostics_and_transfers_to_the_budget(run):
    case, run = run
    found, table, budget = (
        run.spectra(8e-3).sum("wavenumber"),
        run.diagnostics.isel(time=-1),
        run.budget.isel(time=-1),
    )
    np.testing.assert_allclose(found.energy, table.energy, rtol=1e-9)
    np.testing.assert_allclose(found.enstrophy, [table.enstrophy_1, table.enstrophy_2], rtol=1e-9)
    transfers = [name for name in found if name.startswith("energy_")]
    assert len(transfers) == 6 * (case.domain.periodic == "xy")
    for name in transfers:
        np.testing.assert_allclose(found[name], budget[name], atol=1e-10)


def test_a_fourier_mode_lies_in_one_shell(tmp_path):
    run = recorded(ocean("xy", "fv", initial_psi=[f"sin(4*{X} + 1)", 0]), tmp_path)
    shells = run.spectra(0).kinetic_energy[0]
    assert shells.max() > (1 - 1e-12) * shells.sum()
    assert abs(shells.idxmax() - 8 * np.pi / LX) <= np.pi / LY


def test_a_stored_run_gives_its_velocity_and_its_state_again(run):
    case, run = run
    last = run.fields.isel(time=-1).load()
    np.testing.assert_allclose(Replica(run.path, ["u"]).derive("u", last), last.u, atol=1e-10)
    assert gap(next(iter(Simulation(changed(case, initial_run=run.path)))).to_xarray(), last) < 1e-10


def test_a_point_beside_the_seam_is_interpolated_across_it(run):
    case, run = run
    first = run.points.isel(time=0, layer=0)
    x, y = 2 * np.pi * first.x / LX, 2 * np.pi * (first.y - SOUTH) / LY
    np.testing.assert_allclose(first.dye, 2 + np.sin(x) * np.cos(y), atol=0.01)
    if case.domain.periodic == "xy":
        psi = 0.3 * np.sin(x + 1) * np.cos(y + 1), 0.2 * np.cos(2 * x) * np.sin(y)
        q = 0.8 * first.y - 0.02 * 4 * np.pi**2 * (LX**-2 + LY**-2) * psi[0] + 0.5 * (psi[1] - psi[0])
        np.testing.assert_allclose(first.q, q, atol=0.03)


def test_a_stopped_run_resumes_to_the_bit(run, tmp_path):
    case, run = run
    case = changed(case, output_diagnostics_every=2e-3)
    for state in Simulation(case).states(out=tmp_path):
        if state.time:
            break
    Simulation(case).run(tmp_path, resume=True, quiet=True)
    again = open_run(tmp_path)
    for name in ("fields", "mean", "diagnostics"):
        xr.testing.assert_identical(getattr(again, name), getattr(run, name))


def test_the_subgrid_forcing_of_a_run_on_its_own_mesh_vanishes(run):
    case, run = run
    found = subgrid_forcing(run.path, case, times=8e-3)
    assert abs(found.forcing).max() < 1e-9 and gap(found.isel(time=0), run.fields.isel(time=-1)) < 1e-9


def test_pictures_reach_the_seam(run, tmp_path, figures):
    pictures.snapshot(run[1].path, tmp_path / "maps.png")
    maps = [axes for axes in figures[0].axes if "layer" in axes.get_title()]
    assert len(maps) == 6 and "dye" in maps[-1].get_title()
    corners = np.vstack([path.vertices for path in maps[2].collections[0].get_paths()])
    np.testing.assert_allclose([*corners.min(axis=0), *corners.max(axis=0)], [0, SOUTH, LX, SOUTH + LY])
    if run[0].space.discretization == "fv":
        assert spectra.spectrum(run[1].path, tmp_path / "spectra.png").exists()


@pytest.mark.parametrize(
    ("periodic", "changes", "words"),
    [
        ("x", {"forcing_tau": ["x", 0]}, "forcing.tau: it differs by 1.5 .* periodic x axis"),
        ("xy", {"forcing_F": ["y*sin(t)", 0]}, "forcing.F: .* periodic y axis"),
        ("xy", {"physics_topography": "sin(x)"}, "physics.topography: .* periodic x axis"),
        ("xy", {"initial_psi": ["y", 0]}, "initial.psi: .* periodic y axis"),
        ("x", {"forcing_F": ["y", 0]}, "forcing.F: .* give forcing.tau"),
        ("xy", {"time_scheme": "segregated"}, "choose the coupled scheme"),
        ("x", {"filter_kind": "linear", "filter_on": "psi"}, "set filter.on"),
        ("xy", {"walls_slip": "none"}, "has no wall"),
        ("x", {"walls_slip": {"west": "none"}}, "no western or eastern wall"),
        ("x", {"domain_x_spacing": "1 + x"}, "equal cells"),
        ("xy", {"domain_ny": 2}, "at least 3 cells"),
        ("x", {"physics_background_flow": [1]}, "list one for each"),
        (None, {"physics_background_flow": [1, 0]}, "would pass through the walls"),
        ("x", {"space_stabilization": 0.05}, "applies only to cg and se"),
    ],
)
def test_what_cannot_be_right_is_refused(periodic, changes, words):
    with pytest.raises(InputError, match=rf"^[^\n]*{words}[^\n]*$"):
        next(iter(Simulation(ocean(periodic, "fv", **changes))))


def test_a_gridded_topography_must_be_periodic_too(tmp_path):
    x, y = np.linspace(-0.2, 1.8, 41), np.linspace(-1, 1, 21)
    xr.Dataset({"eta": (("y", "x"), x + 0 * y[:, None])}, {"x": x, "y": y}).to_netcdf(tmp_path / "slope.nc")
    with pytest.raises(InputError, match=r"physics\.topography: .* periodic x axis"):
        next(iter(Simulation(ocean("x", "fv", physics_topography=str(tmp_path / "slope.nc")))))


def test_a_field_that_would_jump_at_the_seam_is_refused():
    term = {"square": lambda layer: layer.grad(layer.q**2 * layer.u[0])[1] * layer.v * layer.dx}
    with pytest.raises(InputError, match=r"^terms\['square'\]: q includes βy"):
        next(iter(Simulation(ocean("xy", "fv"), terms=term)))
