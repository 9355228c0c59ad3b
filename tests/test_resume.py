"""A resumed run is the run that was never stopped."""

import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DATA,
    changed,
    difference,
    execute,
    last_fields,
    script,
    small_case,
    summary,
    triangulation,
)

from qgfem import Simulation, load_case, open_run
from qgfem.errors import InputError
from qgfem.simulation.integrator import Integrator

pytestmark = pytest.mark.usefixtures("no_picture")

BASE = small_case(
    filter_kind="nonlinear",
    forcing_F=["cos(9*t)*sin(pi*y)", 0],
    solver_tolerance=1e-9,
    time_end=0.04,
    time_average_from=0.005,
    output_fields_every=0.01,
    output_diagnostics_every=0.004,
    output_checkpoint_every=0.007,
)
SCHEMES = {
    "segregated": BASE,
    "coupled": changed(BASE, time_scheme="coupled", time_dt=1e-3, filter_kind="deconvolution"),
    "auto": changed(BASE, time_scheme="coupled", space_discretization="cg1"),
}


def assert_same_run(a, b):
    a, b = open_run(a), open_run(b)
    for part in ("fields", "mean", "diagnostics"):
        xr.testing.assert_equal(getattr(a, part), getattr(b, part))
    assert all(a.summary[key] == b.summary[key] for key in ("status", "time", "steps", "means"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_stopping_at_any_steps_changes_no_bit(scheme, tmp_path, monkeypatch):
    simulation, step = Simulation(SCHEMES[scheme]), Integrator.step
    steps = simulation.run(tmp_path / "whole", quiet=True)["steps"]

    @settings(max_examples=4, derandomize=True, deadline=None, database=None)
    @given(st.sets(st.integers(1, steps - 1), min_size=1, max_size=3))
    def check(stops):
        monkeypatch.setattr(
            Integrator, "step", lambda self, *given: step(self, *given) or self.steps in stops
        )
        for k, stop in enumerate(sorted(stops)):
            result = simulation.run(tmp_path / "broken", overwrite=k == 0, resume=k > 0, quiet=True)
            assert (result["status"], result["steps"]) == ("stopped", stop)
            assert open_run(tmp_path / "broken").fields.time[-1] == result["time"]
        simulation.run(tmp_path / "broken", resume=True, quiet=True)
        assert_same_run(tmp_path / "broken", tmp_path / "whole")

    check()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_finished_run_goes_on_with_other_ends_and_intervals(scheme, tmp_path):
    case = SCHEMES[scheme]
    Simulation(case).run(tmp_path / "whole", quiet=True)
    for end, every in ((0.013, 0.01), (0.013, 0.01), (0.025, 0.006), (0.04, 0.02)):
        Simulation(changed(case, time_end=end, output_fields_every=every)).run(
            tmp_path / "run", resume=True, quiet=True
        )
    run, whole = open_run(tmp_path / "run"), open_run(tmp_path / "whole")
    assert run.fields.time.values.tolist() == [0, 0.01, 0.013, 0.018, 0.024, 0.025, 0.04]
    assert (np.diff(run.diagnostics.time) > 0).all()
    assert difference(run.fields.isel(time=-1), whole.fields.isel(time=-1)) <= (
        1e-4 if scheme == "auto" else 0
    )
    assert difference(run.mean, whole.mean) <= (1e-2 if scheme == "auto" else 0)


def test_output_newer_than_the_checkpoint_is_cut_back(tmp_path):
    Simulation(BASE).run(tmp_path / "whole", quiet=True)
    Simulation(changed(BASE, time_end=0.02)).run(tmp_path / "early", quiet=True)
    shutil.copytree(tmp_path / "whole", tmp_path / "run")
    shutil.copy(tmp_path / "early" / "checkpoint.npz", tmp_path / "run")
    Simulation(BASE).run(tmp_path / "run", resume=True, quiet=True)
    assert_same_run(tmp_path / "run", tmp_path / "whole")


RESUME_ALL = """
import shutil
from support import *
from mpi4py import MPI
from qgfem import load_case
for path in sorted(Path(__file__).parent.glob("*.toml")):
    whole, same, other = (path.with_suffix(ending) for ending in (".whole", ".same", ".other"))
    Simulation(path, ranks=2).run(whole)
    Simulation(load_case(path, {"time.end": 0.012}), ranks=2).run(same)
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(same, other)
    MPI.COMM_WORLD.barrier()
    for folder, ranks in ((same, 2), (other, 3)):
        Simulation(load_case(folder / "case.toml", {"time.end": 0.02}), ranks=ranks).run(folder, resume=True)
"""


def test_a_run_resumes_on_the_same_ranks_to_the_bit_and_on_others_to_the_tolerance(tmp_path):
    cases = SCHEMES | {"mesh": changed(SCHEMES["auto"], domain_mesh=triangulation(tmp_path, 6))}
    for name, case in cases.items():
        case = changed(case, solver_tolerance=1e-12, time_end=0.02, output_fields_every=0.006)
        (tmp_path / f"{name}.toml").write_text(case.to_toml())
    execute(script(RESUME_ALL, tmp_path, 3))
    for name in cases:
        whole, same, other = (tmp_path / f"{name}.{ending}" for ending in ("whole", "same", "other"))
        assert [summary(folder)["ranks_used"] for folder in (whole, same, other)] == [2, 2, 3]
        assert_same_run(same, whole)
        assert difference(open_run(other).fields, open_run(whole).fields) < 1e-10


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("physics.Re", 100),
        ("domain.nx", 10),
        ("time.scheme", "coupled"),
        ("filter.alpha", "h"),
        ("time.end", 0.01),
    ],
)
def test_a_change_that_would_not_continue_the_run_is_refused_by_name(key, value, tmp_path):
    Simulation(BASE).run(tmp_path, quiet=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=key):
        Simulation(BASE.replace({key: value})).run(tmp_path, resume=True)
    with pytest.raises(InputError, match="already holds a run"):
        Simulation(BASE).run(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_another_mesh_and_a_lost_checkpoint_are_refused(tmp_path):
    case = changed(SCHEMES["auto"], domain_mesh=triangulation(tmp_path, 5))
    Simulation(case).run(tmp_path / "run", quiet=True)
    triangulation(tmp_path, 5, grading=2)
    with pytest.raises(InputError, match=r"domain\.mesh"):
        Simulation(case).run(tmp_path / "run", resume=True)
    (tmp_path / "run" / "checkpoint.npz").unlink()
    with pytest.raises(InputError, match="lost its checkpoint"):
        Simulation(case).run(tmp_path / "run", resume=True)


def test_a_run_starts_from_anothers_state_on_another_mesh(tmp_path):
    coarse = small_case(domain_nx=24, domain_ny=32, physics_Re=5, time_scheme="coupled")
    Simulation(coarse).run(tmp_path / "coarse", quiet=True)
    last = last_fields(tmp_path / "coarse")
    for changes, error in (({}, 1e-12), ({"domain_nx": 18, "space_discretization": "cg2"}, 0.02)):
        Simulation(changed(coarse, initial_run=tmp_path / "coarse", **changes)).run(
            tmp_path / "next", overwrite=True
        )
        first = open_run(tmp_path / "next").fields.isel(time=0)
        assert first.time == 0
        assert abs(first.psi.interp(x=last.x, y=last.y) - last.psi).max() < error * abs(last.psi).max()
    with pytest.raises(InputError, match="would be lost"):
        Simulation(changed(coarse, initial_run=tmp_path / "coarse")).run(tmp_path / "coarse", overwrite=True)
    with pytest.raises(InputError, match=r"initial\.run: .* another basin"):
        Simulation(changed(coarse, initial_run=tmp_path / "coarse", domain_x=[0, 2])).run(tmp_path / "wide")


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """It is the first half of the run that short_run.csv ends."""
    folder = shutil.copytree(DATA / "format1", tmp_path / "run")
    assert open_run(folder).fields.time.values.tolist() == [0, 0.025]
    assert open_run(folder).mean.psi.shape == (2, 16, 8)
    Simulation(load_case(folder / "case.toml", {"time.end": 0.05})).run(folder, resume=True, quiet=True)
    table = np.genfromtxt(DATA / "short_run.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    expected = table[table["filter"] == "nonlinear"]["psi_1"]
    assert open_run(folder).fields.time.values.tolist() == [0, 0.025, 0.05]
    np.testing.assert_allclose(last_fields(folder).psi[0].values.ravel(), expected, atol=1e-9)
