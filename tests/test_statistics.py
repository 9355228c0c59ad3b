"""Stored and derived fields, points, eddy statistics, budgets and spectra."""

import shutil

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import DATA, changed, recorded, small_case, with_islands

from qgfem import Case, Simulation, open_run
from qgfem.cli import main
from qgfem.errors import InputError
from qgfem.forms import Statistic

pytestmark = pytest.mark.usefixtures("no_picture")

DERIVED = ["u", "v", "vorticity", "interface"]
L, KX, KY = 1e6, np.pi / 1.2e6, 2 * np.pi / 1.6e6


def coupled(**changes):
    keys = {"time_scheme": "coupled", "time_dt": 5e-4, "time_end": 0.01, "output_diagnostics_every": 5e-4}
    return small_case(**keys | changes)


@pytest.mark.parametrize(("discretization", "nx", "error"), [("fv", 64, 5e-3), ("se4", 8, 2e-3)])
def test_fields_and_points_have_their_exact_values_and_units(discretization, nx, error, tmp_path):
    case = Case(
        ocean={"depths": [900, 3100], "reduced_gravity": 0.02, "f0": 1e-4, "beta": 2e-11, "viscosity": 100},
        domain={"x": [0, 1.2 * L], "y": [0, 1.6 * L], "nx": nx},
        initial={"psi": [f"{size}*sin({KX}*x)*sin({KY}*y)" for size in (3e4, 1e4)]},
        space={"discretization": discretization},
        closure={"kind": "leith"},
        time={"end": 60},
        output={"extra": [*DERIVED, "viscosity"], "points": [["310 km", "170 km"]], "paraview": False},
    )
    heat = Statistic(lambda layer: layer.psi**2 * layer.dx, units="m6 s-2")
    run = recorded(case, tmp_path, statistics={"heat": heat, "double": lambda layer: 2 * layer.psi})
    for found in (run.fields.isel(time=0, layer=0), run.points.isel(time=0, layer=0)):
        (sx, cx), (sy, cy) = ((np.sin(a), np.cos(a)) for a in (KX * found.x, KY * found.y))
        slope = (KX**2 + KY**2) * 3e4 * np.hypot(KX * cx * sy, KY * sx * cy)
        exact = {
            "u": (-3e4 * KY * sx * cy, "m s-1"),
            "v": (3e4 * KX * cx * sy, "m s-1"),
            "vorticity": (-3e4 * (KX**2 + KY**2) * sx * sy, "s-1"),
            "interface": (-1e-4 / 0.02 * 2e4 * sx * sy, "m"),
            "viscosity": (
                (0.2 * np.sqrt(1.92e12 / case.domain.nx / case.domain.ny) / max(case.space.row.degree, 1))
                ** 3
                * slope,
                "m2 s-1",
            ),
            "double": (6e4 * sx * sy, None),
        }
        for name, (values, units) in exact.items():
            allowed = (10 if name == "viscosity" else 1) * error  # a third derivative
            assert abs(found[name] - values).max() < allowed * abs(values).max(), name
            assert found[name].attrs.get("units") == units
    assert run.diagnostics.heat_2[0] == pytest.approx(1e8 * 1.92e12 / 4, rel=1e-4)
    assert run.summary["means"]["heat"][1] == pytest.approx(float(run.diagnostics.heat_2[-1]))
    units = [
        run.diagnostics.heat_1,
        run.diagnostics.energy,
        run.budget.enstrophy_2_leith,
        run.mean.eddy_flux_x,
        run.budget.cumulative_enstrophy_2_leith,
        run.budget.total_potential_energy,
    ]
    assert [x.units for x in units] == ["m6 s-2", "m4 s-2", "m2 s-3", "m s-2", "m2 s-2", "m4 s-2"]
    assert not list(tmp_path.glob("*.pvd"))


def test_the_stored_indicator_is_the_slope_of_q_over_its_largest(tmp_path):
    fields = recorded(coupled(filter_kind="nonlinear", output_extra="indicator"), tmp_path).fields.isel(
        time=-1
    )
    slope = np.hypot(fields.q.differentiate("x"), fields.q.differentiate("y"))
    ratio = (fields.indicator / slope)[:, 1:-1, 1:-1]
    np.testing.assert_allclose(ratio / ratio.mean(("x", "y")), 1)
    assert fields.indicator.max(("x", "y")).values == pytest.approx([1, 1])


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_derived_fields_are_those_that_a_run_would_have_stored(discretization, tmp_path):
    case = coupled(
        space_discretization=discretization,
        walls_slip=0.1,
        walls_conserve_mass=True,
        physics_topography="x/9",
    )
    stored = recorded(changed(case, output_extra=DERIVED), tmp_path / "stored")
    recorded(case, tmp_path / "bare")
    derived = open_run(tmp_path / "bare", extra=DERIVED)
    for name in DERIVED:
        np.testing.assert_allclose(derived.fields[name], stored.fields[name], atol=1e-9)
        np.testing.assert_allclose(derived.mean[name], stored.mean[name], atol=1e-9)
    np.testing.assert_allclose(
        derived.fields.u[1, [1, 0], 2, 3:], stored.fields.u[1, [1, 0], 2, 3:], atol=1e-9
    )


