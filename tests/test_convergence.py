"""Orders of accuracy, and the paper's manufactured solution."""

import csv

import numpy as np
import pytest
from support import DEMOS, changed, difference, final, rates, small_case, triangulation

from qgfem import Simulation, cli, load_case
from qgfem.errors import InputError
from qgfem.experiments.convergence import errors_of

ORDERS = {"fv": 2, "cg1": 2, "cg2": 3, "cg3": 4}
WAVES = load_case(DEMOS / "waves.toml", {"time.end": 0.002})


def psi_errors(case):
    row = errors_of(Simulation(case))
    return [row["error_psi_1"], row["error_psi_2"]]


@pytest.mark.parametrize("kind", ["none", "linear", "nonlinear"])
@pytest.mark.parametrize("discretization", ORDERS)
def test_order_in_space(discretization, kind):
    case = changed(WAVES, space_discretization=discretization, filter_kind=kind)
    sizes = (16, 32) if ORDERS[discretization] == 2 else (8, 16)
    order = ORDERS[discretization]
    if kind == "nonlinear" and order > 2:
        # The indicator's maximum is of second order, and its error leads the elements' own from nx = 16.
        sizes, order = (16, 24), 2
    errors = [psi_errors(changed(case, domain_nx=nx)) for nx in sizes]
    np.testing.assert_allclose(rates(errors) / np.log2(sizes[1] / sizes[0]), order, atol=0.25)


@pytest.mark.parametrize("discretization", ["cg1", "cg2", "cg3"])
def test_order_on_an_unstructured_triangulation(discretization, tmp_path):
    case = changed(
        WAVES, space_discretization=discretization, filter_kind="linear", time_dt=1e-4, time_end=5e-4
    )
    paths = [triangulation(tmp_path, n, (0, 1), (-0.5, 1)) for n in (8, 16)]
    errors = [psi_errors(changed(case, domain_mesh=path)) for path in paths]
    np.testing.assert_allclose(rates(errors), ORDERS[discretization], atol=0.25)


@pytest.mark.parametrize(
    "changes", [{"filter_kind": "deconvolution"}, {"filter_kind": "linear", "filter_alpha": "h"}]
)
def test_an_exact_solution_holds_for_filters_that_need_a_source(changes, tmp_path):
    case = changed(WAVES, space_discretization="cg1", **changes)
    errors = [
        psi_errors(changed(case, domain_mesh=triangulation(tmp_path, n, (0, 1), (-0.5, 1)))) for n in (12, 24)
    ]
    np.testing.assert_allclose(rates(errors), 2, atol=0.25)


@pytest.mark.parametrize(("scheme", "order"), [("segregated", 1), ("coupled", 3)])
def test_order_in_time_against_a_solution_that_cg2_holds_exactly(scheme, order):
    bubble = "x*(1 - x)*(y + 0.5)*(1 - y)"
    case = changed(
        WAVES,
        exact_psi=[f"(1 + sin(9*t))*{bubble}", f"cos(7*t)*{bubble}"],
        space_discretization="cg2",
        filter_kind="linear",
        domain_nx=4,
        time_scheme=scheme,
        time_dt=4e-3,
        time_end=0.2,
    )
    errors = [psi_errors(changed(case, time_dt=dt)) for dt in (4e-3, 2e-3, 1e-3)]
    np.testing.assert_allclose(rates(errors), order, atol=0.15)


@pytest.mark.parametrize(("discretization", "kind"), [("fv", "none"), ("fv", "nonlinear"), ("cg1", "linear")])
def test_both_schemes_tend_to_one_flow_at_their_orders(discretization, kind):
    case = small_case(space_discretization=discretization, filter_kind=kind, forcing_F=["cos(40*t)*y", 0])
    limit = final(changed(case, time_scheme="coupled", time_dt=1e-4))
    for scheme, order in (("segregated", 1), ("coupled", 3)):
        errors = [
            difference(final(changed(case, time_scheme=scheme, time_dt=dt)), limit) for dt in (2e-3, 1e-3)
        ]
        np.testing.assert_allclose(rates(errors), order, atol=0.2)


STEPS = {(1, 10): (0.05, 400), (1, 100): (0.1, 1000), (1, 1000): (0.2, 5000), (0.1, 1): (0.01, 500)}
STEPS |= {(0.01, 1): (0.005, 1000), (0.001, 1): (0.0005, 4000)}


@pytest.mark.parametrize(("Ro", "Re"), STEPS)
def test_manufactured_gives_an_independent_implementations_errors(Ro, Re):
    table = np.loadtxt(DEMOS / "steady_errors.csv", delimiter=",", skiprows=1)
    (expected,) = table[(table[:, :3] == (Ro, Re, 32)).all(axis=1), 3:]
    dt, steps = STEPS[Ro, Re]
    row = errors_of(
        Simulation(
            changed(load_case("manufactured"), physics_Ro=Ro, physics_Re=Re, time_dt=dt, time_end=dt * steps)
        )
    )
    np.testing.assert_allclose(
        [row[f"error_{name}_{k}"] for name in ("psi", "q") for k in (1, 2)], expected, rtol=0.005
    )


def test_the_summary_reports_errors_and_cg2_has_none_on_manufactured(tmp_path, no_picture):
    case = changed(load_case("manufactured"), space_discretization="cg2", domain_nx=4, time_end=0.5)
    errors = Simulation(case).run(tmp_path, quiet=True)["errors"]
    assert np.shape([errors["psi"], errors["q"]]) == (2, 2)
    assert np.max([errors["psi"], errors["q"]]) < 1e-8


@pytest.mark.parametrize("psi", ["x*y", "sin(pi*x)*sin(pi*(y + 0.5)/1.5) + t", "sin(8*pi*x)"])
def test_an_exact_psi_that_leaves_the_wall_is_refused(psi):
    with pytest.raises(InputError, match=r"exact\.psi: layer 2 reaches"):
        final(changed(WAVES, exact_psi=["0", psi]))


def test_the_convergence_command_prints_and_writes_rates(tmp_path, capsys):
    assert (
        cli.main(["convergence", "manufactured", "--nx", "16", "--levels", "2", "--out", str(tmp_path)]) == 0
    )
    assert "1.987e-03  2.00" in capsys.readouterr().out
    coarse, fine = csv.DictReader((tmp_path / "convergence-mesh.csv").read_text().splitlines())
    assert (float(coarse["h"]), float(fine["h"])) == pytest.approx((1 / 16, 1 / 32))
    assert float(fine["rate_q_2"]) == pytest.approx(2, abs=0.02)
    assert (tmp_path / "convergence-mesh.png").read_bytes().startswith(b"\x89PNG")
    assert cli.main(["convergence", "case1"]) == 2
    assert "exact.psi" in capsys.readouterr().err
