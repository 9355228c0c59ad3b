"""What earlier releases stored, and what was written against them, keep working."""

import re
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import DATA

from qgfem import Simulation, load_case, open_run

RELEASED = DATA / "released"
PROGRAMS = {path.stem: runpy.run_path(str(path)) for path in sorted(RELEASED.glob("program*.py"))}
USER = runpy.run_path(str(RELEASED / "additions_0_2.py"))
ADDITIONS = USER["ADDITIONS"]
CHANNEL = runpy.run_path(str(RELEASED / "additions_0_3.py"))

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
    assert_as_stored(run, expected)


def assert_as_stored(run, expected):
    """Some terms of a budget are only rounding errors, so each is measured against the budget's largest."""
    for key, values in expected.items():
        dataset, variable = key.split(".")
        budget = re.match(r"budget\.(cumulative_)?(energy|enstrophy_\d)_", key)
        peers = [expected[name] for name in expected if name.startswith(budget[0])] if budget else values
        found = getattr(run, dataset)[variable]
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-8 * np.abs(peers).max(), err_msg=key)


@pytest.mark.parametrize("name", ["channel", "box", "island"])
def test_a_stopped_run_of_format_3_opens_and_resumes_as_it_did(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    expected = dict(np.load(RELEASED / f"{name}-resumed.npz"))
    stopped = open_run(folder)
    assert [stopped.summary[key] for key in ("format", "status", "steps")] == [3, "stopped", 10]
    assert stopped.summary["ranks_used"] == (3 if name == "island" else 1)
    np.testing.assert_array_equal(stopped.fields.psi[:2], expected["fields.psi"][:2])
    np.testing.assert_array_equal(stopped.cell_area, expected["fields.cell_area"])
    stopped.fields.close()

    case = load_case(folder / "case.toml", {"wind.file": str(folder / "wind.nc")} if name == "island" else {})
    simulation = Simulation(case, **CHANNEL["channel"]() if name == "channel" else {})
    assert simulation.run(folder, resume=True, quiet=True)["status"] == "finished"
    if name == "channel":
        for key, value in CHANNEL["LAST"].items():
            np.testing.assert_array_equal(simulation.parameters[key], value)
    assert_as_stored(open_run(folder), expected)


def test_a_stopped_run_refuses_another_wind(tmp_path):
    folder = shutil.copytree(RELEASED / "island", tmp_path / "island")
    wind = xr.load_dataset(folder / "wind.nc", decode_times=False)
    wind.taux[-1] *= 2
    wind.to_netcdf(folder / "wind.nc")
    case = load_case(folder / "case.toml", {"wind.file": str(folder / "wind.nc")})
    with pytest.raises(ValueError, match=r"cannot resume: the content of wind\.file"):
        Simulation(case).run(folder, resume=True, quiet=True)


def test_a_steady_state_opens_with_its_modes_and_its_branch():
    run = open_run(RELEASED / "steady")
    for name in ("modes", "branches", "bifurcations"):
        table = pd.read_csv(RELEASED / "steady" / f"{name}.csv")
        for column in table.select_dtypes("number"):
            np.testing.assert_allclose(getattr(run, name)[column], table[column], rtol=1e-12, err_msg=column)
    assert list(run.bifurcations.kind) == ["hopf"] and run.bifurcations.frequency[0] > 0
    np.testing.assert_array_equal(run.branches.psi[0], run.fields.psi[0])
    np.testing.assert_allclose(run.branches.psi.max(["layer", "y", "x"]), run.branches.psi_max)
    assert run.modes.psi.dims == ("mode", "layer", "y", "x") and np.abs(run.modes.psi.imag).max() > 0.1
    np.testing.assert_allclose(np.abs(run.modes.psi).max(["layer", "y", "x"]), 1)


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
