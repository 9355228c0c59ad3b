"""What earlier releases stored, and what was written against them, keep working."""

import runpy
import shutil

import numpy as np
import pytest
from support import DATA

from qgfem import Simulation, open_run

RELEASED = DATA / "released"
PROGRAMS = {name: runpy.run_path(str(RELEASED / f"{name}.py")) for name in ("program", "program_0_2")}
USER = runpy.run_path(str(RELEASED / "additions_0_2.py"))
ADDITIONS = USER["ADDITIONS"]

pytestmark = pytest.mark.usefixtures("no_picture")


@pytest.mark.parametrize("name", ["fv", "mesh", "si", "walls", *ADDITIONS])
def test_a_stopped_run_opens_and_resumes_as_it_did(name, tmp_path, caplog):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    expected = np.load(RELEASED / f"{name}-resumed.npz")
    stopped = open_run(folder)
    assert (stopped.summary["status"], stopped.summary["steps"]) == ("stopped", 10)
    np.testing.assert_array_equal(stopped.fields.psi[:2], expected["fields.psi"][:2])
    assert stopped.mean.average_to == stopped.summary["time"]
    stopped.fields.close()

    additions, held = ADDITIONS[name]() if name in ADDITIONS else ({}, {})
    summary = Simulation(folder / "case.toml", **additions).run(folder, resume=True, quiet=True)
    assert summary["status"] == "finished"
    if additions:  # the user's own objects get back what they held at the stop
        rate, shape = float(held["rate"].value), held["shape"].x.array.copy()
        USER["change"](held)
        assert rate == held["rate"].value
        np.testing.assert_allclose(shape, held["shape"].x.array, rtol=1e-12)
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


def doubled(function):
    return lambda *arguments: None if (form := function(*arguments)) is None else 2 * form


@pytest.mark.parametrize(
    ("name", "kind", "key", "words"),
    [
        ("terms-fv", "terms", "sponge", "the term 'sponge' has another form"),
        ("terms-fv", "terms", "slopes", "the term 'slopes' has another form"),
        ("terms-fv", "terms", "shear", "the term 'shear' has another form"),
        ("terms-fv", "indicator", None, "the indicator has another form"),
        ("terms-se", "terms", "tide", "the term 'tide' has another form"),
        ("terms-se", "terms", "friction", "the term 'friction' has another form"),
        ("terms-se", "statistics", "anomaly", "the statistic 'anomaly' has another form"),
        ("terms-se", "sources", "breeze", "the source 'breeze' is missing"),
    ],
)
def test_a_stopped_run_refuses_other_additions(name, kind, key, words, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    additions, _ = ADDITIONS[name]()
    if kind == "indicator":
        additions[kind] = lambda q, grad_q, residual: abs(grad_q[0])
    elif kind == "sources":
        del additions[kind][key]
    else:
        additions[kind][key] = doubled(additions[kind][key])
    with pytest.raises(ValueError, match=f"cannot resume: {words};"):
        Simulation(folder / "case.toml", **additions).run(folder, resume=True, quiet=True)
    for file in ("checkpoint.npz", "fields.nc"):
        assert (folder / file).read_bytes() == (RELEASED / name / file).read_bytes()


@pytest.mark.parametrize(
    ("program", "part"),
    [(program, name) for program, names in PROGRAMS.items() for name in names if name.startswith("use_")],
)
def test_a_program_with_every_public_name_runs(program, part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qgfem.parallel.stopping.listen", dict)  # the command would keep pytest's Ctrl-C
    PROGRAMS[program][part]()
