"""A run folder under kills, full disks, second writers and the user's own files."""

import errno
import fcntl
import json
import resource
import subprocess
import sys
import time

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from test_output import advance, begin, contents, every_grid, l_shape, rectangle, state

from qgfem.analysis import open_run
from qgfem.errors import InputError, QgfemError
from qgfem.output import Checkpoint, RunFolder, holds_run, read_checkpoint
from qgfem.output.netcdf import Schema


def resume(path, grid, at, name="a"):
    folder = RunFolder(path)
    folder.reopen("# a case\n", Schema(grid, name, 2, None), time=at)
    return folder


@every_grid
def test_resuming_gives_the_files_of_an_unbroken_run(tmp_path, grid):
    advance(begin(tmp_path / "whole", grid), grid, [0.0, 1.0, 1.5])
    path = tmp_path / "broken"
    folder = begin(path, grid)
    advance(folder, grid, [0.0, 1.0, 2.0, 3.0])
    folder.write_means(state(grid), 0, 3)
    folder.close()
    for name in (
        "fields.nc",
        "diagnostics.csv",
        "overview.png",
        ".qgfem-tmp-1.nc",
        "paraview/.qgfem-tmp-1.vti",
    ):
        with (path / name).open("ab") as file:
            file.write(b"0.5,1.0,1")
    # The header that it would write now is longer than the one in the file.
    advance(resume(path, grid, 1.0, name="a longer name"), grid, [1.0, 1.5])
    assert contents(path) == contents(tmp_path / "whole")


def test_resuming_copes_with_lost_files_and_refuses_damaged_ones(tmp_path):
    grid = rectangle()
    advance(begin(tmp_path, grid), grid, [0.0, 1.0])
    with pytest.raises(InputError, match=r"fields\.nc is damaged, or not this run's"):
        resume(tmp_path, rectangle(5), 1.0)
    for name in ("fields.nc", "diagnostics.csv"):
        (tmp_path / name).write_text("time;enstrophy\n0,5;1\n")
        before = contents(tmp_path)
        with pytest.raises(InputError, match=f"{name} is damaged"):
            resume(tmp_path, grid, 0.0)
        assert contents(tmp_path) == before
        (tmp_path / name).unlink()
    (tmp_path / "paraview/fields_000000.vti").unlink()
    advance(resume(tmp_path, grid, 1.0), grid, [2.0])
    run = open_run(tmp_path)
    assert run.fields.time.values.tolist() == run.diagnostics.time.values.tolist() == [2.0]
    assert pv.get_reader(tmp_path / "fields.pvd").time_values == [1.0, 2.0]


WRITER = """
import itertools, sys
import numpy as np
from qgfem.output import Checkpoint, Grid, RunFolder, read_checkpoint
from qgfem.output.netcdf import Schema

axis = np.linspace(0, 1, 48)
grid, folder = Grid(axis, axis, None, (0, 1, 0, 1), False), RunFolder(sys.argv[1])
folder.lock()
last, schema = read_checkpoint(folder.path), Schema(grid, "a", 1, None)
if last:
    folder.reopen("", schema, time=last.meta["time"])
else:
    folder.create("", schema, overwrite=True)
for time in itertools.count(last.meta["time"] + 1 if last else 0):
    fields = dict.fromkeys(["q", "q_filtered", "psi"], np.full((1, 48 * 48), time + 0.5))
    folder.append_fields(time, fields)
    folder.append_diagnostics({"time": time})
    if time % 5 == 0:
        folder.write_means(fields, 0, time)
        folder.write_summary({"time": time})
        folder.write_checkpoint(Checkpoint({"time": time}, fields))
        print(flush=True)
"""