def test_eddy_statistics_are_those_of_every_steps_fields_and_resume(tmp_path):
    case = coupled(output_fields_every=5e-4, output_extra=["u", "v"], time_average_from=2e-3)
    run = recorded(case, tmp_path / "whole")
    steps = run.fields.sel(time=slice(2.2e-3, None))
    eddy = steps - steps.mean("time")
    expected = {
        "eddy_kinetic_energy": (eddy.u**2 + eddy.v**2) / 2,
        "psi_variance": eddy.psi**2,
        "q_variance": eddy.q**2,
        "eddy_flux_x": eddy.u * eddy.q,
        "eddy_flux_y": eddy.v * eddy.q,
        "v": steps.v,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(run.mean[name], values.mean("time"), rtol=1e-8, err_msg=name)
    recorded(changed(case, time_end=5e-3), tmp_path / "parts")
    with pytest.raises(InputError, match=r"output\.extra was"):
        Simulation(changed(case, output_extra="u")).run(tmp_path / "parts", resume=True)
    Simulation(case).run(tmp_path / "parts", resume=True, quiet=True)
    for name in ("mean.nc", "budget.csv"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


BUDGETS = {
    "fv": {"filter_kind": "nonlinear", "walls_slip": 0.05, "walls_conserve_mass": True},
    "psi": {"filter_kind": "linear", "filter_on": "psi", "closure_kind": "leith"},
    "islands": {
        "space_discretization": "cg2",
        "filter_kind": "linear",
        "walls_slip": "none",
        "walls_conserve_mass": True,
    },
}


@pytest.mark.parametrize("name", BUDGETS)
def test_the_terms_add_up_to_the_change(name, tmp_path):
    case = coupled(**BUDGETS[name], forcing_tau=["y*y", "x"], time_dt=1e-4, output_diagnostics_every=1e-4)
    case = changed(case, domain_mesh=with_islands(tmp_path, 6)) if name == "islands" else case
    sponge = {"sponge": lambda layer: -9 * (layer.q - layer.rest) * layer.v * layer.dx}
    run = recorded(case, tmp_path / "run", terms=sponge, sources={"push": lambda fields: -3 * fields.q})
    assert run.budget.time.values.tolist() == run.diagnostics.time.values.tolist()
    for quantity in ("energy", "enstrophy_1", "enstrophy_2"):
        changes = {n: float(x.integrate("time")) for n, x in run.budget.items() if n.startswith(quantity)}
        change, remainder = (
            np.diff(run.diagnostics[quantity][[0, -1]])[0],
            changes.pop(f"{quantity}_remainder"),
        )
        assert sum(changes.values()) == pytest.approx(change, rel=0.01)
        assert abs(remainder) < 1e-3 * abs(change)
        assert min(abs(changes[f"{quantity}_{term}"]) for term in ("sponge", "push")) > 0.02 * abs(change)
        # The rows miss that the source jumps between steps, and with it the viscous flux on the wall.
        for column in changes.keys() - {f"{quantity}_push"}:
            is_mean = column.endswith(("filter", "walls"))  # over the step before the row
            integral = 1e-4 * run.budget[column][1:].sum() if is_mean else changes[column]
            assert run.budget[f"cumulative_{column}"][-1] == pytest.approx(integral, abs=1e-3 * abs(change))
        np.testing.assert_allclose(run.budget[f"total_{quantity}"], run.diagnostics[quantity], rtol=1e-12)
    assert abs(run.budget.energy_filter).max() > 0.01 * abs(run.budget.energy_sponge).max()


def test_the_integrals_close_between_distant_rows_and_resume(tmp_path):
    """The rows miss the waves and the source, which is random at every step."""
    case = coupled(**BUDGETS["fv"], time_end=0.15, output_diagnostics_every=0.05)

    def flicker(fields):
        return np.random.default_rng(round(fields.time / 5e-4)).normal(0, 10) * fields.psi

    sources = {"flicker": flicker, "push": lambda fields: -fields.q / 5}
    budget = recorded(case, tmp_path / "whole", sources=sources).budget
    assert budget.sizes["time"] == 4
    for quantity in ("energy", "enstrophy_1", "enstrophy_2"):
        *terms, remainder = np.diff([x for n, x in budget.items() if n.startswith(f"cumulative_{quantity}")])
        miss = np.diff(budget[f"total_{quantity}"]) - sum(terms)
        assert (abs(miss) < 5e-3 * np.abs(terms).max(axis=0)).all()
        np.testing.assert_allclose(remainder, miss, atol=1e-13)
    assert abs(budget.energy_flicker.integrate("time") / budget.cumulative_energy_flicker[-1] - 1) > 1

    recorded(changed(case, time_end=0.0635), tmp_path / "parts", sources=sources)  # between two samples
    Simulation(case, sources=dict(reversed(sources.items()))).run(tmp_path / "parts", resume=True, quiet=True)
    parts = open_run(tmp_path / "parts").budget.drop_sel(time=0.0635)
    np.testing.assert_allclose(parts.to_dataarray(), budget.to_dataarray(), rtol=0, atol=1e-11)


def test_a_run_of_an_older_release_keeps_its_columns_and_is_drawn(tmp_path, figures):
    folder = shutil.copytree(DATA / "released" / "walls", tmp_path / "run")
    before = (folder / "budget.csv").read_text()
    Simulation(folder / "case.toml").run(folder, resume=True, quiet=True)
    after = (folder / "budget.csv").read_text()
    assert after.startswith(before) and len(after) > len(before)
    assert main(["plot", str(folder), "budget"]) == 0
    assert "need not close" in figures[-1].texts[0].get_text()


def test_each_rate_is_its_own_terms_and_the_papers_scheme_leaves_a_remainder(tmp_path, figures):
    """For ψ = A sin kx sin ly in each layer, each is a multiple of ∫ψ² = A² × area / 4."""
    wave, K2 = "sin(pi*x/1.2)*sin(2*pi*(y + 0.7)/1.6)", (np.pi / 1.2) ** 2 + (2 * np.pi / 1.6) ** 2
    case = small_case(initial_psi=[wave, f"0.5*{wave}"], forcing_F=[f"3*{wave}", 0], domain_nx=48)
    run = recorded(changed(case, output_diagnostics_every=1e-3), tmp_path)
    first = run.budget.isel(time=0) / (1.2 * 1.6 / 4)
    assert first.energy_wind == pytest.approx(-0.3 * 3, rel=1e-3)
    assert first.energy_friction == pytest.approx(-0.7 * 0.02 * K2 / 4, rel=3e-3)
    assert first.energy_viscosity == pytest.approx(-0.01 / 200 * K2**2 * (0.3 + 0.7 / 4), rel=5e-3)
    assert abs(run.budget.energy_remainder).max() > 1e-3 and not run.budget.energy_filter.any()
    assert main(["plot", str(tmp_path), "budget"]) == main(["plot", str(tmp_path), "spectrum"]) == 0
    start = run.budget.isel(time=0) / (1.2 * 1.6 / 4)
    assert start.total_kinetic_energy == pytest.approx(0.01 * K2 * (0.3 + 0.7 / 4) / 2, rel=3e-3)
    assert start.total_potential_energy == pytest.approx(0.15 * 0.5**2 / 2, rel=3e-3)
    drawn = {line.get_label().partition(":")[0]: line.get_ydata() for line in figures[0].axes[0].lines}
    np.testing.assert_allclose(drawn["dE/dt"], np.diff(run.diagnostics.energy) / 1e-3, rtol=1e-8)
    np.testing.assert_allclose(drawn["sum of terms"] + drawn["remainder"], drawn["dE/dt"], rtol=1e-8)
    np.testing.assert_allclose(drawn["wind"][0], run.budget.energy_wind[:2].mean())
    peak = run.spectra(0).kinetic_energy.sel(layer=1)
    assert peak.max() / peak.sum() == pytest.approx(1) and peak.idxmax() == pytest.approx(
        K2**0.5, abs=np.pi / 2.4
    )
    assert len(figures[1].axes[1].lines) == 2


@pytest.mark.parametrize(("discretization", "nx", "error"), [("se6", 4, 1e-4), ("cg3", 10, 5e-3)])
def test_what_holds_q_on_the_wall_is_viscous_and_advection_conserves(discretization, nx, error, tmp_path):
    """A steady flow that obeys the equations up to the wall, against the integrals of its formulas."""
    shapes = [f"sin({m}*pi*x/1.2)*sin({n}*pi*(y + 0.7)/1.6)" for m, n in ((1, 2), (2, 1), (1, 1))]
    amounts = np.array([[1, 0.3, 0.2], [0.5, -0.4, 0.7]])
    psi = [" + ".join(f"{a}*{shape}" for a, shape in zip(row, shapes, strict=True)) for row in amounts]
    case = coupled(space_discretization=discretization, domain_nx=nx, domain_ny=nx + 2, time_end=1e-6)
    first = recorded(changed(case, initial_psi=None, forcing=None, exact_psi=psi), tmp_path).budget.isel(
        time=0
    )

    # q = y + Σ b sin kx sin ly. Each wave has the mean square 1/4, and these integrals against y.
    K2 = np.pi**2 * (np.array([1, 4, 1]) / 1.2**2 + np.array([4, 1, 1]) / 1.6**2)
    against_y = 2 * 1.2 / np.pi * np.array([-(1.6**2) / (2 * np.pi), 0, 0.2 * 1.6 / np.pi])
    for k, delta in enumerate((0.3, 0.7)):
        b = -0.01 * K2 * amounts[k] + 0.15 / delta * (amounts[1 - k] - amounts[k])
        against_q = 2 * (against_y + b * 1.2 * 1.6 / 4)
        exact = {
            "viscosity": 0.01 / 200 * (K2**2 * amounts[k]) @ against_q,
            "friction": k * 0.02 * (K2 * amounts[k]) @ against_q,
        }
        for name, rate in (exact | {"wind": -sum(exact.values())}).items():
            assert first[f"enstrophy_{k + 1}_{name}"] == pytest.approx(rate, rel=error), name
        assert abs(first[f"enstrophy_{k + 1}_advection"]) < 1e-12


def test_the_viscous_rate_is_that_of_the_strong_form_once_the_boundary_layer_has_formed(tmp_path):
    """In the unforced bottom layer, only the viscosity balances the advection of y along the wall."""
    keys = {"space_discretization": "se6", "domain_nx": 4, "domain_ny": 6, "physics_Re": 5}
    case = small_case(
        **keys, forcing_F=["sin(pi*y)", 0], time_scheme="coupled", time_dt="auto", time_end=0.05
    )
    *_, state = Simulation(case).states(out=tmp_path)
    q, (upper, lower) = state.q[1], state.psi
    rate = 2 / 5 * q * ufl.div(ufl.grad(q - 0.15 / 0.7 * (upper - lower))) * ufl.dx(degree=12)
    found = open_run(tmp_path).budget.enstrophy_2_viscosity[-1]
    assert found == pytest.approx(fem.assemble_scalar(fem.form(rate)), rel=2e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"walls_conserve_mass": True},
        {"space_discretization": "se4", "domain_nx": 3, "domain_x_spacing": "1 + x"},
    ],
)
def test_spectra_sum_to_their_totals(keys, tmp_path):
    run = recorded(coupled(**keys), tmp_path)
    spectra, last = run.spectra().isel(time=-1), run.diagnostics.isel(time=-1)
    assert spectra.to_dataarray().min() > -1e-12
    assert spectra.energy.sum() == pytest.approx(float(last.energy), rel=1e-10)
    for name in ("kinetic_energy", "enstrophy"):
        np.testing.assert_allclose(
            spectra[name].sum("wavenumber"), [last[f"{name}_1"], last[f"{name}_2"]], 1e-10
        )


@pytest.mark.parametrize(
    ("keys", "statistics", "cure"),
    [
        ({"output_points": [5, 0]}, {}, "not in the ocean"),
        ({"output_extra": "indicator"}, {}, "give filter.kind"),
        ({"output_extra": "viscosity"}, {}, "give such a closure.kind"),
        ({}, {"psi": lambda layer: layer.q}, "already have that name"),
        ({}, {"a/b": lambda layer: layer.q}, "NetCDF needs a name"),
        ({}, {"flow": lambda layer: layer.u}, "no scalar UFL expression"),
        ({}, {"slope": lambda layer: ufl.grad(layer.q)[0]}, "use layer.grad"),
    ],
)
def test_what_cannot_be_gathered_is_refused_before_anything_is_written(keys, statistics, cure, tmp_path):
    with pytest.raises(InputError, match=cure):
        recorded(coupled(**keys), tmp_path / "run", statistics=statistics)
    assert not list(tmp_path.iterdir())
