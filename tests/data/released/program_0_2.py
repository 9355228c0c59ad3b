"""A user's program for release 0.2.0: every public name, argument and option that it added to 0.1.0.

It ran unchanged on that release, and must run on every later one: add to it, but change nothing.
It writes into the working folder. What it expects is known without qgfem, or is an identity of the model.
"""

import contextlib
import io
import shlex
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import qgfem
from qgfem import Case, Ensemble, Simulation, compare, open_run, subgrid_forcing
from qgfem.cli import main  # the `qgfem` command, without a process for each call
from qgfem.forms import (
    Layer,
    Physics,
    Statistic,
    closures,
    diagnostics,
    discretizations,
    exact,
    indicators,
    inversion,
    stability,
    statistics,
    transport,
    walls,
)
from qgfem.meshes import read_basin, rectangle


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def use_a_graded_rectangle():
    mesh = rectangle(
        MPI.COMM_SELF, (0, 2), (0, 3), 2, 2, edges=(np.array([0, 0.5, 2]), np.array([0.0, 2, 3]))
    )
    close(np.unique(mesh.geometry.x[:, 0]), [0, 0.5, 2])
    close(np.unique(mesh.geometry.x[:, 1]), [0, 2, 3])


def ocean_on(mesh):
    x, y = ufl.SpatialCoordinate(mesh)
    numbers = {"Ro": 0.5, "Re": 4, "sigma": 3, "Fr": [0.2], "delta": [0.25, 0.75], "Re4": 8, "height": 10}
    return x, y, Physics(**numbers, y=y, eta=[0, x], orientation="paper")


def at(expression):
    return ufl.algorithms.expand_derivatives(ufl.as_ufl(expression))((1.0, 2.0))


def layers_of(kind, physics, psi):
    x, y = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(psi[0]))
    layers = []
    for k, psi_k in enumerate(psi):
        fields = {"q": x**2, "q_filtered": x, "psi": psi_k, "u": transport.velocity(psi_k, "paper")}
        fields |= {"stream": transport.stream(psi=psi_k, orientation="paper"), "F": 7, "tau": None}
        fields |= {"wall": 0, "v": 1, "x": x, "y": y, "t": 0, "h": 0.5, "layers": layers}
        layers.append(kind(space=discretizations.Continuum(), physics=physics, k=k, **fields))
    return layers


def use_the_strong_forms():
    """At x = 1 and y = 2, where ψ = 2, 4 and Δψ = 4, 2."""
    x, y, physics = ocean_on(rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 3))
    psi = [x**2 * y, y**2]
    top, bottom = layers_of(Layer, physics, psi)
    assert (top.dx, top.is_last, bottom.is_last, physics.Re4, physics.height) == (1, False, True, 8, 10)
    assert Layer(top.space, physics, 1, x, y, top.u, 0, 0, 1).is_last
    close([at(f) for f in (top.eta, bottom.eta, bottom.rest, top.stretching, top.zeta)], [0, 1, 3, 1.6, 4])
    close([at(top.stream), at(transport.stream(psi[0], "physical"))], [-2, 2])
    close([at(top.grad(f=x * y)[0]), at(top.laplacian(f=y**3)), at(top.advection(f=x * y))], [2, 12, -2])
    close(at(top.diffusion(f=x**2, a=y, wall=0)), -4)
    close(at(top.space.advection(u=top.u, q=x * y, v=1, stream=top.stream)), -2)

    built_in = [transport.wind, transport.advection, transport.viscosity]
    close([at(term(layer=top)) for term in built_in], [7, -2, 0.9])
    assert transport.friction(layer=top) is None and transport.TERMS["friction"] is transport.friction
    close(at(transport.friction(bottom)), -6)
    stressed = Layer(top.space, physics, 0, x, y, top.u, F=0, wall=0, v=x * y, tau=ufl.as_vector([5, 1]))
    close(at(transport.wind(stressed)), 5 - 2)
    given = {"dq_dt": 1, "q": x, "u": top.u, "psi": psi, "F": 7, "wall": 0, "v": 1}
    close(at(transport.residual(top.space, physics, 0, **given, tendencies=[x, None, y])), 1 - 3)
    t = ufl.variable(2.0)
    close(at(exact.forcing(physics, 0, t * x**2, psi, t, tendencies=[None, y])), 1 - 2)

    close([at(part) for part in walls.condition(f=psi[0], slip=3, n=ufl.as_vector([0, 1]))], [1, 12])
    close(at(walls.potential_vorticity(physics=physics, k=1, zeta=4, psi=[3, 0])), 2 + 1 + 2 + 0.8)
    close([at(statistics.interface(layer=top)), at(statistics.interface(bottom))], [10 * 0.2 * 2, 0])
    close([at(statistics.FIELDS[name].value(top)) for name in ("u", "v", "vorticity")], [1, -4, 4])
    close(statistics.EDDIES["eddy_kinetic_energy"].value(q=0, psi=0, u=3, v=4), 12.5)
    own = statistics.Statistic(value=transport.wind, units="s-2", long_name="wind")
    assert (own.value, own.units, own.long_name) == (transport.wind, "s-2", "wind")
    assert statistics.Statistic is Statistic and Statistic(abs).units == Statistic(abs).long_name == ""


