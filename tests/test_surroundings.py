"""Launchers, limits and terminals that are not the developer's."""

import io
import math
import os
import re
import shlex
import sys
from pathlib import Path

import psutil
import pytest
from support import DEMOS, complaints, execute, saved, script, small_case

from qgfem import Simulation, cli, load_case
from qgfem.parallel import machine

# What srun gives the first of two tasks.
SRUN = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}

pytestmark = pytest.mark.usefixtures("no_picture")


@pytest.fixture
def qgfem(tmp_path, monkeypatch):
    """The command, in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qgfem.parallel.stopping.listen", dict)

    def call(*words, **environment):
        with monkeypatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            try:
                return cli.main([*map(str, words)])
            except SystemExit as stop:
                return stop.code

    return call


def test_tasks_that_mpi_did_not_join_are_refused_once(qgfem, tmp_path, capsys):
    assert [qgfem("run", "case1", **SRUN | {"SLURM_PROCID": task}) for task in "01"] == [2, 2]
    (line,) = capsys.readouterr().err.splitlines()
    assert "srun --mpi=pmi2" in line and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "environment"),
    [
        ([], {"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}),
        ([], SRUN | {"SLURM_PTY_PORT": "1"}),
        ([], SRUN | {"MPI_LOCALNRANKS": "1"}),
        (["--ranks", 1], SRUN),
    ],
    ids=["batch script", "interactive shell", "mpirun", "separate runs"],
)
def test_one_rank_in_a_larger_job_runs(qgfem, tmp_path, caplog, words, environment):
    assert qgfem("run", saved(small_case(), tmp_path), *words, **environment) == 0
    assert "srun" not in caplog.text


def test_a_script_is_warned_of_tasks_that_mpi_did_not_join(monkeypatch, caplog):
    for name, value in SRUN.items():
        monkeypatch.setenv(name, value)
    Simulation(small_case())
    assert "srun --mpi=pmi2" in caplog.text


JOB, TASK = "slurm/job_7", "slurm/job_7/step_0/task_0"
CONTROL_GROUPS = {
    "version 2": (
        f"0::/{TASK}",
        {f"{JOB}/memory.max": 2**28, f"{TASK}/memory.max": "max", "slurm/memory.max": 2**29}
        | {f"{JOB}/cpu.max": "300000 100000", f"{TASK}/cpu.max": "max 100000"},
    ),
    "version 1": (
        f"5:memory:/{TASK}\n2:cpu,cpuacct:/{TASK}\n1:name=systemd:/\n0::/",
        {f"memory/{JOB}/memory.limit_in_bytes": 2**28, f"memory/{TASK}/memory.limit_in_bytes": 2**63 - 4096}
        | {f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100000 for group in (JOB, TASK)}
        | {f"cpu,cpuacct/{JOB}/cpu.cfs_quota_us": 300000, f"cpu,cpuacct/{TASK}/cpu.cfs_quota_us": -1},
    ),
    "container": ("0::/", {"memory.max": 2**28, "cpu.max": "350000 100000"}),
}


@pytest.mark.parametrize("kind", CONTROL_GROUPS)
def test_the_limits_of_a_job_are_found(tmp_path, kind):
    assert (machine.room(tmp_path)[0], machine.quota(tmp_path)) == (psutil.virtual_memory().total, math.inf)
    own, limits = CONTROL_GROUPS[kind]
    files = {"proc/self/cgroup": own} | {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (machine.room(tmp_path)[0], machine.quota(tmp_path)) == (2**28, 3)


def printed(monkeypatch, encoding, work):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        work()
    return stream.buffer.getvalue()


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_any_encoding_takes_what_is_printed(qgfem, monkeypatch, encoding):
    def output(*words, status=0):
        statuses = []
        text = printed(monkeypatch, encoding, lambda: statuses.append(qgfem(*words)))
        assert statuses == [status]
        return text

    assert b"55" in output("cases") and all(output(name, "--help") for name in cli._COMMANDS)
    Path("copy.toml").write_bytes(output("cases", "north-atlantic"))
    assert "12°N" in Path("copy.toml").read_text("utf-8") and load_case("copy.toml").layers == 3

    stopped = output("run", saved(small_case(), "."), "--out", "ψ", "--max-wall-time", 0, status=75)
    assert b"delta = 0.3" in stopped
    assert Path(shlex.split(os.fsdecode(stopped.splitlines()[-1]))[3]).samefile("ψ/case.toml")
    assert b"sigma = 0.02" in printed(monkeypatch, encoding, lambda: Simulation(small_case()).run("script"))


def test_a_run_in_the_c_locale_finishes(tmp_path):
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "ascii"}
    text = f"from qgfem.cli import main\nsys.exit(main(['run', {str(saved(small_case(), tmp_path))!r}]))"
    done = execute(script(text, tmp_path, 1), cwd=tmp_path, env=os.environ | plain)
    assert "9 x 14" in done.stdout and not complaints(done.stderr)


def test_the_version_is_the_cited_one(qgfem, capsys):
    (cited,) = re.findall(r"^version: (.*)", (DEMOS.parent / "CITATION.cff").read_text("utf-8"), re.M)
    assert qgfem("--version") == 0 and capsys.readouterr().out == f"qgfem {cited}\n"
