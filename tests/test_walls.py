"""Slip, conserved mass and islands."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from support import changed, difference, final, last_state, rates, recorded, small_case, with_islands

from qgfem import Case, Simulation, load_case, meshes, open_run
from qgfem.analysis.resample import resample
from qgfem.errors import InputError
from qgfem.experiments.convergence import errors_of

pytestmark = pytest.mark.usefixtures("no_picture")

BOX, WEAK = {"x": [0, 1], "y": [-1, 1]}, 1e-6  # so that the flow is linear
# Each discretization, its cells across, and its error. The references are direct solves of linear problems.
MESHES = [("cg2", 16, 0.01), ("se4", 8, 0.002), ("fv", 96, 0.01)]


def top_psi(case, x, y, order=None):
    """`fv` is extrapolated from half as many cells, by its order."""
    if order and case.space.discretization == "fv":
        fine, coarse = (top_psi(changed(case, domain_nx=case.domain.nx // k), x, y) for k in (1, 2))
        return fine + (fine - coarse) / (2**order - 1)
    state = last_state(case).to_xarray()
    return resample(state.psi, state, x, y)[0] / WEAK


def coupled(**changes):
    return small_case(**{"time_scheme": "coupled", "time_dt": 1e-3, "time_end": 4e-3} | changes)


@pytest.mark.parametrize(("slip", "psi"), [(0.1, [-0.431925, -0.460051]), ("none", [-0.257468, -0.426709])])
@pytest.mark.parametrize(("discretization", "nx", "error"), MESHES)
def test_munks_gyre(discretization, nx, error, slip, psi):
    case = Case(
        physics={"Ro": 0.01, "Re": 10, "sigma": 0.02, "delta": [1]},
        domain=BOX | {"nx": nx},
        forcing={"F": f"{WEAK}*sin(pi*y)"},
        walls={"slip": slip},
        space={"discretization": discretization},
        time={"end": 0.9},
    )
    np.testing.assert_allclose(top_psi(case, [0.125, 0.5], [0.5, 0.5], order=1), psi, rtol=error)


@pytest.mark.parametrize(("discretization", "nx", "error"), MESHES)
def test_a_bulge_swings_the_walls_psi(discretization, nx, error):
    case = Case(
        physics={"Ro": 0.001, "Re": "inf", "Fr": 0.1, "delta": 0.5},
        domain=BOX | {"nx": nx},
        initial={"psi": [f"{size}*sin(pi*x)*cos(pi*y/2)" for size in (WEAK, -WEAK)]},
        walls={"conserve_mass": True},
        space={"discretization": discretization},
        time={"end": 0.25},
    )
    np.testing.assert_allclose(top_psi(case, [0.25, 0], [0, 0], order=2), [0.5015, 0.6846], rtol=error)


def test_the_flow_round_an_island(tmp_path):
    nodes = np.mgrid[0:1:33j, -1:1:65j].reshape(2, -1).T
    cells = (65 * np.arange(32)[:, None] + np.arange(64)).reshape(-1, 1) + np.array([0, 65, 66, 1])
    at_sea = (abs(nodes[cells].mean(axis=1) - 0.5) > [0.125, 0.25]).any(axis=1)
    meshes.write_basin(meshes.Basin(nodes, cells[at_sea], None), tmp_path / "island.msh")
    case = Case(
        physics={"Ro": 0.01, "Re": "inf", "sigma": 0.1, "delta": [1]},
        domain={"mesh": tmp_path / "island.msh"},
        forcing={"tau": [f"{WEAK}*cos(pi*y)/pi", 0]},
        space={"discretization": "cg2"},
        time={"end": 1},
        output={"diagnostics_every": 1},
    )
    transport = recorded(case, tmp_path / "run").diagnostics.island_transport_1[-1]
    assert transport / WEAK == pytest.approx(-0.3329, rel=0.01)


@pytest.mark.parametrize("discretization", ["fv", "cg1", "se4"])
def test_three_layers_keep_their_volumes_under_a_net_curl(discretization, tmp_path, caplog):
    case = coupled(
        **{
            "physics_delta": [0.1, 0.3, 0.6],
            "physics_Fr": [0.15, 0.3],
            "space_discretization": discretization,
        },
        **{"forcing_F": ["1 + y", 0, 0], "initial_psi": ["x*(1.2 - x)*(y + 0.7)*(0.9 - y)", 0, 0]},
        **{"domain_nx": 3 if discretization == "se4" else 9, "time_dt": 2e-4, "time_end": 2},
        **{"output_diagnostics_every": 0.1, "walls_conserve_mass": True},
    )
    bulges = {
        name: lambda layer, size=size: (
            None if layer.is_last else size(layer.psi - layer.layers[layer.k + 1].psi) * layer.dx
        )
        for name, size in {"volume": lambda x: x, "size": abs}.items()
    }
    run = recorded(case, tmp_path, statistics=bulges)
    assert run.summary["steps"] == 10_000 and not caplog.text
    for k in (1, 2):
        assert np.ptp(run.diagnostics[f"volume_{k}"].values) < 1e-12 * run.diagnostics[f"size_{k}"].max()
    next(iter(Simulation(changed(case, walls_conserve_mass=False))))
    assert "net curl" in caplog.text


@pytest.mark.parametrize(("discretization", "slip"), [("cg2", "free"), ("se4", "none")])
def test_energy_is_conserved_round_islands_but_for_the_time_error(discretization, slip, tmp_path):
    case = coupled(domain_mesh=with_islands(tmp_path, 6), space_discretization=discretization, forcing=None)
    case = changed(case, physics_Re="inf", physics_sigma=0, walls_slip=slip, walls_conserve_mass=True)
    drifts = []
    for dt in (4e-4, 2e-4):
        table = recorded(changed(case, time_dt=dt, time_end=0.02), tmp_path / f"{dt}").diagnostics
        drifts.append(abs(table.energy[-1] / table.energy[0] - 1))
    assert abs(table.island_transport_2[-1] - table.island_transport_2[0]) > 1e-3
    assert drifts[0] < 1e-4 and 2.6 < rates(drifts)[0] < 3.8


@pytest.mark.parametrize(
    ("discretization", "nx", "slip", "orders"),
    [
        ("fv", 16, 0.2, (2, 0.75)),
        ("cg1", 16, "none", (2, 2)),
        ("cg2", 8, 0.2, (3, 3)),
        ("se4", 4, "none", (5, 5)),
    ],
)
def test_the_orders_with_slip(discretization, nx, slip, orders):
    """Along each axis, sin² + 2πℓ sin / L has X″ = X′/ℓ on the wall."""
    ell = 0 if slip == "none" else slip
    shapes = [
        f"(sin(pi*{s}/{side})**2 + {2 * np.pi * ell / side}*sin(pi*{s}/{side}))"
        for s, side in (("x", 1.2), ("(y + 0.7)", 1.6))
    ]
    psi = "*".join(shapes)
    case = coupled(
        initial=None, forcing=None, space_discretization=discretization, walls_slip=slip, physics_Re=20
    )
    case = changed(case, exact_psi=[f"cos(9*t)*{psi}", f"(1 + t)*{psi}/2"], time_dt=1e-4, time_end=0.01)
    errors = [errors_of(Simulation(changed(case, domain_nx=n, domain_ny=3 * n // 2))) for n in (nx, 2 * nx)]
    found = [rates([error[name] for error in errors])[0] for name in ("error_psi_1", "error_q_1")]
    assert all(rate > order - 0.25 for rate, order in zip(found, orders, strict=True))
    with pytest.raises(InputError, match=r"does not obey walls\.slip"):
        final(changed(case, walls_slip=0.3))


@pytest.mark.parametrize(("discretization", "nx", "error"), [("fv", 48, 0.02), ("se4", 6, 1e-3)])
def test_the_biharmonic_term_obeys_the_slip(discretization, nx, error):
    """Amid a long channel, the steady gyre obeys an equation in x alone."""
    Ro, Re4, sigma, ell = 0.01, 1e4, 0.05, 0.05
    roots = np.roots([-Ro / Re4, 0, 0, 0, -sigma, -1, 0])  # −Ro ψ⁽⁶⁾/Re₄ − σψ″ − ψ′ = −F
    waves = lambda n, x: roots**n * np.exp(roots * (x - (roots.real > 0)))  # noqa: E731
    rows = [
        [waves(0, x), waves(2, x) + s * waves(1, x) / ell, waves(4, x) + s * waves(3, x) / ell]
        for x, s in ((0, -1), (1, 1))
    ]
    weights = np.linalg.solve(np.concatenate(rows), [0, 1 / ell, 0, -1, -1 / ell, 0])
    case = Case(
        physics={"Ro": Ro, "Re": "inf", "Re4": Re4, "sigma": sigma, "delta": [1]},
        domain={"x": [0, 1], "y": [-40, 40], "nx": nx, "ny": 8},
        forcing={"F": f"{WEAK}*cos(pi*y/80)"},
        walls={"slip": ell},
        space={"discretization": discretization},
        time={"end": 2.5},
    )
    x = np.array([0.125, 0.5])
    exact = x + [(waves(0, at) @ weights).real for at in x]
    np.testing.assert_allclose(top_psi(case, x, [0, 0], order=2), exact, rtol=error)


@pytest.mark.parametrize(
    "keys",
    [
        {"walls_slip": 0.1, "physics_Re4": 1e5, "closure_kind": "smagorinsky", "filter_kind": "linear"},
        {"space_discretization": "cg1", "walls_slip": "none", "filter_kind": "nonlinear", "islands": True},
        {"space_discretization": "cg1", "islands": True},
    ],
    ids=["fv", "filtered", "free"],
)
def test_fast_equals_plain_and_a_run_resumes_to_the_bit(keys, tmp_path, caplog):
    keys = dict(keys)
    mesh = {"domain_mesh": with_islands(tmp_path, 6)} if keys.pop("islands", False) else {}
    case = coupled(
        walls_conserve_mass=True, forcing_tau=["y*y + t", "x*y"], physics_topography="x*y/9", **keys, **mesh
    )
    assert difference(final(case), final(changed(case, solver_assembly="plain"))) < 1e-9
    whole = recorded(case, tmp_path / "whole")
    recorded(changed(case, time_end=2e-3), tmp_path / "parts")
    Simulation(case).run(tmp_path / "parts", resume=True, quiet=True)
    parts = open_run(tmp_path / "parts")
    xr.testing.assert_identical(parts.fields.isel(time=-1), whole.fields.isel(time=-1))
    xr.testing.assert_identical(parts.mean, whole.mean)
    assert not caplog.text
    if case.filter.kind == "none":
        again = next(iter(Simulation(changed(case, initial_run=tmp_path / "whole")))).to_xarray()
        assert difference(again, whole.fields.isel(time=-1)) < 1e-10


def test_what_cannot_hold_on_these_walls_is_refused(tmp_path):
    islands = coupled(domain_mesh=with_islands(tmp_path, 6), space_discretization="cg1")
    for cure, make in {
        "give forcing.tau": lambda: islands,
        "islands: .* choose the coupled": lambda: changed(islands, forcing=None, time_scheme="segregated"),
        "walls.slip: .* choose the coupled": lambda: small_case(walls_slip="none"),
        "walls.conserve_mass: .* choose the coupled": lambda: small_case(walls_conserve_mass=True),
        'set filter.on = "q"': lambda: coupled(walls_slip=1, filter_kind="linear", filter_on="psi"),
        "walls.slip: -1 is negative": lambda: coupled(walls_slip=-1),
        'give "free", "none" or a slip length': lambda: coupled(walls_slip="partial"),
    }.items():
        with pytest.raises(InputError, match=cure):
            final(make())


def test_the_double_gyre_spins_up_to_sverdrups_transport(tmp_path):
    """At y = L/4, curl τ is (0.2 + 0.02/√2)π/L, which gives 7.99 Sv for each 1000 km from the east."""
    keys = {"domain.nx": 24, "ocean.viscosity": 2e4, "time.end": "1 year", "time.average_from": "100 days"}
    mean = recorded(load_case("double-gyre", keys), tmp_path).mean
    assert mean.transport.sum("layer").interp(x=1.84e6, y=1.2e6) == pytest.approx(2 * 7.99, rel=0.1)


@pytest.mark.parametrize(("discretization", "nx", "error"), [("fv", 80, 0.01), ("se4", 6, 1e-3)])
def test_each_side_has_its_own_slip(discretization, nx, error):
    """This ψ has no slip in the west and the east, and free slip in the south and the north.

    It is weak, and on an f-plane, so viscosity alone changes it.
    """
    case = Case(
        physics={"Ro": 0.1, "Re": 10, "delta": [1], "beta": 0},
        domain={"x": [0, 1.2], "y": [0, 0.8], "nx": nx},
        space={"discretization": discretization},
        walls={"slip": {"west": "none", "east": "none"}},
        initial={"psi": ["1e-6*sin(pi*x/1.2)**2*sin(pi*y/0.8)"]},
        time={"end": 0.8},
    )
    *_, a, b = (state.to_xarray().psi.max().item() for state in Simulation(case).states(0.2))
    # The slowest mode is cos(kx)/cos(kL) − cosh(lx)/cosh(lL) about the middle, and decays at (k² + l²)/Re.
    l, half = np.pi / 0.8, 0.6  # noqa: E741
    k = brentq(lambda k: k * np.tan(k * half) + l * np.tanh(l * half), 1.001 * np.pi / 1.2, np.pi / half)
    assert np.log(a / b) / 0.2 == pytest.approx((k**2 + l**2) / 10, rel=error)
