"""Files that all ranks write and read together, and what those files say of the grid."""

import zipfile

import numpy as np
import pytest
import xarray as xr
from support import changed, execute, quadrangulation, recorded, script, small_case, summary
from test_output import contents

from qgfem import Simulation, open_run
from qgfem.analysis import resample as resampling
from qgfem.errors import InputError
from qgfem.output import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_picture")

BASE = small_case(
    time_scheme="coupled",
    filter_kind="none",
    time_end=2e-3,
    time_average_from=0,
    initial_noise=0.1,
    output_fields_every=1e-3,
)
ON_THREE = """
import resource
from pathlib import Path
from mpi4py import MPI
from qgfem import Simulation, load_case
from qgfem.errors import QgfemError
from qgfem.model import Collector
from qgfem.output import together
from qgfem.simulation import grids

def refuse(*_):
    raise AssertionError("a field was gathered")
Collector.gather = Collector.scatter = grids.gathered = refuse
written, by_mpi = set(), together._write_by_mpi
together._write_by_mpi = lambda comm, path, located: written.add(path.suffix) or by_mpi(comm, path, located)

here = Path(__file__).parent
for name in ("fv", "se4"):
    case, out = load_case(here / f"{name}.toml"), here / f"12:00 {name}"
    Simulation(case.replace({"time.end": 1e-3}), ranks=3).run(out, quiet=True)
    Simulation(case, ranks=3).run(out, resume=True, quiet=True)
    Simulation(here / f"{name}-next.toml", ranks=3).run(here / f"{name}-next.3", quiet=True)
assert written == {".nc", ".npz", ".vti", ".vtu"}

# The disk fills for one rank only.
states = Simulation(case.replace({"time.end": 5e-3}), ranks=3).states(1e-3, out=out, resume=True)
next(states)
before = (out / "fields.nc").read_bytes()
if MPI.COMM_WORLD.rank == 1:
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before), -1))
try:
    list(states)
except QgfemError as error:
    assert "fields.nc" in str(error) and "free some space" in str(error), error
else:
    raise AssertionError("it went on")
assert (out / "fields.nc").read_bytes() == before
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shared")


@pytest.fixture(scope="module")
def cases(folder):
    return {
        "fv": BASE,
        "se4": changed(BASE, space_discretization="se4", domain_mesh=quadrangulation(folder, 6)),
    }


def test_three_ranks_write_resume_and_start_from_a_run_without_gathering(folder, cases):
    for name, case in cases.items():
        (folder / f"{name}.toml").write_text(case.to_toml())
        Simulation(case).run(folder / name, quiet=True)
        other = {"initial.psi": None, "initial.run": folder / name}
        (folder / f"{name}-next.toml").write_text(
            cases["fv" if name == "se4" else "se4"].replace(other).to_toml()
        )
        Simulation(folder / f"{name}-next.toml").run(folder / f"{name}-next.1", quiet=True)
    execute(script(ON_THREE, folder, 3))
    for one, three in [("fv", "12:00 fv"), *((f"{name}-next.1", f"{name}-next.3") for name in cases)]:
        assert summary(folder / three)["ranks_used"] == 3
        assert contents(folder / one).keys() == contents(folder / three).keys()
        for kind in ("fields", "mean"):
            a, b = (getattr(open_run(folder / name), kind) for name in (one, three))
            xr.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-11)
        with zipfile.ZipFile(folder / three / "checkpoint.npz") as archive:
            assert archive.testzip() is None
        with np.load(folder / three / "checkpoint.npz") as archive:
            expected = read_checkpoint(folder / one).arrays["psi"]
            np.testing.assert_allclose(archive["arrays/psi"], expected, atol=1e-11)


@pytest.mark.parametrize("name", ["fv", "se4"])
def test_a_weighted_sum_is_the_models_own_integral(tmp_path, cases, name):
    run = recorded(cases[name], tmp_path)
    for dataset in (run.fields, run.mean):
        assert dataset.q.attrs["cell_measures"] == "area: cell_area"
        assert float(dataset.cell_area.sum()) == pytest.approx(1.2 * 1.6, rel=1e-12)
        # With two layers, the square of the radius is Ro δ (1 − δ) / Fr.
        assert dataset.attrs["deformation_radii"] == pytest.approx(np.sqrt(0.01 * 0.3 * 0.7 / 0.15))
    q = run.fields.q.isel(time=-1, layer=1)
    assert float((q**2 * q.cell_area).sum()) == pytest.approx(
        float(run.diagnostics.enstrophy_2[-1]), rel=1e-12
    )


def own_grid(x=(0, 1.2), y=(0.9, -0.7)):
    x, y = (xr.DataArray(a := np.linspace(*ends, n), {d: a}) for d, ends, n in (("x", x, 11), ("y", y, 7)))
    return (x**3 - 2 * x * y + y**2) * xr.DataArray([1, -3], dims="layer")


@pytest.mark.parametrize("wrap", [lambda q: q, lambda q: q.to_dataset(name="q").expand_dims("time")])
def test_a_start_on_the_users_own_grid_is_interpolated(wrap):
    first = next(Simulation(changed(BASE, initial_noise=0), start=wrap(own_grid())).states(1)).to_xarray()
    exact = (first.x**3 - 2 * first.x * first.y + first.y**2) * xr.DataArray([1, -3], dims="layer")
    np.testing.assert_allclose(first.q, exact.transpose(*first.q.dims), atol=1e-13)


@pytest.mark.parametrize("places", [np.arange(24), np.arange(25), np.arange(24) + 0.5])
def test_a_start_is_interpolated_across_the_seams_of_a_box(places):
    def q(x, y):
        return (np.sin(2 * np.pi * x / 1.2 + 1) * np.cos(2 * np.pi * y / 1.6) + y) * xr.DataArray(
            [1, 1], dims="layer"
        )

    x, y = (xr.DataArray(a, {d: a}) for d, a in (("x", 1.2 * places / 24), ("y", 1.6 * places / 24 - 0.7)))
    box = changed(BASE, initial_noise=0, initial_psi=None, forcing_F=["0", "0"], domain_periodic="xy")
    first = next(Simulation(box, start=q(x, y)).states(1)).to_xarray()
    # A cubic spline errs by at most 5/384 of (kh)⁴ along each axis.
    assert abs(first.q - q(first.x, first.y)).max() < 2 * 5 / 384 * (2 * np.pi / 24) ** 4


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (own_grid(x=(0, 0.6)), "x runs from 0 to 0.6, and the basin's from 0 to 1.2"),
        (own_grid(y=(-700, 900)), "in the case's units"),
        (own_grid().drop_vars("x"), "the coordinates x and y"),
        (own_grid().isel(layer=0), "2 layers"),
        (own_grid().to_dataset(name="q").assign_attrs(basin_bounds=[0, 1, 0, 1]).rename(x="lon"), "x and y"),
    ],
)
def test_a_start_that_cannot_be_placed_is_refused(start, words):
    with pytest.raises(InputError, match=f"^start: .*{words}"):
        next(Simulation(BASE, start=start).states(1))


@pytest.mark.parametrize("periodic", [None, "x", "xy"])
@pytest.mark.parametrize(
    "kind", [{"cell_centred": 0}, {"cell_centred": 1, "level_wall": 1}, {"spectral_degree": 2}]
)
def test_a_part_of_a_run_is_resampled_as_the_whole_is(kind, periodic):
    cells = {"x": 6, "y": 300}
    about = {"cell_centred": 0, "basin_bounds": np.array([0, 6, 0, 300]), "beta": 0.3, **kind}
    axes = {
        d: np.arange(n + (not about["cell_centred"] and d not in (periodic or "")))
        + about["cell_centred"] / 2
        for d, n in cells.items()
    }
    random = np.random.default_rng(0)
    fields = {
        name: (("layer", "y", "x"), 5 + random.random((2, len(axes["y"]), len(axes["x"]))))
        for name in ("q", "psi")
    }
    dataset = xr.Dataset(fields, axes, about | ({"periodic": periodic} if periodic else {}))
    x, y = random.uniform(0, 6, 200), np.linspace(0, 300, 200)
    for name in fields:
        whole = resampling.resample(dataset[name], dataset, x, y)
        for part in np.split(np.arange(200), 10):
            assert len(resampling._lines_near(dataset, y[part])) < 200
            found = resampling.resample(dataset[name], dataset, x[part], y[part])
            np.testing.assert_allclose(found, whole[:, part], rtol=1e-12)