def use_the_closures():
    """With ψ = x⁶/30 in both layers, ζ = x⁴. At x = 1 and with Ch = 2."""

    class Point(Layer):
        def integral(self, f):
            return at(f)

    x, _, physics = ocean_on(rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 3))
    layer, _ = layers_of(Point, physics, [x**6 / 30] * 2)
    assert {"biharmonic", "smagorinsky", "leith", "backscatter"} <= set(closures.NAMES)
    close(at(closures.biharmonic(layer=layer)), -0.5 * 24 / 8)
    close(at(closures.smagorinsky_viscosity(layer=layer, C=4)), 4)  # 4x⁴
    close(at(closures.smagorinsky(layer=layer, C=4)), 0.5 * 16 * 7)
    close(at(closures.leith_viscosity(layer=layer, C=4)), 32)  # 32x³
    close(at(closures.leith(layer=layer, C=4)), 0.5 * 128 * 6)
    close(at(closures.backscatter_viscosity(layer=layer, C=4)), 4 * 12 / 8)
    close(at(closures.backscatter(layer=layer, C=4)), 0.5 * 6 * 12)


def use_the_weak_forms():
    """On [0, 2] × [0, 3], in cells of 1 × ½."""
    mesh = rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 6)
    x, y, physics = ocean_on(mesh)
    se, cg = discretizations.SpectralElements(mesh=mesh, degree=3), discretizations.Galerkin(mesh, 1)
    fv = discretizations.FiniteVolumes(mesh=mesh, degree=0)
    assert (se.degree, se.collocated, cg.collocated, fv.collocated) == (3, True, False, False)
    for role in ("", "stream_", "point_", "wall_", "exact_", "fine_"):
        fem.functionspace(mesh, getattr(se, f"{role}element"))
    one = fem.Function(fem.functionspace(mesh, fv.element))
    one.x.array[:] = 1
    east = ufl.as_vector([1, 0])
    close(stability.advective_frequency(mesh=mesh, degree=2, crossing_rate=6, collocated=True), 18)
    close([stability.slip_stiffening(slip=slip, width=2) for slip in (0, 0.5)], [2.6, 1.8])
    continuous = [
        (se.diffusion(u=x, v=x, wall=0, a=2), 12),
        (se.advection(u=east, q=x, v=y**2, stream=-y), (18 - 36 + 0) / 3),
        (se.derivative(q=x * y, axis=1, v=one, wall=0), 6),
        (cg.advection(u=east, q=y, v=x, stream=-y), -9),
        (x * se.ds + y * cg.ds, 10 + 15),
        (walls.volume(space=se, psi=x**2), 8),
        (walls.laplacian(space=se, result=one, f=x, slip=2, v=x), 6 + 2 * 10 + 6),
    ]
    cellwise = [
        (fv.advection(u=east, q=one, v=one, stream=-y) + one("+") * fv.dS, 13),
        (walls.laplacian_on_wall(space=fv, f=3 * one, wall=1, slip=0.25) * fv.ds, 6 * 8 + 4 * 64 / 3),
        (walls.share_of_speed(space=fv, slip=0.5) * fv.ds, 6 / 2 + 4 * 2 / 3),
        (diagnostics.kinetic_energy(space=fv, psi=3 * one, wall=2), 28 / 2),
        (diagnostics.energy(space=fv, physics=physics, psi=[3 * one, one], wall=[2, 1]), 14 / 8 + 2.4),
        (inversion.residual(fv, physics, 0, psi=[one, one], q_bar=y + 1, v=one, wall=3), -28 + 6),
        (stability.largest_wavenumber_squared(mesh=mesh, degree=2, collocated=True) * fv.dx, 24 * 5 * 6),
    ]
    # One compilation checks each list. In one form, FFCx would give the first fv's x and y, at the centres.
    for integrals in (continuous, cellwise):
        weights = [fem.Constant(mesh, 0.0) for _ in integrals]
        total = fem.form(sum(weight * form for weight, (form, _) in zip(weights, integrals, strict=True)))
        for weight, (_, expected) in zip(weights, integrals, strict=True):
            weight.value = 1
            close(fem.assemble_scalar(total), expected)
            weight.value = 0


