"""`qgfem check`: its picture, its warning, and the mesh that it suggests."""

import re
import sys
import tomllib

import netCDF4
import numpy as np
import pytest
from support import changed, execute, launcher, quadrangulation, saved, small_case

from qgfem import Case, Simulation, load_case, meshes, open_run
from qgfem.case import builtin_cases, grading, units
from qgfem.cli import main
from qgfem.experiments.check import resolution

YEAR = 365 * 86400


def pasted(case, printed):
    """The case's file, with the printed tables in place of its own."""
    names = "|".join(tomllib.loads(printed))
    rest = re.sub(rf"^\[({names})\]\n(?:[^\[\n].*\n|\n)*", "", case.to_toml(), flags=re.M)
    return Case(**tomllib.loads(f"{rest}\n{printed}"))


def suggested(case):
    return "\n".join(resolution.spectral_mesh(case, resolution.lengths_of(case, case.physics, 1, 1)))


def assert_meets_the_rule(case, wall, open_water, side=0):
    widths, heights = (np.diff(grading.edges(case.domain, axis)) for axis in "xy")
    assert (case.space.discretization, case.time.scheme, case.time.dt) == ("se4", "coupled", "auto")
    assert 2.5 * wall < widths[side] <= 3 * wall
    assert 3.5 < widths[-1 - side] / widths[side] < 5  # the means of 1 + 4 tanh over the two end cells
    assert 1.7 * open_water < heights.min() <= heights.max() <= 2 * open_water * (1 + 1e-12)


@pytest.mark.parametrize("orientation", ["physical", "paper"])
@pytest.mark.parametrize("west", [0, -0.35, 2])
@pytest.mark.parametrize(("Re", "Fr"), [(180, 0.02), (700, 0.4), (9000, 0.1)])
def test_the_pasted_mesh_meets_the_rule(orientation, west, Re, Fr):
    physics = {"physics_Ro": 0.002, "physics_Re": Re, "physics_Fr": Fr, "physics_orientation": orientation}
    case = small_case(
        **physics, domain_x=[west, west + 1.2], domain_cell="triangle", space_discretization="cg1"
    )
    new, radius = pasted(case, suggested(case)), (0.002 * 0.3 * 0.7 / Fr) ** 0.5
    assert_meets_the_rule(new, (0.002 / Re) ** (1 / 3), min(radius, 0.002**0.5), -(orientation == "paper"))
    assert (new.domain.x, new.physics, new.time.end) == (case.domain.x, case.physics, case.time.end)


def test_no_suggested_mesh_earns_the_warning():
    for Re in np.geomspace(1, 1e4, 40):
        case = small_case(physics_Re=Re)
        lengths = resolution.lengths_of(case, case.physics, 1, 1)
        assert not resolution.coarseness(pasted(case, suggested(case)), None, lengths, str)


def test_the_rule_gives_the_manuals_mesh_for_four_gyres():
    domain = tomllib.loads(suggested(load_case("four-gyres")))["domain"]
    assert (domain["nx"], domain["ny"], domain["x_spacing"]) == (7, 17, "1 + 4*tanh(x/0.4)")


@pytest.mark.parametrize("name", builtin_cases())
def test_every_built_in_case_takes_its_suggestion(name):
    case = load_case(name)
    numbers, scales = case.physics, None
    if case.ocean:
        numbers, scales = units.nondimensionalise(case, width=4e6, max_wind_curl=1e-7, latitude=30)
    lengths = resolution.lengths_of(case, numbers, scales.length if scales else 1, 1)
    new = pasted(case, "\n".join(resolution.spectral_mesh(case, lengths)))
    assert (new.space.discretization, new.domain.periodic) == ("se4", case.domain.periodic)


def test_a_periodic_ocean_gets_equal_cells_of_two_deformation_radii():
    case = load_case("eddies")
    numbers, scales = units.nondimensionalise(case, width=1e6, max_wind_curl=0, latitude=None)
    lines = resolution.spectral_mesh(case, resolution.lengths_of(case, numbers, scales.length, 0))
    domain = pasted(case, "\n".join(lines)).domain
    assert (domain.nx, domain.ny, domain.x_spacing) == (34, 34, None)  # 1000 km / (2 × 15 km)


ONE_LAYER = {"physics_delta": [1], "physics_Fr": [], "forcing_F": ["y"], "initial_psi": None}


