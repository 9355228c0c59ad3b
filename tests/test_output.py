"""What a run folder holds, as other programs read it."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from scipy.io import netcdf_file

from qgfem.analysis import open_run
from qgfem.analysis.resample import resample
from qgfem.errors import InputError, SolutionError
from qgfem.output import Checkpoint, Grid, RunFolder, read_checkpoint
from qgfem.output.netcdf import Schema


def rectangle(nx=4, ny=6, *, cell_centred=True, bounds=(0, 1, -1, 1)):
    x, y = np.linspace(*bounds[:2], nx + 1), np.linspace(*bounds[2:], ny + 1)
    if cell_centred:
        x, y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    return Grid(x, y, None, bounds, cell_centred)


def l_shape(corners=3, size=1.0):
    """Three squares, without the north-eastern fourth."""
    x, y = size * np.array([[0, 1, 2, 0, 1, 2, 0, 1], [0, 0, 0, 1, 1, 1, 2, 2]])
    faces = np.array([[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6]])
    if corners == 3:
        faces = np.vstack([faces[:, :3], faces[:, [2, 3, 0]]])
    return Grid(x, y, faces, (0, 2 * size, 0, 2 * size), False, (-40.0, 30.0))


def points(grid):
    return (grid.x, grid.y) if grid.faces is not None else [a.ravel() for a in np.meshgrid(grid.x, grid.y)]


def state(grid, time=0.0, layers=2, shape=lambda x, y: x + 10 * y):
    q = np.array([shape(*points(grid)) + 100 * layer + time for layer in range(layers)])
    return {"q": q, "q_filtered": q / 2, "psi": -q}


def begin(path, grid, name="a", layers=2, depths=None, overwrite=False, keep=()):
    folder = RunFolder(path)
    folder.create("# a case\n", Schema(grid, name, layers, depths), overwrite=overwrite, keep=keep)
    return folder


def advance(folder, grid, times):
    for time in times:
        folder.append_fields(time, state(grid, time))
        folder.append_diagnostics({"time": time, "enstrophy_1": time / 3, "enstrophy_2": 1.0})


GRIDS = {
    "cells": rectangle(),
    "nodes": rectangle(cell_centred=False),
    "triangles": l_shape(3),
    "quadrilaterals": l_shape(4),
}
every_grid = pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)


@every_grid
def test_netcdf_readers_find_the_values_while_the_run_goes_on(tmp_path, grid):
    folder = begin(tmp_path, grid)
    assert xr.load_dataset(tmp_path / "fields.nc").sizes["time"] == 0
    advance(folder, grid, [0.0, 0.1])
    fields = xr.load_dataset(tmp_path / "fields.nc")
    assert fields.q.dims == (("time", "layer", "y", "x") if grid.faces is None else ("time", "layer", "node"))
    assert fields.layer.values.tolist() == [1, 2]
    expected = fields.x + 10 * fields.y + 100 * (fields.layer - 1) + fields.time
    for name, factor in [("q", 1), ("q_filtered", 0.5), ("psi", -1)]:
        assert (fields[name] == factor * expected).all()
        assert fields[name].units == "1" and fields[name].long_name
    assert "transport" not in fields
    with netcdf_file(tmp_path / "fields.nc", mmap=False) as independent:
        assert np.array_equal(independent.variables["psi"][:], fields.psi)


@every_grid
def test_pyvista_finds_the_values_at_their_places(tmp_path, grid):
    advance(begin(tmp_path, grid), grid, [0.0, 0.1])
    reader = pv.get_reader(tmp_path / "fields.pvd")
    assert reader.time_values == [0.0, 0.1]
    reader.set_active_time_value(0.1)
    mesh = reader.read()[0]
    x, y, _ = (mesh.cell_centers() if grid.cell_centred else mesh).points.T
    data = mesh.cell_data if grid.cell_centred else mesh.point_data
    assert data["q_2"] == pytest.approx(x + 10 * y + 100.1)
    assert mesh.compute_cell_sizes()["Area"].sum() == pytest.approx(2 if grid.faces is None else 3)


def test_si_output_has_units_transport_and_a_ugrid_mesh(tmp_path):
    grid, name = l_shape(), '<ψ & "$x$">,\n'
    folder = begin(tmp_path, grid, depths=(500.0, 3000.0), name=name)
    fields = dict.fromkeys(("q", "q_filtered", "psi"), np.full((2, 8), 2e4))
    folder.append_fields(86400.0, fields)
    folder.write_means(fields, 1.0, 2.5)
    run = open_run(tmp_path)
    assert run.fields.time.values.tolist() == [86400.0] and run.fields.time.units == "s"
    assert (run.mean.average_from, run.mean.average_to) == (1.0, 2.5)
    for dataset in (run.fields.isel(time=0), run.mean):
        units = [dataset[name].units for name in ("x", "q", "psi", "transport")]
        assert units == ["m", "s-1", "m2 s-1", "sverdrup"]
        assert dataset.transport.isel(node=0).values == pytest.approx([10, 60])
        assert (dataset.title, dataset.origin_longitude, dataset.origin_latitude) == (name, -40, 30)
        topology = dataset[dataset.q.attrs["mesh"]]
        assert np.array_equal(dataset[topology.face_node_connectivity], grid.faces)


def test_diagnostics_and_summary_are_exact_and_strict(tmp_path):
    folder = begin(tmp_path, rectangle())
    empty = open_run(tmp_path)
    assert (empty.mean, empty.summary, empty.diagnostics.sizes["time"]) == (None, {}, 0)
    folder.append_diagnostics({"time": np.float64(0.1) + 0.2, 'a, "b"': 1e-300})
    folder.write_summary({"steps": np.int64(3), "means": np.array([0.1, np.nan]), "Re": np.inf})
    with (tmp_path / "diagnostics.csv").open() as file:
        assert list(csv.reader(file)) == [["time", 'a, "b"'], ["0.30000000000000004", "1e-300"]]
    run = open_run(tmp_path)
    assert run.diagnostics['a, "b"'].sel(time=0.1 + 0.2) == 1e-300
    assert run.summary == {"format": 3, "steps": 3, "means": [0.1, None], "Re": None}


def test_nothing_that_is_not_finite_is_stored(tmp_path):
    grid = rectangle()
    folder = begin(tmp_path, grid)
    advance(folder, grid, [0.0])
    folder.write_checkpoint(Checkpoint({}, {}))
    before = contents(tmp_path)
    bad = state(grid)
    bad["psi"][1, 3] = np.nan
    for write, cause in [
        (lambda: folder.append_fields(1.0, bad), "psi is not finite in layer 2"),
        (lambda: folder.write_means(bad, 0, 1), "layer 2"),
        (lambda: folder.append_diagnostics({"time": 1, "enstrophy_1": np.inf}), "enstrophy_1"),
        (lambda: folder.write_checkpoint(Checkpoint({}, bad)), "last checkpoint stays"),
        (lambda: folder.write_checkpoint(Checkpoint({"dt": [np.nan]}, {})), "last checkpoint stays"),
    ]:
        with pytest.raises(SolutionError, match=cause):
            write()
    assert contents(tmp_path) == before


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_checkpoint_returns_its_bits_or_is_refused(tmp_path):
    assert read_checkpoint(tmp_path / "nowhere") is None
    meta = {"time": 0.1 + 0.2, "Re": float("inf"), "name": "NaN é", "next": [1, None]}
    arrays = {"file": np.random.default_rng(0).random((2, 9)), "meta": np.arange(3, dtype=np.int32)}
    begin(tmp_path, rectangle()).write_checkpoint(Checkpoint(meta, arrays))
    checkpoint = read_checkpoint(tmp_path)
    assert checkpoint.meta == meta
    np.testing.assert_equal(checkpoint.arrays, arrays)

    path = tmp_path / "checkpoint.npz"
    whole = path.read_bytes()
    for damaged in (b"", whole[:-30], whole.replace(arrays["file"].tobytes()[:8], bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read_checkpoint(tmp_path)
    np.savez(path, format=4)
    with pytest.raises(InputError, match="upgrade qgfem"):
        read_checkpoint(tmp_path)


def test_open_run_refuses_what_it_cannot_read(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        open_run(tmp_path)
    begin(tmp_path, rectangle())
    (tmp_path / "summary.json").write_text(json.dumps({"format": 4}))
    with pytest.raises(InputError, match="upgrade qgfem"):
        open_run(tmp_path)
    (tmp_path / "summary.json").unlink()
    xr.Dataset(attrs={"qgfem_format": 4}).to_netcdf(tmp_path / "fields.nc")
    with pytest.raises(InputError, match="upgrade qgfem"):
        open_run(tmp_path)
    (tmp_path / "fields.nc").write_text("not NetCDF")
    with pytest.raises(InputError, match="damaged"):
        open_run(tmp_path)


@pytest.mark.parametrize("name", ["~", "a b [é]#?", "caf\udce9"])
def test_a_folder_of_any_name_opens(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    advance(begin(name, rectangle(), name=name), rectangle(), [0.0])
    with open_run(name).fields as fields:
        assert fields.time.values.tolist() == [0.0]


def test_writing_imports_nothing_heavy():
    heavy = {"xarray", "matplotlib", "pyvista", "meshio", "mpi4py", "dolfinx", "scipy"}
    code = f"import sys, qgfem.output, qgfem.cli.plot_command; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def resampled(path, grid, shape, x, y):
    begin(path, grid, overwrite=True).append_fields(0.0, state(grid, shape=shape))
    with open_run(path).fields as fields:
        return resample(fields.q.isel(time=0), fields, x, y)


@every_grid
def test_resampling_is_exact_at_the_same_points_and_for_a_plane(tmp_path, grid):
    def rough(x, y):
        return np.sin(50 * x + 70 * y)

    expected = state(grid, shape=rough)["q"]
    assert resampled(tmp_path, grid, rough, *points(grid)) == pytest.approx(expected, abs=1e-12)
    x, y = np.array([[0, 1, 0.3, 0.99, 0.01], [0, 1, 0.45, 0.2, 0.98]])
    assert resampled(tmp_path, grid, lambda x, y: x - 3 * y, x, y)[1] == pytest.approx(100 + x - 3 * y)


def test_resampling_outside_takes_the_nearest_wall_value(tmp_path):
    values = resampled(tmp_path, l_shape(), lambda x, y: x + 10 * y, [1.5, 1.1, -0.1], [1.1, 1.6, -0.1])
    assert values[0] == pytest.approx([11.5, 17, 0])
    one_cell = resampled(tmp_path, rectangle(1, 2), lambda x, y: y, [-1, 0.2], [2, 0.25])
    assert one_cell[0] == pytest.approx([1, 0.25])


@pytest.mark.parametrize(("cell_centred", "order"), [(False, 4), (True, 2)])
def test_splines_converge_up_to_the_wall(tmp_path, cell_centred, order):
    x, y = points(rectangle(101, 101, cell_centred=False))
    errors = []
    for n in (16, 32):
        grid = rectangle(n, 2 * n, cell_centred=cell_centred)
        errors.append(
            np.abs(resampled(tmp_path, grid, lambda x, y: np.exp(x + y), x, y)[0] - np.exp(x + y)).max()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)