def small(**changes):
    """In squares of side ¼."""
    return Case(
        physics={"Ro": 0.01, "Re": 200, "Fr": 0.15, "sigma": 0.02, "delta": 0.3},
        domain={"x": [0, 1], "y": [-1, 1], "nx": 4, "ny": 8},
        forcing={"F": ["sin(pi*y)", "0"]},
        time={"scheme": "coupled", "dt": 1e-3, "end": 0.004, "average_from": 0},
        output={"fields_every": 0.002, "diagnostics_every": 0.002, "paraview": False},
        solver={"tolerance": 1e-13},
    ).replace({key.replace("_", ".", 1): value for key, value in changes.items()})


def use_the_layer_of_a_term():
    """The only term is one piece at a time, by its weights, so that one form serves for them all.

    Each step is so short that the change of q in it gives that piece.
    """
    dt, held, seen = 1e-7, {}, set()
    case = small(physics_topography="x/10", initial_psi=["sin(pi*x)*sin(pi*y)", "x*(1 - x)*(1 - y*y)"])

    def probe(layer):
        assert isinstance(layer, Layer) and layer.layers[layer.k].k == layer.k and layer.tau is None
        assert layer.space.degree == 0
        seen.add((layer.k, layer.is_last))
        names = ("x", "y", "h", "F", "eta", "rest", "q", "q_filtered", "psi", "zeta", "stretching")
        values = {name: getattr(layer, name) for name in names}
        values |= {"t": layer.t / dt, "last psi": layer.layers[-1].psi, "Ro": layer.physics.Ro}
        values |= {"laplacian": layer.laplacian(f=layer.psi), "grad": layer.grad(f=layer.psi)[0]}
        values |= {"integral": layer.integral(f=layer.psi), "u": layer.u[0], "stream": layer.stream.dx(1)}
        forms = {name: value * layer.v * layer.dx for name, value in values.items()}
        forms |= {"diffusion": layer.diffusion(f=layer.psi, a=2, wall=0)}
        forms |= {"wall": layer.diffusion(layer.q - layer.eta - layer.stretching, wall=layer.wall)}
        forms |= {"advection": layer.advection(f=layer.q)}
        if not held:
            held.update(names=list(forms), weights=fem.Constant(layer.mesh, np.zeros(len(forms))))
        return sum(held["weights"][n] * form for n, form in enumerate(forms.values()))

    terms = dict.fromkeys(["wind", "advection", "viscosity", "friction"], lambda layer: None)
    case = case.replace({"time.dt": dt, "time.end": 30 * dt})
    states = Simulation(case, terms=terms | {"probe": probe}).states(dt)
    first = before = next(states).to_xarray()
    found = {}
    for n, name in enumerate(held["names"]):
        held["weights"].value = np.eye(len(held["names"]))[n]
        after = next(states).to_xarray()
        found[name], before = (after.q - before.q).values / dt, after
    states.close()
    assert seen == {(0, False), (1, True)}

    def padded(f, wall=0):  # with the values beyond the wall that give it `wall`
        inside = np.pad(f, ((0, 0), (1, 1), (1, 1)), "edge")
        beyond = np.pad(np.zeros(f.shape, bool), ((0, 0), (1, 1), (1, 1)), constant_values=True)
        return np.where(beyond, 2 * wall - inside, inside)

    def laplacian(f):
        return 16 * (
            f[:, 1:-1, 2:] + f[:, 1:-1, :-2] + f[:, 2:, 1:-1] + f[:, :-2, 1:-1] - 4 * f[:, 1:-1, 1:-1]
        )

    x, y, q, psi = first.x.values, first.y.values[:, None], first.q.values, first.psi.values
    top, wide = np.array([1, 0])[:, None, None], padded(psi)
    eta, zeta = (1 - top) * x / 10, laplacian(wide)
    stretching = 0.15 * (psi[::-1] - psi) / np.array([0.3, 0.7])[:, None, None]
    corners = np.zeros((2, 9, 5))
    corners[:, 1:-1, 1:-1] = (psi[:, 1:, 1:] + psi[:, 1:, :-1] + psi[:, :-1, 1:] + psi[:, :-1, :-1]) / 4
    east, north, around = -4 * np.diff(corners, axis=1), 4 * np.diff(corners, axis=2), padded(q)
    fluxes = (
        east * (around[:, 1:-1, 1:] + around[:, 1:-1, :-1]),
        north * (around[:, 1:, 1:-1] + around[:, :-1, 1:-1]),
    )
    u = (east[..., 1:] + east[..., :-1]) / 2
    expected = {
        **{"x": x, "y": y, "h": 0.25, "t": held["names"].index("t") + 0.5, "F": top * np.sin(np.pi * y)},
        **{"eta": eta, "rest": y + eta, "q": q, "q_filtered": q, "psi": psi, "last psi": psi[1], "Ro": 0.01},
        **{"zeta": zeta, "laplacian": zeta, "diffusion": -2 * zeta, "stretching": stretching},
        **{"u": u, "stream": -u, "grad": 2 * (wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2])},
        "integral": psi.sum(axis=(1, 2), keepdims=True) / 16,
        "advection": 2 * (np.diff(fluxes[0], axis=2) + np.diff(fluxes[1], axis=1)),
        "wall": -laplacian(padded(q - eta - stretching - y)),
    }
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        error = np.abs(found[name] - values).max()
        assert error < 2e-3 * np.abs(values).max(), (name, error)