@pytest.mark.parametrize(
    ("keys", "name", "width"),
    [
        ({"physics_sigma": 0.1}, "Munk", (0.01 / 200) ** (1 / 3)),
        ({"physics_sigma": 0.1, **ONE_LAYER}, "Stommel", 0.1),
        ({"physics_Re": "inf", "physics_beta": 2}, "inertial", 0.05),
        ({"physics_Re": "inf", "physics_Re4": 1e3}, "Munk", 0.1),
    ],
)
def test_the_boundary_layer_is_that_of_the_friction(keys, name, width):
    case = small_case(**keys)
    assert resolution.lengths_of(case, case.physics, 1, 1)[:2] == (pytest.approx(width), name)


@pytest.mark.parametrize("keys", [{"physics_beta": 0, **ONE_LAYER}, {"physics_Re": 1e20}])
def test_no_mesh_is_suggested_where_the_rule_gives_none(keys):
    assert suggested(small_case(**keys)).startswith("# No mesh is suggested")


@pytest.mark.parametrize("shape", ["rectangle", "quadrilaterals", "triangles"])
def test_the_warning_looks_at_the_wall_of_the_current(shape):
    """The Munk width is 0.037. Cells are 0.06 wide in the west and 0.2 in the east, and 0.8 high."""
    x, basin = (3.4 ** np.linspace(0, 1, 12) - 1) / 2, None
    case = small_case(domain_nx=11, domain_ny=2, domain_x_spacing="1 + 2*x", space_discretization="cg2")
    if shape != "rectangle":
        points = np.array([(a, b) for a in x for b in (-0.7, 0.1, 0.9)])
        cells = np.array([3 * i + j + np.array([0, 3, 4, 1]) for i, j in np.ndindex(11, 2)])
        halves = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
        basin = meshes.Basin(points, halves if shape == "triangles" else cells)
    mirrored, lengths = (
        changed(case, physics_orientation="paper"),
        resolution.lengths_of(case, case.physics, 1, 1),
    )
    found = [resolution.wall_spacing(c, basin) for c in (case, mirrored)]
    np.testing.assert_allclose(found, np.diff(x)[[0, -1]] / 2, rtol=1e-6)
    assert not resolution.coarseness(case, basin, lengths, str)
    assert "along the eastern wall" in resolution.coarseness(mirrored, basin, lengths, str)


def panels(figure):
    return {axes.get_title().split("\n")[0]: axes for axes in figure.axes[::-1] if axes.get_title()}


def seasonal_wind(path):
    """Twelve months of τˣ = (0.02 + 0.005 month) y / 1000 km, and τʸ = 0."""
    with netCDF4.Dataset(path, "w") as file:
        axes = {"month": np.arange(1, 13), "y": np.linspace(-2e5, 1.2e6, 8), "x": np.linspace(-2e5, 1.8e6, 6)}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["x"].units = file["y"].units = "m"
        month, y, _ = np.meshgrid(*axes.values(), indexing="ij")
        for name, values in {"taux": (0.02 + 0.005 * month) * y / 1e6, "tauy": 0 * y}.items():
            file.createVariable(name, "f8", tuple(axes))[:] = values
            file[name].units = "Pa"
    return str(path)


