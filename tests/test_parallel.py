"""Several ranks against one, on real processes."""

import os

import numpy as np
import pytest
import pyvista
import xarray as xr
from support import (
    changed,
    command,
    difference,
    execute,
    last_fields,
    launcher,
    saved,
    script,
    small_case,
    summary,
    triangulation,
    with_islands,
)

from qgfem import Simulation, open_run

pytestmark = pytest.mark.usefixtures("no_picture")

RUN_ALL = """
from pathlib import Path
from mpi4py import MPI
from qgfem import Simulation
def own(q, grad_q, residual):
    return abs(grad_q[0] * q) + residual**2
for path in map(lambda name: Path(__file__).with_name(f"{name}.toml"), sys.argv[1:]):
    indicator = own if path.stem == "own" else None
    ranks = MPI.COMM_WORLD.size
    Simulation(path, ranks=ranks, indicator=indicator).run(path.with_suffix(f".{ranks}"))
"""


def own(q, grad_q, residual):
    return abs(grad_q[0] * q) + residual**2


def test_ranks_agree(tmp_path):
    base = small_case(filter_kind="nonlinear", time_end=4e-3, time_average_from=1e-3)
    coupled, mesh = changed(base, time_scheme="coupled"), triangulation(tmp_path, 6, grading=2)
    bubble = "x*(1.2 - x)*(y + 0.7)*(0.9 - y)"
    cases = {
        "fv": changed(base, filter_kind="linear", output_points=[[0.3, 0.1], [1.2, 0.9]], initial_noise=1e-3),
        "cg1": changed(base, space_discretization="cg1"),
        "cg1-linear": changed(base, space_discretization="cg1", filter_kind="linear"),
        "walls": changed(coupled, filter_kind="none", walls_slip=0.1, walls_conserve_mass=True),
        "islands": changed(
            coupled,
            **{
                "space_discretization": "se4",
                "domain_mesh": with_islands(tmp_path, 6),
                "forcing_tau": ["y", "x*y"],
            },
            **{"walls_slip": 0.1, "walls_conserve_mass": True, "initial_noise": 1e-3},
            **{"output_points": [[0.3, 0.1], [1.2, 0.9]], "output_extra": ["vorticity", "indicator"]},
        ),
        "wide": changed(base, domain_nx=32, domain_ny=23, time_dt=2e-4),
        "thin": changed(base, domain_nx=9, domain_ny=3),
        "plain": changed(base, solver_assembly="plain"),
        "cg1-plain": changed(base, solver_assembly="plain", space_discretization="cg1"),
        "coupled": changed(coupled, filter_kind="deconvolution", physics_topography="x*y/5"),
        "cg1-coupled": changed(coupled, space_discretization="cg1", domain_nx=16),
        "cg2": changed(coupled, space_discretization="cg2", domain_nx=5),
        "cg3": changed(base, space_discretization="cg3", domain_cell="triangle", domain_nx=4),
        "exact": changed(
            coupled, initial_psi=None, forcing=None, exact_psi=[f"cos(t)*{bubble}", f"x*{bubble}"]
        ),
        "mesh": changed(base, space_discretization="cg1", domain_mesh=mesh),
        "cg3-mesh": changed(coupled, space_discretization="cg3", domain_mesh=mesh),
        "own": base,
    }
    for name, case in cases.items():
        (tmp_path / f"{name}.toml").write_text(case.to_toml())
        Simulation(case, indicator=own if name == "own" else None).run(tmp_path / f"{name}.1", quiet=True)
    # Of three ranks one has two neighbours, so they take every case.
    for ranks, names in {2: ["fv", "wide", "cg1-linear", "cg2", "mesh"], 3: list(cases)}.items():
        execute([*script(RUN_ALL, tmp_path, ranks), *names])
        for name in names:
            one, many = (open_run(tmp_path / f"{name}.{n}") for n in (1, ranks))
            assert many.summary["ranks_used"] == ranks
            assert difference(many.fields, one.fields) < 1e-9, name
            assert difference(many.mean, one.mean) < 1e-9, name
            xr.testing.assert_allclose(many.diagnostics, one.diagnostics, rtol=1e-9)
            for table in ("budget", "points", "mean"):
                theirs, ours = (getattr(run, table) for run in (many, one))
                for column in set(ours) - {"faces"}:
                    scale = float(abs(ours[column]).max()) + (table == "budget")
                    np.testing.assert_allclose(theirs[column], ours[column], 0, 1e-8 * scale, err_msg=name)
            np.testing.assert_allclose(
                [many.fields.x[-1], many.fields.y[1]], [one.fields.x[-1], one.fields.y[1]]
            )


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_xarray_and_pyvista_find_a_two_rank_runs_values(discretization, tmp_path):
    case = small_case(space_discretization=discretization, filter_kind="linear")
    execute(command(saved(case, tmp_path), "--out", tmp_path / "run", ranks=2))
    assert summary(tmp_path / "run")["ranks_used"] == 2
    *_, state = Simulation(case)
    x, y = state.psi[1].function_space.tabulate_dof_coordinates()[:, :2].T
    with xr.open_dataset(tmp_path / "run" / "fields.nc") as fields:
        stored = (
            fields.psi.isel(time=-1).sel(layer=2).sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest")
        )
        np.testing.assert_allclose(stored, state.psi[1].x.array, atol=1e-11)
    reader = pyvista.get_reader(tmp_path / "run" / "fields.pvd")
    reader.set_active_time_value(0.01)
    frame = reader.read()[0]
    places = frame.cell_centers() if discretization == "fv" else frame
    nearest = [places.find_closest_point((*point, 0)) for point in zip(x, y, strict=True)]
    np.testing.assert_allclose(frame["psi_2"][nearest], state.psi[1].x.array, atol=1e-11)


