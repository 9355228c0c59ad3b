"""The NetCDF files follow the conventions that they claim."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from test_output import advance, begin, l_shape, rectangle, state

from qgfem import open_run

# CF 1.11 allows both, in sections 5.9 and 7.3.4. The checker does not know of UGRID's roles, or of
# a cell method that names a standard name.
FALSE_ALARMS = ("cf_role", "cell_methods name component time")


def complaints(path):
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as dataset:
        results, crashes = suite.run_all(dataset, [f"cf:{dataset.Conventions.split()[0][3:]}"]).popitem()[1]
    assert results and not crashes
    failed = [result for result in results if result.value[0] < result.value[1]]
    return [line for result in failed for line in result.msgs if not any(a in line for a in FALSE_ALARMS)]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("depths", [None, (500.0, 3000.0)], ids=["non-dimensional", "SI"])
@pytest.mark.parametrize("grid", [rectangle(), l_shape()], ids=["rectangle", "mesh"])
def test_the_checker_accepts_the_files_and_time_stays_numbers(tmp_path, grid, depths):
    folder = begin(tmp_path, grid, depths=depths)
    advance(folder, grid, [0.0, 0.1])
    folder.write_means(state(grid), 0.0, 0.1)
    assert complaints(tmp_path / "fields.nc") == complaints(tmp_path / "mean.nc") == []
    with xr.open_dataset(tmp_path / "fields.nc") as plain:
        assert plain.time.dtype == np.float64 and plain.time.values.tolist() == [0, 0.1]
    assert open_run(tmp_path).fields.time.units == ("s" if depths else "1")