def test_it_shows_what_was_read_and_writes_no_run(tmp_path, monkeypatch, capsys, caplog, figures):
    monkeypatch.chdir(tmp_path)
    case = Case(
        name="sea",
        ocean={"depths": [600, 2400], "reduced_gravity": 0.02, "f0": -1e-4, "beta": 2e-11, "viscosity": 160},
        wind={"file": seasonal_wind(tmp_path / "wind.nc"), "time": "cyclic"},
        domain={"x": [0, 1.6e6], "y": [0, 1e6], "nx": 8, "ny": 3},
        space={"discretization": "se4"},
        time={"end": 4 * YEAR},
        output={"points": [[4e5, 3e5]]},
    )
    options = ["--nx", "4", "--ny", "3", "--set", "ocean.topography=300*x/1.6e6"]
    assert main(["check", str(saved(case, tmp_path)), *options]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"wind.nc", "given.toml", "sea-check.png"}

    out = capsys.readouterr().out
    assert "sea-check.png" in out
    assert re.search(r"^  data +.*wind\.nc", out, re.M)
    assert f"at least {1000 / 3 * (1 - (3 / 7) ** 0.5) / 2:.4g} km" in out  # the first Gauss-Lobatto node
    assert "the unknowns are 100 km apart, which is more than the Munk width of 20 km" in caplog.text
    inertial = (0.08 / 1e6 / (1025 * 600)) ** 0.5 / 2e-11  # 18 km, so the jet is as wide as the Munk layer
    assert_meets_the_rule(pasted(case, out[out.index("# The rule") :]), 20e3, max(inertial, 20e3))

    drawn = panels(figures[0])
    assert drawn["cells and stations"].lines[0].get_xydata().tolist() == [[400, 300]]
    assert drawn["topography (m)"].collections[0].zmax == pytest.approx(300)
    assert drawn["wind stress τ (Pa), time mean"].collections[0].zmax == pytest.approx(0.0526, rel=0.01)
    assert drawn["curl τ (Pa m⁻¹), time mean"].collections[0].zmax == pytest.approx(-0.0526e-6, rel=0.01)
    arrows = drawn["wind stress τ (Pa), time mean"].collections[-1]
    assert arrows.U.min() >= 0 == abs(arrows.V).max() < arrows.U.max()
    year = next(axes for title, axes in drawn.items() if "the first year" in title)
    assert np.interp(166, *year.lines[1].get_data()) == pytest.approx(0.05, rel=1e-3)  # the middle of June
    assert min(year.texts[1:], key=lambda text: abs(text.get_position()[0] - 105)).get_text() == "A"  # April
    assert any(re.search(r"years \(1\d Dec\)$", axes.get_title()) for axes in figures[0].axes)


def test_two_ranks_report_once_and_draw_a_station_that_is_on_land(tmp_path):
    keys = {
        "space_discretization": "cg1",
        "output_points": [[0.5, 0], [3, 0]],
        "forcing_F": ["y*sin(t)", "x"],
    }
    case = small_case(domain_mesh=(mesh := quadrangulation(tmp_path, 4)), **keys)
    program = "import sys, qgfem.cli; sys.exit(qgfem.cli.main())"
    words = ["check", saved(case, tmp_path), "--ranks", "2", "--out", tmp_path / "new" / "a.png"]
    done = execute([*launcher(2), sys.executable, "-c", program, *words], status=2)
    shortest = abs(meshes._basin.sides(meshes.read_basin(mesh))).min()
    assert done.stdout.count(f"at least {shortest:.3g} apart") == 1
    assert done.stderr.count("output.points") == 1
    assert (tmp_path / "new" / "a.png").exists()


def test_islands_have_one_number_in_the_picture_the_diagnostics_and_the_last_lines(tmp_path, capsys, figures):
    """The northern island begins further west, but its middle is further east. ψ starts as x + 2 y."""
    points = np.array([(a, b) for a in np.linspace(0, 1.4, 8) for b in np.linspace(0, 1, 6)])
    land = {(1, 3), (2, 3), (3, 3), (4, 3), (5, 3), (2, 1)}
    cells = [6 * i + j + np.array([0, 6, 7, 1]) for i, j in np.ndindex(7, 5) if (i, j) not in land]
    meshes.write_basin(meshes.Basin(points, np.array(cells)), mesh := tmp_path / "islands.msh")
    keys = {"space_discretization": "cg1", "forcing_F": [0, 0], "initial_psi": ["x + 2*y", "x + 2*y"]}
    keys |= {"time_scheme": "coupled", "time_dt": 1e-6, "time_end": 2e-6, "time_average_from": 0}
    case = small_case(domain_mesh=mesh, **keys)
    assert main(["check", str(saved(case, tmp_path)), "--out", str(tmp_path / "a.png")]) == 0
    places = {text.get_text(): text.get_position() for text in panels(figures[0])["cells"].texts[1:]}
    assert places == {"island 1": pytest.approx((0.7, 0.7)), "island 2": pytest.approx((0.5, 0.3))}
    Simulation(case).run(tmp_path / "run")
    printed = re.search(r"mean transport round each island: (.*), (.*)", capsys.readouterr().out).groups()
    last = open_run(tmp_path / "run").diagnostics.isel(time=-1)
    for found in (np.array(printed, float), [last.island_transport_1, last.island_transport_2]):
        np.testing.assert_allclose(found, [0.7 + 2 * 0.7, 0.5 + 2 * 0.3], rtol=1e-3)