def test_ranks_that_do_not_pay_sleep_and_it_is_said_once(tmp_path):
    done = execute([*launcher(4), *command(saved(small_case(), tmp_path), "--out", tmp_path / "run")])
    assert summary(tmp_path / "run")["ranks_used"] == 1
    assert done.stdout.count("Using 1 of 4 ranks") == done.stdout.count("qgfem: ") == 1


@pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2,
    reason="needs two cores to pin to",
)
@pytest.mark.parametrize(("pinned_to", "chosen"), [("rank % 2", [0, 1]), ("rank // 2", [0, 2]), ("0", [0])])
def test_pinned_ranks_count_their_cores_together(pinned_to, chosen, tmp_path):
    text = f"""
import os
from mpi4py import MPI
from qgfem.parallel import machine, subcommunicator
rank, cores = MPI.COMM_WORLD.rank, {{}}
for cpu in sorted(os.sched_getaffinity(0)):
    os.sched_setaffinity(0, [cpu])
    cores.setdefault(*machine.cores(), cpu)
os.sched_setaffinity(0, [list(cores.values())[{pinned_to}]])
assert subcommunicator.ranks_with_a_core(MPI.COMM_WORLD) == {chosen}
"""
    execute(script(text, tmp_path, 3))


def test_a_term_that_is_assembled_is_right_on_three_ranks(tmp_path):
    text = """
from support import *
import ufl
def jumps(layer):
    return -1e-4 * ufl.inner(ufl.jump(ufl.grad(layer.q)), ufl.jump(ufl.grad(layer.v))) * ufl.dS
for ranks in (1, 3):
    case = small_case(space_discretization="cg1", time_scheme="coupled", time_end=2e-3)
    Simulation(case, terms={"jumps": jumps}, ranks=ranks).run(Path(__file__).with_name(str(ranks)))
"""
    assert execute(script(text, tmp_path, 3)).stderr.count("is assembled at every step") == 2
    assert summary(tmp_path / "3")["ranks_used"] == 3
    assert difference(last_fields(tmp_path / "3"), last_fields(tmp_path / "1")) < 1e-9
