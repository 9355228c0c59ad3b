"""`qgfem compare`, on folders whose means are formulas, so that each error is known by hand."""

import numpy as np
import pandas as pd
import pytest
from support import changed
from test_output import l_shape, points, rectangle
from test_plot import assert_letters_are_clear

from qgfem import compare, load_case
from qgfem.analysis import climate
from qgfem.cli import main
from qgfem.errors import InputError
from qgfem.output import Grid, RunFolder
from qgfem.output.netcdf import Schema

CASE = load_case("case2")


def gyres(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def even(x, y):
    """As large as `gyres`, and orthogonal to it."""
    return np.sin(np.pi * x) * np.cos(np.pi * y / 2)


def triangles(n):
    x, y = points(rectangle(n, 2 * n, cell_centred=False))
    corners = np.arange(len(x)).reshape(2 * n + 1, n + 1)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([corners + np.array(cell) for cell in ([0, 1, n + 2], [0, n + 2, n + 1])])
    return Grid(x, y, faces, (0, 1, -1, 1), False)


GRIDS = {"cells": rectangle(40, 60), "nodes": rectangle(24, 64, cell_centred=False), "mesh": triangles(48)}


def written(path, grid=GRIDS["cells"], wrong=0.0, case=CASE, window=(20, 100), pace=1e-3, ranks=1):
    """The top ψ is `wrong` by a part that is even, and the bottom q by twice as much that is odd."""
    x, y = points(grid)
    psi, q = np.array([gyres(x, y) + wrong * even(x, y), 3 * gyres(x, y)]), np.array([y, (1 + 2 * wrong) * y])
    folder = RunFolder(path)
    folder.create(case.to_toml(), Schema(grid, "a", 2, None), overwrite=False)
    folder.write_means({"q": q, "q_filtered": np.array([y, y]), "psi": psi}, *window)
    for time in (0.0, 20.0, 30.0, 100.0):
        row = dict.fromkeys(["enstrophy_1", "kinetic_energy_1", "kinetic_energy_2", "energy"], time)
        folder.append_diagnostics({"time": time, "enstrophy_2": -time} | row)
    means = {"enstrophy": [1, 2], "kinetic_energy": [3, 4]}
    folder.write_summary(
        {"time": window[1], "steps": 5000, "seconds_per_step": pace, "ranks_used": ranks, "means": means}
    )
    folder.close()
    return path


@pytest.mark.parametrize(("own", "theirs"), [("cells", "nodes"), ("mesh", "cells"), ("nodes", "mesh")])
def test_errors_are_relative_l2_between_any_two_meshes(tmp_path, own, theirs):
    run, reference = written(tmp_path / "a", GRIDS[own], 0.1), written(tmp_path / "b", GRIDS[theirs])
    errors = compare(run, reference).loc["a"].filter(like="error").tolist()
    assert errors == pytest.approx([0.1, 0, 0, 0.2, 0, 0], abs=1.5e-3)


def test_the_odd_part_drops_what_is_even(tmp_path):
    table = compare(written(tmp_path / "a", wrong=0.1), written(tmp_path / "b"), odd=True)
    assert table.loc["a", ["error_psi_1", "error_q_2"]].tolist() == pytest.approx([0, 0.2], abs=1e-12)


def test_statistics_and_cost_are_of_each_window_and_a_shorter_one_is_pointed_out(tmp_path, caplog):
    reference = written(tmp_path / "b", pace=0.01, ranks=3)
    table = compare([written(tmp_path / "whole"), written(tmp_path / "short", window=(20, 50))], reference)
    names = ["enstrophy_2", "enstrophy_2_min", "enstrophy_2_max", "kinetic_energy_1", "energy", "seconds"]
    assert table.loc["whole", [*names, "speed_up"]].tolist() == pytest.approx([2, -100, -20, 3, 50, 5, 30])
    assert table.loc["short", [*names, "speed_up"]].tolist() == pytest.approx([2, -30, -20, 3, 25, 5, 15])
    assert caplog.messages == [
        "The means of short cover a shorter window, so they are noisier: t = 20 to 50, "
        "against the reference's 20 to 100."
    ]


def test_the_command_prints_the_table_and_draws_each_row_on_one_scale(tmp_path, capsys, figures):
    runs = [written(tmp_path / name, wrong=wrong) for name, wrong in [("=$a^$", 0.25), ("reference", 1)]]
    words = [*runs, "--reference", written(tmp_path / "b"), "--out", tmp_path / "out"]
    assert main(["compare", *map(str, words)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["error_psi_1", "25.00%", "100.00%"] in lines
    table = pd.read_csv(tmp_path / "out/comparison.csv", index_col="run")
    assert table.error_q_2[["./=$a^$", "./reference"]].tolist() == pytest.approx([0.5, 2])
    assert_letters_are_clear(figures[0])
    rows = np.reshape(figures[0].axes, (4, 4))[:, :3]  # the fourth is the colour bar
    for row in rows:
        ((low, high),) = {axes.collections[0].get_clim() for axes in row}
        assert low == -high
    assert [axes.get_title() for axes in rows[0]] == ["reference\n", "./=$a^$\n25.0%", "./reference\n100.0%"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"case": changed(CASE, physics_Re=400)}, "physics.Re is 400.0 and not 450.0"),
        ({"case": changed(CASE, physics_orientation="physical")}, "physics.orientation"),
        ({"case": changed(CASE, forcing_F=["y", 0])}, "forcing.F"),
        ({"case": load_case("north-atlantic")}, "only one of them is in SI units"),
        ({"grid": rectangle(bounds=(0, 1.01, -1, 1))}, "basin"),
        ({"grid": l_shape()}, "basin"),
    ],
)
def test_another_ocean_is_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(ValueError, match=f"other physics.*{cause}"):
        compare(written(tmp_path / "a", **options), written(tmp_path / "b"), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_run_without_means_and_an_unknown_reference_are_refused(tmp_path):
    run = written(tmp_path / "a")
    with pytest.raises(ValueError, match="no reference case3"):
        compare(run, "case3")
    (run / "mean.nc").unlink()
    with pytest.raises(ValueError, match="has no means"):
        compare(run, written(tmp_path / "b"))


def test_the_dns_ships_in_under_five_megabytes():
    sizes = {path.name: path.stat().st_size for path in climate.DNS.iterdir()}
    assert sorted(sizes) == ["case1.nc", "case2-long.nc", "case2.nc"]
    assert sum(sizes.values()) < 5e6


@pytest.mark.parametrize(("name", "papers"), [("case1", [0.05094, 0.0264]), ("case2", [0.1732, 0.02826])])
def test_the_dns_is_the_papers_whole_case(name, papers):
    dns = climate.of_reference(name)
    assert dns.mean["psi"].shape == (2, 512, 256)
    assert (dns.window, dns.case.filter.kind, dns.case.time.scheme) == ((20, 100), "none", "coupled")
    assert dns.case.physics == load_case(name).physics
    # The paper's enstrophies are 0.05 × ∫q², and its step's error in time is worth a few per cent.
    np.testing.assert_allclose(0.05 * np.array(dns.summary["means"]["enstrophy"]), papers, rtol=0.07)
    first, second = (half["psi"].values for half in dns.halves)
    np.testing.assert_allclose((first + second) / 2, dns.mean["psi"], atol=1e-3)
    # The true mean is steady and odd in y, so the halves agree best in their odd parts.
    noise = (first[0] - second[0]) / np.linalg.norm(dns.mean["psi"][0])
    assert 0.001 < np.linalg.norm(noise - noise[::-1]) / 2 < min(0.2, np.linalg.norm(noise) / 2)


def test_only_a_dns_is_called_one():
    assert [climate.of_reference(name).name for name in ("case2", "case2-long")] == [
        "case2 DNS",
        "case2-long",
    ]


def test_a_forcing_is_judged_by_its_values(tmp_path):
    reference = written(tmp_path / "reference")
    for k, keys in enumerate(
        [{"forcing_F": ["2*sin(pi*y/2)*cos(pi*y/2)", "0*x"]}, {"forcing_tau": ["cos(pi*y)/pi", 0]}]
    ):
        assert (
            compare(written(tmp_path / f"{k}", case=changed(CASE, **keys)), reference).error_psi_1.iloc[1]
            == 0
        )
    with pytest.raises(InputError, match=r"forcing\.F is"):
        compare(written(tmp_path / "other", case=changed(CASE, forcing_F=["1.001*sin(pi*y)", 0])), reference)


def test_the_reference_sets_the_colour_scale(tmp_path, figures):
    compare(written(tmp_path / "a", wrong=5), written(tmp_path / "b"), out=tmp_path / "out")
    assert [axes.collections[0].levels[-1] for axes in figures[0].axes[:2]] == pytest.approx(
        [1.02] * 2, rel=0.01
    )


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_column_with_no_values_is_printed_blank(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("qgfem.plotting.comparison.gallery", lambda *arguments: None)
    run = str(written(tmp_path / "a", window=(40, 90)))  # which holds no row of diagnostics
    assert main(["compare", run, "--reference", run, "--out", str(tmp_path / "out")]) == 0
    assert ["energy"] in [line.split() for line in capsys.readouterr().out.splitlines()]
