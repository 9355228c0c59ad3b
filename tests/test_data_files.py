"""Data files and stations in whole cases: the scales, the ranks, and what a run knows of its files."""

import shutil

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from support import changed, last_fields, triangulation

from qgfem import Case, Simulation
from qgfem.case.changes import data_digests, refuse_other_data
from qgfem.diagnostics.points import Points
from qgfem.errors import InputError
from qgfem.simulation import resuming

DAY = 86400
SEA = Case(
    ocean={"depths": 4000, "f0": 1e-4, "beta": 2e-11, "viscosity": 1e4, "density": 1000},
    wind={"tau_x": "y/1e7"},
    domain={"x": [-5e5, 7e5], "y": [-4e5, 5e5], "nx": 6, "ny": 5, "origin": [-40, 35]},
    time={"end": "1 day"},
)


def write_wind(path, strengths):
    """A record every ten days, whose curl is its strength in 10⁻⁷ Pa/m."""
    x = y = np.linspace(-1e6, 1e6, 5)
    tau, over = np.multiply.outer(strengths, -1e-7 * y[:, None] + 0 * x), ("time", "y", "x")
    time = ("time", 10.0 * np.arange(len(strengths)), {"units": "days since 2001-01-01"})
    xr.Dataset({"taux": (over, tau), "tauy": (over, 0 * tau)}, {"time": time, "x": x, "y": y}).to_netcdf(path)
    return path


def model_of(case):
    with Simulation(case)._subcommunicator() as (_, build):
        return build()


@pytest.mark.parametrize("end", ["5 days", "38 days"])
@pytest.mark.parametrize("source", ["formula", "file"])
def test_the_scales_do_not_depend_on_the_end(source, end, tmp_path):
    wind = {"wind_tau_x": "(2 + sin(2*pi*t/(365*86400)))*y/1e7"}
    if source == "file":
        wind = {"wind_file": write_wind(tmp_path / "wind.nc", [1, 2, 1, 3, 1]), "wind_time": "series"}
    velocity = model_of(changed(SEA, time_end=end, **wind)).problem.scales.velocity
    assert velocity == approx(3e-7 / (1000 * 4000 * 2e-11), rel=1e-12)


def test_a_station_in_degrees_is_refused_with_its_metres():
    # A degree is 111,195 m northward, and cos 35° of that eastward.
    with pytest.raises(InputError, match=r"seems to be in degrees.*\[-182171, 111195\]"):
        Points(model_of(changed(SEA, output_points=[[0, 0], [-42, 36]])), {})
    Points(model := model_of(changed(SEA, output_points=[[-182171, 111195]])), {})
    assert "42.00°W 36.00°N" in model.inputs.notes[-1]
    with pytest.raises(InputError, match="is an angle"):
        changed(SEA, output_points=[["42°W", "36°N"]])


def test_a_station_in_the_kilometres_of_its_mesh_is_refused(tmp_path):
    domain = {"mesh": triangulation(tmp_path, 3, (0, 1200), (0, 900)), "units": "km"}
    case = Case(ocean=SEA.ocean.model_dump(), domain=domain, time={"end": 60}, output={"points": [500, 300]})
    with pytest.raises(InputError, match=r"seems to be in kilometres.*\[500000, 300000\]"):
        Points(model_of(case), {})


def test_a_topography_is_a_file_whatever_its_suffix():
    for name in "floor.grd", "data/my floor (2).CDF", "etopo.v2.h5":
        assert changed(SEA, ocean_topography=name).ocean.topography.file.match(name)
    for formula in "1.e3", "x/1.e3", "100*sin(x)":
        assert isinstance(changed(SEA, ocean_topography=formula).ocean.topography, str)


def test_a_data_file_is_known_by_its_content(tmp_path):
    first, other = write_wind(tmp_path / "a.nc", [1, 2]), write_wind(tmp_path / "b.nc", [1, -2])
    moved = shutil.copy(first, tmp_path / "moved.nc")
    stored = data_digests(changed(SEA, wind_file=first, ocean_topography=other))
    refuse_other_data(stored, data_digests(changed(SEA, wind_file=moved, ocean_topography=other)))
    with pytest.raises(InputError, match=r"content of wind\.file and ocean\.topography\.file is not"):
        refuse_other_data(stored, data_digests(changed(SEA, wind_file=other, ocean_topography=first)))


def test_a_run_resumes_with_a_moved_file_but_not_with_a_changed_one(tmp_path, no_picture):
    def run(path, days):
        case = changed(SEA, wind_file=path, wind_time="series", time_end=days * DAY)
        Simulation(case).run(tmp_path / "run", resume=True, quiet=True)

    run(first := write_wind(tmp_path / "a.nc", [1, 2]), 1)
    run(moved := first.rename(tmp_path / "b.nc"), 2)
    assert last_fields(tmp_path / "run").time == 2 * DAY
    write_wind(tmp_path / "reversed.nc", [-1, -2]).replace(moved)
    with pytest.raises(InputError, match=r"cannot resume: the content of wind\.file"):
        run(moved, 3)


def test_a_checkpoint_without_digests_knows_a_file_by_its_path():
    case = changed(SEA, wind_file="a.nc")
    resuming.check_continues(case, meta := {"case": case.to_toml(), "time": 0})
    with pytest.raises(InputError, match=r"wind\.file was .*a\.nc"):
        resuming.check_continues(changed(case, wind_file="b.nc"), meta)