def sponge(layer):
    return -5 * (layer.q - layer.rest) * layer.v * layer.dx


def use_a_run_with_additions():
    def rise(layer):
        return statistics.interface(layer)

    own = {"rise": rise, "squares": Statistic(lambda layer: layer.q**2 * layer.dx, "s-2", "q squared")}
    case = small(output_points=[[0.375, 0.125]], output_extra=["u"])
    simulation = Simulation(case, terms={"sponge": sponge}, statistics=own)
    for state in simulation.states(every=0.002, out="fine", overwrite=True):
        if state.time > 0:
            break
    assert open_run("fine").summary["status"] == "stopped"
    *_, last = simulation.states(out="fine", resume=True)

    run = open_run("fine", extra=["u", "v", "vorticity", "interface"])
    fields, end, snapshot = run.fields, run.fields.isel(time=-1), last.to_xarray()
    assert (run.summary["status"], run.summary["steps"]) == ("finished", 4)
    assert list(run.summary["terms"]) == ["sponge"] and len(run.summary["means"]["squares"]) == 2
    assert snapshot.psi.dims == ("layer", "y", "x") and snapshot.time == 0.004
    for name in ("q", "q_filtered", "psi"):
        close(snapshot[name], end[name])
    close(end.interface[0], 0.15 * (end.psi[1] - end.psi[0]))
    close(fields.rise, fields.interface)
    close(0.01 * end.vorticity[0] + end.y + end.interface[0] / 0.3, end.q[0])
    close([end.u.sum("y"), end.v.sum("x")[:, :4]], 0)
    assert end.u.std() > 0 and end.v.std() > 0 and run.mean.rise.dims == ("layer", "y", "x")
    assert run.mean.eddy_kinetic_energy.min() > 0 and run.mean.psi_variance.max() > 0
    assert {"q_variance", "eddy_flux_x", "eddy_flux_y"} <= set(run.mean)
    close(run.diagnostics.squares_2, run.diagnostics.enstrophy_2)
    close(run.points.psi.isel(point=0), fields.psi.sel(x=0.375, y=0.125))
    close(run.budget.enstrophy_1_sponge[-1], -10 * (end.q[0] * (end.q[0] - end.y)).sum() / 16)
    assert run.budget.energy_wind[-1] > 0 > run.budget.energy_sponge[-1]
    close(run.spectra(time=0.004).energy.sum(), run.diagnostics.energy[-1])
    close(run.spectra().energy.sum("wavenumber"), run.diagnostics.energy)
    assert run.spectra(slice(0.001, None)).kinetic_energy.sizes["time"] == 2

    coarse = small(domain_nx=2, domain_ny=4, time_dt=1e-5, time_end=1e-5)
    lacking = subgrid_forcing(fine="fine", coarse=coarse, times=[0.004], terms={"sponge": sponge})
    assert lacking.forcing.shape == lacking.psi.shape == lacking.q_filtered.shape == (1, 2, 4, 2)
    close(lacking.q[0], end.q.coarsen(x=2, y=2).mean())
    # With that forcing as a source, the coarse model follows the fine one.
    sources = {"subgrid": lambda fields: lacking.forcing.values[0]}
    *_, followed = Simulation(coarse, terms={"sponge": sponge}, sources=sources, start=lacking)
    *_, leader = Simulation(small(time_dt=1e-5, time_end=1e-5), terms={"sponge": sponge}, start=last)
    missed = followed.to_xarray().q.values - leader.to_xarray().q.coarsen(x=2, y=2).mean().values
    assert np.abs(missed).max() < 1e-2 * 1e-5 * np.abs(lacking.forcing).max()

    command("plot fine budget")
    command("plot fine spectrum --time 0.004")
    command("plot fine means --field eddy_kinetic_energy")
    for name in ("budget", "spectrum", "means"):
        assert Path(f"fine/{name}.png").stat().st_size


