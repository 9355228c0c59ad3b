"""What earlier releases stored, and what was written against them, keep working."""

import runpy
import shutil

import numpy as np
import pytest
from support import DATA

from qgfem import Simulation, open_run

RELEASED = DATA / "released"
PROGRAM = runpy.run_path(str(RELEASED / "program.py"))

pytestmark = pytest.mark.usefixtures("no_picture")


@pytest.mark.parametrize("name", ["fv", "mesh", "si", "walls"])
def test_a_stopped_run_opens_and_resumes_as_it_did(name, tmp_path, caplog):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    expected = np.load(RELEASED / f"{name}-resumed.npz")
    stopped = open_run(folder)
    assert (stopped.summary["status"], stopped.summary["steps"]) == ("stopped", 10)
    np.testing.assert_array_equal(stopped.fields.psi[:2], expected["fields.psi"][:2])
    assert stopped.mean.average_to == stopped.summary["time"]
    stopped.fields.close()

    assert Simulation(folder / "case.toml").run(folder, resume=True, quiet=True)["status"] == "finished"
    run = open_run(folder, extra=["vorticity"])
    first_format = stopped.summary["format"] == 1
    assert (
        ("without eddy statistics" in caplog.text) == ("eddy_kinetic_energy" not in run.mean) == first_format
    )
    assert run.fields.vorticity[-1].std() > 0 and run.budget.time[-1] == run.summary["time"]
    for key, values in expected.items():
        dataset, variable = key.split(".")
        found = getattr(run, dataset)[variable]
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-8 * np.abs(values).max(), err_msg=key)


@pytest.mark.parametrize("part", [name for name in PROGRAM if name.startswith("use_")])
def test_a_program_with_every_public_name_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qgfem.parallel.stopping.listen", dict)  # the command would keep pytest's Ctrl-C
    PROGRAM[part]()
