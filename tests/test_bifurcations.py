"""Continuation, against the classic double gyre and against reactions whose bifurcations are known."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
import ufl
from support import changed, last_state, summary

from qgfem import Case, load_case, open_run, steady_state
from qgfem.cli import main
from qgfem.experiments.steady.search import Search
from qgfem.parallel import stopping

GYRE = load_case("bifurcations")


@pytest.fixture(scope="module")
def pitchfork(tmp_path_factory):
    return steady_state(GYRE, tmp_path_factory.mktemp("gyre"), follow={"physics.Re": (28, 36)}, quiet=True)


@pytest.fixture
def no_pictures(monkeypatch):
    for name in ("state", "modes", "diagram"):
        monkeypatch.setattr(f"qgfem.plotting.steady.{name}", lambda *_: None)


def last_of(run, branch):
    return run.branches.isel(point=np.flatnonzero(run.branches.branch == branch)[-1])


# The double gyre's numbers are from a global Legendre-Galerkin method, converged to 0.1%.


def test_the_double_gyre_loses_its_symmetry(pitchfork):
    table = pd.read_csv(pitchfork.path / "bifurcations.csv")
    assert table.kind.tolist() == ["pitchfork"] and table.value[0] == pytest.approx(28.99, rel=1e-3)
    stem, one, other = (last_of(pitchfork, k) for k in (1, 2, 3))
    assert [(x.value, x.unstable) for x in (stem, one, other)] == [(36, 1), (36, 0), (36, 0)]
    assert abs(one.psi.values + other.psi.values[:, ::-1]).max() < 1e-6 < abs(one.psi - stem.psi).max()


def test_the_diagram_has_the_unstable_part_dashed(pitchfork, figures):
    assert main(["plot", str(pitchfork.path), "bifurcations"]) == 0
    (dashed,) = [line for line in figures[0].axes[0].lines if line.get_linestyle() == "--"]
    assert np.asarray(dashed.get_xdata())[[0, -1]] == pytest.approx([28.99, 36], rel=1e-3)


def test_the_asymmetric_gyre_starts_to_oscillate(pitchfork, tmp_path, no_pictures):
    case, start = changed(GYRE, physics_Re=40, domain_nx=8, domain_ny=12), last_of(pitchfork, 2)
    run = steady_state(case, tmp_path / "40", modes=1, start=start, quiet=True)
    assert run.modes.growth_rate.item() == pytest.approx(-2.93, abs=0.01)
    assert run.modes.frequency.item() == pytest.approx(7.04, abs=0.01)
    found = steady_state(GYRE, tmp_path / "on", follow={"physics.Re": (40, 56)}, start=run.fields, quiet=True)
    hopf = found.bifurcations
    assert hopf.kind.values.tolist() == ["hopf"] and last_of(found, 1).unstable == 2
    assert hopf.value.item() == pytest.approx(53.68, rel=1e-3)
    assert hopf.frequency.item() == pytest.approx(75.05, rel=3e-3)


def test_a_run_stays_on_an_unstable_state_or_leaves_at_the_modes_rate(pitchfork, tmp_path, no_pictures):
    case = changed(GYRE, physics_Re=36, time_end=0.1)
    run = steady_state(case, tmp_path, modes=1, start=last_of(pitchfork, 1), quiet=True)
    state, mode = run.fields.isel(time=0), run.modes.sel(mode=1)
    stayed = last_state(changed(case, initial_run=run.path)).to_xarray().psi
    left = last_state(case, start=state.q + 1e-5 * mode.q.real).to_xarray().psi
    assert abs(stayed - state.psi).max() < 1e-9
    assert np.log(abs(left - stayed).max().item() / 1e-5) / 0.1 == pytest.approx(
        mode.growth_rate.item(), rel=1e-3
    )
    assert mode.growth_rate > 1


def reacting(reaction, span, folder, height=0.8, **options):
    """∂f/∂t = Δf + reaction(a, f), where f is q less its value at rest."""
    case = Case(
        physics={"Ro": 1, "Re": 1, "Fr": [], "delta": [1.0]},
        domain={"x": [0, 1], "y": [0, height], "nx": 2, "ny": 2},
        space={"discretization": "se6"},
        time={"end": 1},
    )
    terms = {
        "advection": lambda layer: None,
        "reaction": lambda layer: reaction(layer.parameter("a"), layer.q - layer.rest) * layer.v * layer.dx,
    }
    return steady_state(case, folder, follow={"a": span}, terms=terms, quiet=True, **options)


def test_a_branch_passes_bratus_fold(tmp_path, no_pictures):
    run = reacting(lambda a, f: a * ufl.exp(f), (6, 7), tmp_path, height=1)
    assert run.bifurcations.kind.values.tolist() == ["fold"]
    assert run.bifurcations.value.item() == pytest.approx(6.808124, rel=1e-5)
    assert (last_of(run, 1).value, last_of(run, 1).unstable) == (6, 1)


FIRST = np.pi**2 * (1 + 1 / 0.8**2)  # of the Laplacian's eigenvalues


def test_branches_that_cross_are_no_pitchfork(tmp_path, no_pictures):
    run = reacting(lambda a, f: a * f - 20 * f**2, (22, 28), tmp_path)
    assert run.bifurcations.kind.values.tolist() == ["transcritical"]
    assert run.bifurcations.value.item() == pytest.approx(FIRST, rel=1e-4)
    assert {(last_of(run, k).value.item(), last_of(run, k).unstable.item()) for k in (2, 3)} == {
        (22, 1),
        (28, 0),
    }


def test_a_pitchfork_is_found_from_its_side(tmp_path, no_pictures):
    def reaction(a, f):
        return a * f - 20 * f**3

    there = reacting(reaction, (22, 28), tmp_path / "there")
    back = reacting(reaction, (28, 22), tmp_path / "back", start=last_of(there, 2))
    for run in (there, back):
        assert run.bifurcations.kind.values.tolist() == ["pitchfork"]
        assert run.bifurcations.value.item() == pytest.approx(FIRST, rel=1e-4)
    ends = {(last_of(back, k).value.item(), last_of(back, k).unstable.item()) for k in (1, 2, 3)}
    assert ends == {(28, 0), (22, 0), (28, 1)}


def test_a_signal_keeps_what_was_found(tmp_path, monkeypatch, capsys):
    def keep(self, *arguments, keep=Search._keep):
        keep(self, *arguments)
        if len(self._rows) == 2:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(Search, "_keep", keep)
    monkeypatch.setattr(stopping, "received", [])
    assert main(["steady", "bifurcations", "--follow", "physics.Re=16:60", "--out", str(tmp_path)]) == 143
    assert capsys.readouterr().err == f"qgfem: stopped by SIGTERM; what was found is in {tmp_path}\n"
    assert (summary(tmp_path)["status"], summary(tmp_path)["stopped_by"]) == ("stopped", "SIGTERM")
    assert open_run(tmp_path).branches.sizes["point"] == 2 and (tmp_path / "bifurcations.png").exists()