def use_a_source_and_a_start():
    """The source does what the wind does."""
    given = []

    def wind(fields):
        given.append(fields)
        return np.array([1, 0])[:, None, None] * np.sin(np.pi * fields.y)[:, None] * np.ones_like(fields.x)

    _, middle, last = (state.to_xarray() for state in Simulation(small()))
    calm = small(forcing_F=["0", "0"], time_end=0.002)
    *_, state = Simulation(calm, sources={"gale": wind}, start=middle.q.values)
    close(state.to_xarray().psi, last.psi)
    close([given[0].time, given[1].time], [0, 0.001])
    for name in ("x", "y", "q", "q_filtered", "psi"):
        close(getattr(given[0], name), middle[name])


def use_an_ensemble():
    start = next(iter(Simulation(small()))).to_xarray()
    additions = {
        "terms": {"sponge": sponge},
        "sources": {"nothing": lambda fields: 0 * fields.q},
        "statistics": {
            "strength": statistics.indicator,
            "raw": lambda layer: layer.indicator,
            "nu": lambda layer: layer.eddy_viscosity,
        },
        "indicator": lambda q, grad_q, residual: indicators.nonlinear(q, grad_q, residual),
        "start": start,
    }
    case = small(closure_kind="leith", output_extra=["indicator", "viscosity"])
    vary = {"filter.alpha": ["h", "2*h"]}
    ensemble = Ensemble(case=case, members=2, vary=vary, ranks=1, comm=MPI.COMM_SELF, **additions)
    stopped = ensemble.run(out="many", resume=False, overwrite=True, max_wall_time=0, quiet=True)
    assert not (stopped["status"] == "finished").all()
    table = ensemble.run("many", resume=True, quiet=True)
    assert list(table["status"]) == ["finished"] * 4 and table["enstrophy_1"].nunique() == 4
    assert sorted(table["filter.alpha"]) == ["2*h", "2*h", "h", "h"] and Path("many/ensemble.csv").exists()
    run = open_run("many/alpha=2xh-member1")
    assert run.summary["sources"] == ["nothing"] and list(run.summary["terms"]) == ["sponge"]
    end = run.fields.isel(time=-1)
    close([end.strength, end.raw, end.nu], [end.indicator, end.indicator, end.viscosity])
    close(end.strength.max(["x", "y"]), 1)
    assert end.nu.min() > 0
    assert len(compare(["many"], "many/alpha=2xh-member1")) == 1 + 2 * 2


