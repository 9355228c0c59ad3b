"""A user's program for release 0.1.0: every public name, and every option of the commands.

It ran unchanged on that release, and must run on every later one: add to it, but change nothing.
It writes into the working folder. What it expects is known without qgfem.
"""

import contextlib
import io
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import qgfem
from qgfem import Case, Simulation, compare, load_case, open_run
from qgfem.cli import main  # the `qgfem` command, without a process for each call
from qgfem.forms import (
    Physics,
    diagnostics,
    discretizations,
    exact,
    filter,
    indicators,
    inversion,
    stability,
    transport,
)
from qgfem.meshes import Basin, distribute, read_basin, rectangle, write_basin


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def use_the_meshes():
    points = np.array([[0.0, 0], [2, 0], [2, 3], [0, 3], [1, 1]])
    cells = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
    write_basin(basin=Basin(points=points, cells=cells, origin=(-40.0, 30.0)), path="basin.msh")
    basin = read_basin(path="basin.msh")
    assert (basin.points == points).all() and (basin.cells == cells).all() and basin.origin == (-40, 30)
    assert Basin(points, cells).origin is None
    assert distribute(comm=MPI.COMM_SELF, basin=basin).topology.index_map(2).size_global == 4
    mesh = qgfem.meshes.rectangle(comm=MPI.COMM_SELF, x=(0, 2), y=(0, 3), nx=2, ny=3, cell="triangle")
    assert mesh.topology.index_map(2).size_global == 12


def ocean_on(mesh):
    x, y = ufl.SpatialCoordinate(mesh)
    physics = Physics(
        Ro=0.5, Re=4, sigma=3, Fr=[0.2], delta=[0.25, 0.75], y=y, eta=[0, 0], orientation="paper"
    )
    return x, y, physics


def use_the_strong_forms():
    x, y, physics = ocean_on(rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 3))
    space, psi, t = discretizations.Continuum(), [x**2 * y, y**2], ufl.variable(2.0)

    def at(expression):  # x = 1 and y = 2, where ψ = 2, 4 and Δψ = 4, 2
        return ufl.algorithms.expand_derivatives(ufl.as_ufl(expression))((1.0, 2.0))

    assert physics.last == 1 and qgfem.forms.Physics is Physics
    close(at(space.diffusion(u=x**2, v=1, wall=0, a=y)), -4)
    close(at(space.advection(u=ufl.as_vector([y, x]), q=x * y, v=1)), 5)
    close(at(inversion.stretching(physics=physics, k=0, psi=psi)), 1.6)
    close(at(inversion.residual(space=space, physics=physics, k=0, psi=psi, q_bar=6, v=1)), 0.4)
    close(at(exact.filtered_vorticity(physics=physics, k=0, psi=psi)), 5.6)
    close(at(exact.unfiltered_vorticity(q_bar=x**2, alpha=0.5, a=3)), -0.5)
    close(at(filter.residual(space=space, q_bar=x**2, q=0, alpha=0.5, a=1, eta=0, wall=0, v=1)), 2)
    u = transport.velocity(psi=psi[0], orientation="paper")
    close([at(u[0]), at(u[1]), at(transport.velocity(psi[0], "physical")[0])], [1, -4, -1])
    # 1 + u·∇q − Δq/Re + Δ(Sψ)/Re − F = 1 + 2 − 0.5 − 0.4 − 7
    terms = {"dq_dt": 1, "q": x**2, "u": u, "psi": psi, "F": 7, "wall": 0, "v": 1}
    close(at(transport.residual(space=space, physics=physics, k=0, **terms)), -4.9)
    close(at(exact.forcing(physics=physics, k=0, q=t * x**2, psi=psi, t=t)), 1 + 4 - 1 - 0.4)
    arguments = {"q": x, "grad_q": ufl.as_vector([3 * x, 2 * y]), "residual": -y}
    chosen: list[indicators.Indicator] = [indicators.nonlinear, indicators.deconvolution]
    close([at(indicator(**arguments)) for indicator in chosen], [5, 2])


def use_the_weak_forms():
    """On [0, 2] × [0, 3], in cells of 1 × ½."""
    mesh = rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 6)
    x, y, physics = ocean_on(mesh)
    cg: discretizations.Operators = discretizations.Galerkin(mesh=mesh, degree=2)
    fv: discretizations.Discretization = discretizations.FiniteVolumes(mesh=mesh)
    assert (fv.degree, cg.degree) == (0, 2)
    for space in (fv, cg):
        for role in ("", "stream_", "point_", "wall_", "exact_", "fine_"):
            fem.functionspace(mesh, getattr(space, f"{role}element"))
    one = fem.Function(fem.functionspace(mesh, fv.element))
    one.x.array[:] = 1
    east = ufl.as_vector([1, 0])
    crossed = stability.cells_crossed(mesh=mesh, u=ufl.as_vector([2, 2]))
    close(stability.advective_frequency(mesh=mesh, degree=0, crossing_rate=6), 6)
    integrals = [
        (diagnostics.enstrophy(space=cg, q=x), 8),
        (diagnostics.kinetic_energy(space=cg, psi=x), 3),
        (diagnostics.energy(space=cg, physics=physics, psi=[x, 2 * x]), 0.5 * (0.75 + 9) + 0.8),
        (cg.diffusion(u=x, v=x, wall=0, a=2), 12),
        (cg.advection(u=east, q=y, v=x), -9),
        (cg.derivative(q=x * y, axis=1, v=one, wall=0), 6),
        (fv.diffusion(u=one, v=one, wall=0, a=1), 6 / 0.5 + 4 / 0.25),
        (fv.advection(u=east, q=one, v=one) + one("+") * fv.dS, 13),
        (fv.derivative(q=one, axis=0, v=one, wall=x), 6),
        (fv.lift(stream=x, psi=0, v=one), 6),
        (fv.width * fv.n[0] ** 2 * fv.ds, 6),
        (stability.crossing_rate(mesh=mesh, crossed=crossed) * fv.dx, 6 * 6),
        (stability.largest_wavenumber_squared(mesh=mesh, degree=0) * fv.dx, 4 * 5 * 6),
    ]
    # One compilation checks them all.
    weights = [fem.Constant(mesh, 0.0) for _ in integrals]
    total = fem.form(sum(weight * form for weight, (form, _) in zip(weights, integrals, strict=True)))
    for weight, (_, expected) in zip(weights, integrals, strict=True):
        weight.value = 1
        close(fem.assemble_scalar(total), expected)
        weight.value = 0


