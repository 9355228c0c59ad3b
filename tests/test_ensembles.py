"""Ensembles and sweeps, and the forcing that a coarse model lacks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import (
    changed,
    execute,
    final,
    last_fields,
    last_state,
    rates,
    recorded,
    saved,
    script,
    small_case,
)

from qgfem import Ensemble, compare, subgrid_forcing
from qgfem.cli import main
from qgfem.errors import InputError

pytestmark = pytest.mark.usefixtures("no_picture")

CASE = small_case(time_end=4e-3)


def test_noise_has_its_size_and_follows_its_seed():
    still = changed(CASE, initial_psi=None, forcing=None, domain_nx=32, time_dt=1e-9, time_end=1e-9)
    a, same, b = (
        final(changed(still, initial_noise=0.01, initial_seed=s))["q"] - final(still)["q"] for s in (1, 1, 2)
    )
    assert (a == same).all() and abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.1
    assert a.std() == pytest.approx(0.01 * 0.884, rel=0.05)  # the largest |y| of a cell


def test_members_do_not_depend_on_the_launch_and_one_that_blows_up_leaves_the_rest(tmp_path):
    words = [
        "run",
        str(saved(CASE, tmp_path)),
        "--members",
        "3",
        "--vary",
        "physics.sigma=0.02,1e9",
        "--ranks",
        "2",
    ]
    text = f"from qgfem.cli import main\nsys.exit(main({[*words, '--out', str(tmp_path / 'two')]}))"
    done = execute(script(text, tmp_path, 2), 3)
    assert "6 runs on 2 ranks" in done.stdout and done.stderr.count("failed, and the others go on") == 3
    table = pd.read_csv(tmp_path / "two" / "ensemble.csv", index_col="run")
    assert table.status.tolist() == ["finished"] * 3 + ["failed"] * 3 and table.seed.tolist() == [1, 2, 3] * 2
    alone = recorded(changed(CASE, initial_noise=1e-3, initial_seed=2), tmp_path / "alone")
    xr.testing.assert_identical(last_fields(tmp_path / "two" / table.index[1]), last_fields(alone.path))

    scores = compare(tmp_path / "two", alone.path)
    each = compare([tmp_path / "two" / name for name in table.index[:3]], alone.path).error_q_1[1:]
    assert scores.index[1:].tolist() == ["two physics.sigma=0.02", "two physics.sigma=0.02 standard error"]
    assert scores.error_q_1[1:].tolist() == pytest.approx([each.mean(), np.std(each, ddof=1) / 3**0.5])


def test_an_ensemble_stops_and_resumes_as_one(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("qgfem.parallel.stopping.listen", dict)  # the command would keep pytest's Ctrl-C
    ensemble = Ensemble(CASE, members=2, vary={"filter.kind": ["none", "linear"]})
    whole = ensemble.run(tmp_path / "whole", quiet=True)
    Ensemble(changed(CASE, time_end=2e-3), members=2, vary={"filter.kind": ["none", "linear"]}).run(
        tmp_path / "parts"
    )
    with pytest.raises(InputError, match="already holds a run"):
        ensemble.run(tmp_path / "parts")
    stopped = ensemble.run(tmp_path / "parts", resume=True, max_wall_time=0)
    assert set(stopped.status) == {"waiting"} and stopped.attrs["stopped_by"] == "wall time"
    assert main(["run", str(tmp_path / "parts" / "case.toml"), "--resume"]) == 0
    assert "4 of 4 runs finished" in capsys.readouterr().out
    for name in whole.index:
        xr.testing.assert_identical(*(last_fields(tmp_path / folder / name) for folder in ("parts", "whole")))
    assert set(ensemble.run(tmp_path / "parts", overwrite=True, max_wall_time=0).time) == {0}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"members": 0}, "members: give a whole number"),
        ({"vary": {"domain.nx": 8}}, "give a list for each key"),
        ({"vary": {"domain.nx": [8, 8]}}, "one twice"),
        ({"vary": {"domain.nx": [8, -1]}}, "domain.nx: -1"),
    ],
)
def test_a_bad_ensemble_is_refused_before_any_run(options, cause):
    with pytest.raises(InputError, match=cause):
        Ensemble(CASE, **options)


@pytest.mark.parametrize(
    ("fine", "coarse"),
    [(("fv", 24), ("fv", 9, "nonlinear")), (("se4", 6), ("cg1", 8, "none"))],
)
def test_subgrid_forcing_makes_a_coarse_step_follow_the_fine_one(fine, coarse, tmp_path):
    base = changed(CASE, time_scheme="coupled", time_dt=1e-3, time_end=2e-3, output_fields_every=1e-3)
    recorded(changed(base, space_discretization=fine[0], domain_nx=fine[1], time_dt=2.5e-4), tmp_path)
    case = changed(base, space_discretization=coarse[0], domain_nx=coarse[1], filter_kind=coarse[2])
    data = subgrid_forcing(tmp_path, case)
    start, errors = data.isel(time=0), {}
    for name, sources in {"with": {"subgrid": lambda fields: start.forcing.values}, "without": {}}.items():
        steps = (
            last_state(changed(case, time_dt=dt, time_end=dt), start=start, sources=sources)
            for dt in (2e-3, 1e-3)
        )
        errors[name] = [abs(state.to_xarray().q - data.q.sel(time=state.time)).max() for state in steps]
    assert rates(errors["with"])[0] == pytest.approx(2, abs=0.1)
    assert rates(errors["without"])[0] == pytest.approx(1, abs=0.1)


def test_coarse_graining_of_cell_values_takes_their_means(tmp_path):
    fine = recorded(changed(CASE, domain_nx=18, domain_ny=42), tmp_path).fields.q.isel(time=-1)
    coarse = subgrid_forcing(tmp_path, CASE, times=4e-3).q
    np.testing.assert_allclose(coarse[0], fine.coarsen(x=2, y=3).mean(), atol=1e-13)
    with pytest.raises(InputError, match=r"physics\.Re is"):
        subgrid_forcing(tmp_path, changed(CASE, physics_Re=9))