def use_units_of_time():
    case = Case(
        ocean={"depths": [1000, 3000], "reduced_gravity": 0.02, "latitude": 30, "viscosity": 4e5},
        wind={"tau_x": "-0.1*cos(pi*y/2e6)"},
        domain={"x": [0, "1000 km"], "y": [0, "2000 km"], "nx": 4},
        time={"scheme": "coupled", "dt": "1 hour", "end": "4 hours"},
        output={"paraview": False},
    )
    close([state.time for state in Simulation(case).states("2 hours", out="si")], [0, 7200, 14400])
    command('plot si snapshot --field vorticity --time "4 hours"')
    assert Path("si/snapshot.png").stat().st_size


def command(line, status=0, saying=""):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
    assert found == status and saying in printed.getvalue(), printed.getvalue()
    return printed.getvalue()


def use_the_commands():
    assert tuple(map(int, qgfem.__version__.split(".")[:2])) >= (0, 2)
    command("--version", saying=f"qgfem {qgfem.__version__}")
    assert {"case1-spectral", "case2-spectral", "double-gyre", "gulf-stream"} <= set(command("cases").split())
    keys = "--nx 4 --ny 8 --filter none --time-scheme coupled --dt 1e-3 --end-time 0.002 --average-from 0"
    command(f"run case2 {keys} --members 2 --vary time.dt=1e-3,5e-4 --out sweep --max-wall-time 0", 75)
    command("run sweep/case.toml --resume", saying="4 of 4 runs finished")
    assert sorted(open_run(run).summary["steps"] for run in Path("sweep").glob("*member*")) == [2, 2, 4, 4]
    command("compare sweep --reference case2-long --out scores")
    assert "error_psi_1" in Path("scores/comparison.csv").read_text()

    # A square of 900 km on the equator, with an island.
    rings = [(0, 0), (9, 0), (9, 9), (0, 9), (0, 0), (4, 4), (7, 4), (7, 7), (4, 7), (4, 4)]
    Path("square.csv").write_text("x,y\n" + "".join(f"{x}e5,{y}e5\n" for x, y in rings))
    sizes = "--size 150 --coast-size 100 --coordinates EPSG:3857"
    command(
        f"mesh square.csv {sizes} --refine 1 1 2 2 30 --quadrilaterals --out square.msh", 0, "Kept 1 island"
    )
    basin = read_basin("square.msh")
    assert basin.cells.shape[1] == 4 and np.allclose(basin.origin, 4.04, atol=0.05)
    sides = np.linalg.norm(basin.points[basin.cells[:, 1]] - basin.points[basin.cells[:, 0]], axis=1)
    in_box = (np.abs(basin.points[basin.cells[:, 0]] + 283e3) < 55e3).all(axis=1)
    assert sides[in_box].mean() < 45e3 < sides.max()


if __name__ == "__main__":
    for part in [function for name, function in globals().items() if name.startswith("use_")]:
        part()
