"""Signals, kills and failures, on real processes."""

import contextlib
import shlex
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import pyvista
import xarray as xr
from support import changed, command, complaints, execute, saved, script, small_case, summary

from qgfem import Simulation, open_run
from qgfem.output import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_picture")

ENDLESS = small_case(
    filter_kind="nonlinear",
    solver_tolerance=1e-9,
    time_end=1000,
    output_fields_every=0.1,
    output_diagnostics_every=0.02,
    output_checkpoint_every=0.06,
)
AUTOMATIC = changed(ENDLESS, time_scheme="coupled")


@contextlib.contextmanager
def running(words, until, **options):
    process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=-1, stderr=-1, text=True, **options)
    try:
        deadline = time.monotonic() + 200
        while not until():
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.01)
        yield process
    finally:
        kill(process)
        process.communicate()


def kill(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
        for member in reversed(family):
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


def past(folder, moment):
    return lambda: (folder / "summary.json").exists() and summary(folder)["time"] > moment


def next_field_time(folder):
    return round(np.floor(summary(folder)["time"] * 10) / 10 + 0.2, 1)


@pytest.mark.parametrize(
    ("number", "ranks", "case"),
    [
        (signal.SIGINT, 1, ENDLESS),
        (signal.SIGTERM, 1, AUTOMATIC),
        (signal.SIGINT, 2, AUTOMATIC),
        (signal.SIGTERM, 2, ENDLESS),
        (signal.SIGUSR1, 2, ENDLESS),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_signal_leaves_a_checkpoint_and_the_command_that_resumes(number, ranks, case, tmp_path):
    folder = tmp_path / "it's a $(run); here"
    with running(command(saved(case, tmp_path), "--out", folder, ranks=ranks), past(folder, 0)) as process:
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    stopped = summary(folder)
    assert (process.returncode, complaints(err)) == (128 + number, [])
    assert (stopped["status"], stopped["ranks_used"]) == ("stopped", ranks)
    assert read_checkpoint(folder).meta["time"] == stopped["time"]
    end = next_field_time(folder)
    execute([*shlex.split(out.splitlines()[-1]), "--end-time", str(end)])
    assert [summary(folder)[key] for key in ("status", "time", "ranks_used")] == ["finished", end, ranks]


def test_the_wall_time_stops_a_run_and_a_second_run_is_kept_out(tmp_path):
    words, folder = command(saved(ENDLESS, tmp_path), "--out", tmp_path / "run", ranks=2), tmp_path / "run"
    assert "--resume" in execute([*words, "--max-wall-time", "0"], 75).stdout
    assert summary(folder)["steps"] == 1
    with running([*words, "--resume"], past(folder, 0.05)):
        assert (
            "another run is writing"
            in execute(command(folder / "case.toml", "--out", folder, "--overwrite"), 2).stderr
        )


@pytest.mark.parametrize(("case", "ranks"), [(ENDLESS, 1), (AUTOMATIC, 2)], ids=["segregated", "auto"])
def test_kills_change_no_bit(case, ranks, tmp_path):
    path, folder = saved(case, tmp_path), tmp_path / "run"
    for pause in np.random.default_rng(ranks).uniform(0, 0.1, 3):
        reached = summary(folder)["time"] if folder.exists() else 0
        with running(command(path, "--out", folder, "--resume", ranks=ranks), past(folder, reached)):
            time.sleep(pause)
        run = open_run(folder)
        assert np.isfinite(run.fields.psi).all() and np.isfinite(run.diagnostics.energy).all()
        assert pyvista.read(folder / "fields.pvd")[0].n_cells == 9 * 14
    end = ["--end-time", next_field_time(folder)]
    execute(command(path, "--out", folder, "--resume", *end, ranks=ranks))
    execute(command(path, "--out", tmp_path / "whole", *end, ranks=ranks))
    assert summary(folder)["ranks_used"] == ranks
    for part in ("fields", "mean", "diagnostics"):
        xr.testing.assert_equal(getattr(open_run(folder), part), getattr(open_run(tmp_path / "whole"), part))


@pytest.mark.parametrize(("scheme", "ranks"), [("segregated", 1), ("coupled", 2)])
def test_a_blow_up_is_told_and_stores_nothing_bad(scheme, ranks, tmp_path):
    case = changed(ENDLESS, time_scheme=scheme, time_dt=0.02, physics_sigma=3, filter_kind="none")
    done = execute(command(saved(case, tmp_path), "--out", tmp_path / "run", ranks=ranks), 3)
    warning, line = complaints(done.stderr)
    assert "unstable" in warning
    assert "at t = " in line and "layer" in line and "smaller time.dt" in line
    run = open_run(tmp_path / "run")
    assert (run.summary["status"], run.summary["ranks_used"]) == ("failed", ranks)
    assert np.isfinite(run.fields.q).all() and np.isfinite(run.diagnostics.energy).all()
    assert np.abs(read_checkpoint(tmp_path / "run").arrays["prognostic q"]).max() < 1e6


def test_an_exception_on_one_rank_ends_them_all(tmp_path):
    text = f"""
from qgfem import cli
from qgfem.stepping import Segregated
step = Segregated.step
def failing(self, time, dt):
    if time > 0.01 and self.ocean.algebra.comm.rank == 1:
        raise RuntimeError("a broken node")
    step(self, time, dt)
Segregated.step = failing
sys.exit(cli.main(["run", {str(saved(ENDLESS, tmp_path))!r}, "--ranks", "2"]))
"""
    assert (
        "rank 1 failed, so all ranks stop: a broken node"
        in execute(script(text, tmp_path, 3), 1, cwd=tmp_path).stderr
    )


def test_a_full_disk_ends_all_ranks_and_the_run_resumes(tmp_path):
    """A limit on the size of files fails a write as a full disk does."""
    case = changed(ENDLESS, output_fields_every=0.01, output_checkpoint_every=0.006)
    path, folder = saved(case, tmp_path), tmp_path / "run"
    text = f"""
import resource
from qgfem import cli
from qgfem.simulation import running
advance = running._advance
def with_little_room(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    return advance(*arguments)
running._advance = with_little_room
sys.exit(cli.main(["run", {str(path)!r}, "--ranks", "2", "--out", {str(folder)!r}]))
"""
    (line,) = complaints(execute(script(text, tmp_path, 2), 1).stderr)
    assert "fields.nc" in line
    result = Simulation(changed(case, time_end=0.2)).run(folder, resume=True, quiet=True)
    assert result["status"] == "finished"
    assert open_run(folder).fields.time.values.tolist() == [k / 100 for k in range(21)]


def test_a_folder_that_cannot_be_made_ends_all_ranks(tmp_path):
    path = saved(ENDLESS, tmp_path)
    (line,) = execute(command(path, "--out", path / "run", ranks=2), 2).stderr.splitlines()
    assert "given.toml" in line
