"""The command as a user meets it."""

import os
import resource
import sys

import numpy as np
import pytest
from support import command, difference, execute, last_fields, launcher, saved, small_case, summary

from qgfem import Simulation, cli, load_case, open_run

SHORT = ["--nx", "8", "--end-time", "0.001"]


def test_a_run_leaves_its_folder_and_its_case_repeats_it(tmp_path):
    done = execute(command("case1", *SHORT, "--set", "physics.delta=0.3", "--filter", "linear"), cwd=tmp_path)
    folder = tmp_path / "runs" / "case1"
    assert "mirror image" in done.stdout and "no mean.nc" in done.stdout and not done.stderr
    assert {"fields.nc", "diagnostics.csv", "overview.png", "fields.pvd"} <= {
        p.name for p in folder.iterdir()
    }
    assert [summary(folder)[key] for key in ("status", "time", "steps", "means")] == [
        "finished",
        0.001,
        40,
        None,
    ]
    assert list(open_run(folder).diagnostics) == [
        *("enstrophy_1", "enstrophy_2", "kinetic_energy_1", "kinetic_energy_2", "energy", "cfl")
    ]
    assert not execute(command(folder / "case.toml", "--out", tmp_path / "again", "--quiet")).stdout
    assert difference(last_fields(tmp_path / "again"), last_fields(folder)) == 0


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--set", "physics.Rho=1"], "physics.Rho"),
        (["--dt", "-1"], "time.dt"),
        (["--set", 'forcing.F=["sin(", "0"]'], "forcing.F"),
        (["--set", 'forcing.F=["1/x", "0"]'], "forcing.F: the formula is not finite at x = 0"),
        (["--set", 'forcing.F=["log(5e-4 - t)", "0"]'], "forcing.F"),
        (["--set", 'initial.psi=["sqrt(y)", "0"]'], "initial.psi"),
        (["--set", "physics.topography=log(y)"], "physics.topography"),
        (["--set", "initial.run=nowhere"], "initial.run"),
        (["--alpha", "h - 1"], "filter.alpha"),
        (["--mesh", "missing.msh", "--discretization", "cg1"], "domain.mesh"),
        (["--nx", "30000"], "GB of memory"),
        (["--ranks", "2"], "--ranks"),
        (["--max-wall-time", "soon"], "--max-wall-time"),
        (["--resume", "--overwrite"], "contradict"),
        (["--no-such"], "--no-such"),
        (["-dt", "1e-5"], "write --dt"),
    ],
)
def test_bad_input_gets_one_line_before_anything_is_written(words, named, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qgfem.parallel.stopping.listen", dict)
    assert cli.main(["run", "case1", *(SHORT if "--mesh" not in words else []), *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words", [["--dt", "-1"], ["--set", 'forcing.F=["log(0.9 - y)", "0"]'], ["-filter_pc_type", "no"]]
)
def test_bad_input_is_told_once_on_several_ranks(words, tmp_path):
    done = execute([*launcher(3), *command("case1", *SHORT, "--ranks", 2, *words)], 2, cwd=tmp_path)
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_mesh_too_large_for_a_cap_on_memory_is_refused(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))

    assert "GB of memory" in execute(command("case1", "--nx", 1024), 2, cwd=tmp_path, preexec_fn=cap).stderr


def test_petsc_options_reach_each_solver_and_keep_the_result(tmp_path):
    path = saved(small_case(filter_kind="nonlinear"), tmp_path)
    options = ["-transport_ksp_type", "bcgs", "-inversion_pc_type", "gamg", "-filter_ksp_type", "minres"]
    views = [f"-{name}_ksp_view" for name in ("transport", "filter", "inversion")]
    done = execute(command(path, *options, *views, "--out", tmp_path / "chosen"))
    for prefix, kind in (("transport", "bcgs"), ("filter", "minres"), ("inversion", "gamg")):
        assert f"({prefix}_) 1 MPI process\n  type: {kind}" in done.stdout
    execute(command(path, "--out", tmp_path / "default"))
    assert difference(last_fields(tmp_path / "chosen"), last_fields(tmp_path / "default")) < 1e-9


def test_a_solver_that_fails_gives_status_3(tmp_path):
    done = execute(
        command("case1", *SHORT, "--out", tmp_path, "-filter_ksp_max_it", 1, "--tolerance", 1e-13), 3
    )
    (line,) = done.stderr.splitlines()
    assert "filter solver of layer 1 failed" in line and "t = " in line
    assert summary(tmp_path)["status"] == "failed"


def test_another_mpis_launcher_is_named(tmp_path):
    environment = os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    assert "another MPI" in execute(command("case1"), 2, cwd=tmp_path, env=environment).stderr


def test_importing_without_dolfinx_says_how_to_get_it():
    hidden = "import sys; sys.modules['dolfinx'] = None; import qgfem"
    assert "fenics-dolfinx from conda-forge" in execute([sys.executable, "-c", hidden], 1).stderr


@pytest.mark.parametrize("name", ["case2", "north-atlantic"])
def test_cases_lists_and_prints_cases_that_load_elsewhere(name, tmp_path, capsys):
    assert cli.main(["cases"]) == 0
    assert name in capsys.readouterr().out
    assert cli.main(["cases", name]) == 0
    (tmp_path / f"{name}.toml").write_text(capsys.readouterr().out)
    assert load_case(tmp_path / f"{name}.toml") == load_case(name)


def test_a_stopped_si_run_gives_its_time_in_days_and_the_command_as_it_was_typed(
    tmp_path, capsys, monkeypatch, no_picture
):
    (program := tmp_path / "qgfem").touch(0o755)
    monkeypatch.setattr(sys, "argv", [str(program)])
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    words = [
        "run",
        "eddies",
        "--nx",
        "4",
        "--discretization",
        "fv",
        "--dt",
        "3 days",
        "--out",
        str(tmp_path / "run"),
    ]
    assert cli.main([*words, "--max-wall-time", "0"]) == 75
    *_, stopped, resume = capsys.readouterr().out.splitlines()
    assert stopped == "Stopped by wall time at t = 3 days. To resume:" and resume.startswith("qgfem run /")


def test_the_header_names_a_start_that_replaces_the_cases(tmp_path, capsys, no_picture):
    case, start = small_case(time_end=1e-3), np.zeros((2, 14, 9))
    for resume, source in [(False, "q, as given in start="), (True, "the checkpoint of this run")]:
        Simulation(case, start=start).run(tmp_path, resume=resume)
        assert f"  start       {source}\n" in capsys.readouterr().out