def test_after_a_kill_every_file_opens_and_the_lock_is_free(tmp_path):
    for delay in np.random.default_rng(0).uniform(0, 0.02, 5):
        with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE) as writer:
            try:
                assert writer.stdout.readline()
                with pytest.raises(InputError, match="another run is writing"):
                    RunFolder(tmp_path).lock()
                time.sleep(delay)
            finally:
                writer.kill()
        run, saved = open_run(tmp_path), read_checkpoint(tmp_path).meta["time"]
        reader = pv.get_reader(tmp_path / "fields.pvd")
        for times in (run.fields.time, run.diagnostics.time, reader.time_values):
            assert np.array_equal(times, np.arange(len(times))) and len(times) > saved
        assert (run.fields.psi == run.fields.time + 0.5).all()
        reader.set_active_time_point(reader.number_time_points - 1)
        assert (reader.read()[0]["psi_1"] == reader.time_values[-1] + 0.5).all()


def test_a_full_disk_names_the_file_and_spoils_nothing(tmp_path):
    grid = rectangle()
    folder = begin(tmp_path, grid)
    advance(folder, grid, [0.0])
    folder.write_checkpoint(Checkpoint({}, {}))
    folder.write_summary({})
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    for name, write in {
        "fields.nc": lambda: folder.append_fields(1.0, state(grid)),
        "diagnostics.csv": lambda: folder.append_diagnostics({"time": 1, "enstrophy_1": 1, "enstrophy_2": 1}),
        "summary.json": lambda: folder.write_summary({"status": "running"}),
        "checkpoint.npz": lambda: folder.write_checkpoint(Checkpoint({}, state(grid))),
    }.items():
        with pytest.raises(QgfemError, match=f"{name}: File too large; free some space"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[name]) + 5, limits[1]))
            try:
                write()
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before
    advance(folder, grid, [1.0])
    assert xr.load_dataset(tmp_path / "fields.nc").time.values.tolist() == [0.0, 1.0]


def test_a_folder_in_use_is_refused_untouched(tmp_path):
    RunFolder(tmp_path).lock()
    assert not holds_run(tmp_path) and not contents(tmp_path)
    first = begin(tmp_path, rectangle())
    first.lock()
    before = contents(tmp_path)
    assert holds_run(tmp_path)
    with pytest.raises(InputError, match="another run is writing"):
        begin(tmp_path, rectangle(), overwrite=True)
    first.close()
    with pytest.raises(InputError, match="already holds a run"):
        begin(tmp_path, rectangle())
    with pytest.raises(InputError, match="is an input"):
        begin(tmp_path, rectangle(), overwrite=True, keep=[tmp_path / "fields.nc"])
    with pytest.raises(InputError, match="is a file"):
        begin(tmp_path / "case.toml", rectangle())
    with pytest.raises(InputError, match="cannot write"):
        begin(tmp_path / "case.toml/below", rectangle())
    assert contents(tmp_path) == before
    (tmp_path / "qgfem-run.json").write_text(json.dumps({"format": 4}))
    with pytest.raises(InputError, match="upgrade qgfem"):
        begin(tmp_path, rectangle(), overwrite=True)


@pytest.mark.parametrize("name", ["case.toml", "summary.json", "mesh.msh", "paraview"])
def test_a_users_own_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} is not a run's"):
        begin(tmp_path, l_shape(), overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_overwrite_removes_only_what_the_run_wrote(tmp_path):
    grid, mesh = l_shape(), tmp_path / "mesh.msh"
    folder = begin(tmp_path, grid)
    advance(folder, grid, [0.0, 1.0])
    folder.write_checkpoint(Checkpoint({}, {}))
    folder.close()
    mine = {"notes.txt", "paraview/fields_state.pvsm"}
    for name in (*mine, "mesh.msh", "overview.png"):
        (tmp_path / name).write_text("text")
    begin(tmp_path, grid, overwrite=True, keep=[tmp_path / "paraview/../mesh.msh"]).close()
    assert set(contents(tmp_path)) == {"case.toml", "fields.nc", "qgfem-run.json", "mesh.msh", *mine}
    begin(tmp_path, rectangle(), overwrite=True).close()
    assert not mesh.exists()

    mesh.write_text("the user's")
    begin(tmp_path, grid, overwrite=True, keep=[mesh]).close()
    begin(tmp_path, rectangle(), overwrite=True).close()
    assert mesh.read_text() == "the user's"


def test_a_file_system_without_locks_still_takes_a_run(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    begin(tmp_path, rectangle())
    assert holds_run(tmp_path)