def use_a_simulation():
    def fronts(q, grad_q, residual):
        return indicators.nonlinear(q, grad_q, residual)

    case = Case(
        physics={"Ro": 0.01, "Re": 200, "Fr": 0.15, "sigma": 0.02, "delta": 0.3},
        domain={"x": [0, 1], "y": [-1, 1], "nx": 6, "ny": 8},
        forcing={"F": ["sin(pi*y)", "0"]},
        filter={"kind": "nonlinear", "alpha": "h"},
        time={"scheme": "segregated", "dt": 1e-3, "end": 1, "average_from": 0},
    ).replace({"time.end": 0.004})
    Path("mine.toml").write_text(case.to_toml(), "utf-8")
    assert load_case(source="mine.toml", overrides={"physics.Re": 100}).physics.Re == 100
    assert (case.layers, case.domain.nx, case.time.end, load_case("case1").physics.Re) == (2, 6, 0.004, 450)

    simulation = Simulation(case=case, indicator=fronts, ranks=1, comm=MPI.COMM_SELF)
    stopped = simulation.run(out="own", resume=False, overwrite=True, max_wall_time=0, quiet=True)
    summary = simulation.run("own", resume=True, quiet=True)
    assert (stopped["status"], summary["status"], summary["steps"]) == ("stopped", "finished", 4)
    assert summary["time"] == simulation.case.time.end and len(summary["means"]["enstrophy"]) == 2

    run = open_run(path="own")
    assert run.path == Path("own") and run.summary["steps"] == 4
    assert run.fields.psi.dims == ("time", "layer", "y", "x") and run.mean.q.dims == ("layer", "y", "x")
    assert (run.mean.average_from, run.mean.average_to, run.diagnostics.time[-1]) == (0, 0.004, 0.004)
    states = list(Simulation("mine.toml").states(every=0.002))
    close([state.time for state in states], [0, 0.002, 0.004])
    for name in ("q", "q_filtered", "psi"):
        stored = run.fields[name].sel(layer=1).isel(time=-1)
        close(getattr(states[-1], name)[0].x.array.max(), stored.max())
    assert next(iter(simulation)).psi[1].function_space.mesh.comm.size == 1
    assert compare(runs=["own"], reference="own", odd=False, out=None)["error_psi_1"].max() < 1e-9
    try:
        case.replace({"physics.Re": -1})
    except ValueError:
        return
    raise AssertionError("a negative Re was taken")


def command(line, status=0, saying=""):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        assert main(line.split()) == status and saying in printed.getvalue(), printed.getvalue()
    return printed.getvalue()


def use_the_commands():
    assert {"case1", "case2", "four-gyres", "manufactured", "north-atlantic"} <= set(command("cases").split())
    Path("copy.toml").write_text(command("cases case1"), "utf-8")
    keys = "--nx 6 --ny 8 --discretization fv --filter linear --alpha h --time-scheme segregated --dt 1e-3"
    keys += " --end-time 0.004 --average-from 0 --tolerance 1e-10 --set physics.Re=200 --ranks 1"
    command(f"run copy.toml {keys} --out run --overwrite --max-wall-time 0 --quiet", 75)
    command("run run/case.toml --resume")
    assert json.loads(Path("run/summary.json").read_text())["steps"] == 4
    command("plot run snapshot --field psi --time 0 --out psi.png")
    command("plot run series --show", 2, "takes no --show")
    command("compare run --reference run --odd --out scores")

    Path("square.csv").write_text("x,y\n0,0\n9e5,0\n9e5,9e5\n0,9e5\n")
    sizes = "--size 300 --coast-size 200 --grading 0.3 --coordinates plane --origin -40 30"
    command(f"mesh square.csv {sizes} --sink-islands --overwrite --out square.msh")
    assert read_basin("square.msh").origin == (-40, 30)
    command("convergence manufactured --nx 4 --end-time 1e-3 --refine mesh --levels 2 --out orders")
    command("convergence north-atlantic --mesh square.msh --meshes square.msh", 2, "exact")
    for name in ("psi.png", "scores/comparison.csv", "square.png", "orders/convergence-mesh.csv"):
        assert Path(name).stat().st_size


if __name__ == "__main__":
    use_the_meshes()
    use_the_strong_forms()
    use_the_weak_forms()
    use_a_simulation()
    use_the_commands()
