"""A user's program for release 0.3.0: every public name, argument, key and option that it added to 0.2.0.

It ran unchanged on that release, and must run on every later one: add to it, but change nothing.
It writes into the working folder. What it expects is known without qgfem, or is an identity of the model.
"""

import contextlib
import io
import shlex
import tomllib
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
import xarray as xr
from dolfinx import fem

import qgfem
from qgfem import Case, Ensemble, Forecast, Simulation, load_case, open_run, steady_state
from qgfem.cli import main  # the `qgfem` command, without a process for each call
from qgfem.forms import (
    Layer,
    Physics,
    Statistic,
    closures,
    diagnostics,
    discretizations,
    stability,
    statistics,
    transport,
    walls,
)
from qgfem.meshes import read_basin, rectangle
from qgfem.plotting import plot

# The centres of the cells of `small`, which are ¼ wide and ⅓ high.
X, Y = np.meshgrid((np.arange(4) + 0.5) / 4, (np.arange(6) + 0.5) / 3 - 1)
DELTA = np.array([0.3, 0.7])
STRETCHING = 0.15 * np.array([[-1, 1], [1, -1]]) / DELTA[:, None]
TOP = np.array([1, 0])[:, None, None]
OFF = dict.fromkeys(["advection", "viscosity", "friction"], lambda layer: None)


def close(found, expected, tolerance=1e-8):
    """To a fraction of the largest expected value."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * (np.abs(expected).max() or 1))


def refused(function, saying):
    try:
        function()
    except ValueError as error:
        assert saying in str(error), error
        return
    raise AssertionError(f"not refused: {saying}")


def command(line, status=0, saying=""):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        found = main(shlex.split(line))
    assert found == status and saying in printed.getvalue(), printed.getvalue()
    return printed.getvalue()


def small(**changes):
    return Case(
        physics={"Ro": 0.01, "Re": 200, "Fr": 0.15, "sigma": 0.02, "delta": 0.3},
        domain={"x": [0, 1], "y": [-1, 1], "nx": 4, "ny": 6},
        forcing={"F": ["sin(pi*y)", "0"]},
        time={"scheme": "coupled", "dt": 1e-3, "end": 0.004, "average_from": 0},
        output={"fields_every": 0.002, "diagnostics_every": 0.002, "paraview": False},
        solver={"tolerance": 1e-13},
    ).replace({key.replace("_", ".", 1): value for key, value in changes.items()})


def last(case, **additions):
    *_, state = Simulation(case, **additions)
    return state.to_xarray()


def use_the_strong_forms():
    """At x = 1 and y = 2, where ψ = 2 and u = (−1, 4) in the top layer."""
    x, y = ufl.SpatialCoordinate(rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 2, 3))
    numbers = {"Ro": 0.5, "Re": 4, "sigma": 3, "Fr": [0.2], "delta": [0.25, 0.75], "y": y, "eta": [0, x]}
    physics = Physics(**numbers, orientation="physical", U=(3, 1), is_channel=True)
    space, psi, layers = discretizations.Continuum(), [x**2 * y, y**2], []
    for k in (0, 1):
        u = transport.velocity(psi[k], "physical")
        layers.append(Layer(space, physics, k, x**2, psi[k], u, 0, 0, 1, layers=layers, tracers={"c": x * y}))
    top, dye = layers[0], layers[0].tracers["c"]

    def at(expression):
        return ufl.algorithms.expand_derivatives(ufl.as_ufl(expression))((1.0, 2.0))

    assert physics.is_channel and not Physics(**numbers, orientation="paper").U
    close([at(top.projection(f=dye)), at(transport.carried(layer=top, f=dye))], [2, 3 * 2])
    close(at(transport.background(layer=top)), -3 * 2 + 0.8 * (1 - 3) * 4)
    close(at(transport.tracer(layer=top, c=dye * y, kappa=0.5, source=7)), -(-4 + 16) - 3 * 4 + 1 + 7)
    close(at(diagnostics.potential_energy(space=space, physics=physics, psi=psi)), 0.1 * 4)
    close(at(diagnostics.form_drag(space=space, physics=physics, u=top.u)), 0.75 * 4)
    assert closures.stabilization(layer=top, C=0.05, G=ufl.Identity(2), area=6, f=dye) is None

    own = closures.Closure(term=closures.leith, viscosity=closures.leith_viscosity, needs_biharmonic=False)
    assert closures.CLOSURES["leith"] == own and closures.CLOSURES["backscatter"].needs_biharmonic
    assert Statistic(statistics.interface, linear=True).linear and not Statistic(abs).linear
    assert "minus" in statistics.fields_in(orientation="paper")["vorticity"].long_name
    assert "minus" not in statistics.fields_in("physical")["vorticity"].long_name
    eddies = {name: x.value(q=2, psi=0, u=3, v=5) for name, x in statistics.of_tracer(name="c").items()}
    assert eddies == {"c_variance": 4, "c_eddy_flux_x": 6, "c_eddy_flux_y": 10}
    # The gravest mode of a basin, and the longest zonal wave of a box.
    close(stability.rossby_frequency(sides=(1 / 3, 1 / 4), periodic=(False, False)), 1 / (10 * np.pi))
    close(stability.rossby_frequency((3, 2), (True, True)), 3 / (2 * np.pi))


def use_the_weak_forms():
    """On a channel of [0, 3] × [0, 2], in cells of 1 × ½. Its only walls are in the south and the north."""
    mesh = rectangle(MPI.COMM_SELF, (0, 3), (0, 2), 3, 4, periodic=(True, False))
    cg, fv = discretizations.Galerkin(mesh, 1), discretizations.FiniteVolumes(mesh)
    assert fem.functionspace(mesh, cg.element).dofmap.index_map.size_global == 3 * 5
    cells = fem.functionspace(mesh, fv.element)
    one = fem.Function(cells)
    one.x.array[:] = 1
    matrix = walls.laplacian_matrix(space=cg, result=one, slip=2, v=one)
    close(fem.assemble_scalar(fem.form(matrix)), 6 + 2 * 6)
    # A field of 1, which is 0 on the wall, has the outward slope −4 there.
    flux = walls.flux_through(form=fv.diffusion(one, ufl.TestFunction(cells), 0), chi=one)
    close(fem.assemble_scalar(fem.form(flux)), -4 * 6)


def sponge(layer):
    rate = layer.parameter(name="rate", default=1.0) * layer.parameter("shares", [1, 2])[layer.k]
    return -rate * layer.parameter("mask", 1, field=True) * (layer.q - layer.rest) * layer.v * layer.dx


MASK = 1 + X + 2 * Y**2 + Y / 5
RATES = np.array([1, 2])[:, None, None] * MASK
FORCING = TOP * np.sin(np.pi * Y)
RELAXING = {"terms": OFF | {"sponge": sponge}, "parameters": {"mask": "1 + x + 2*y**2 + y/5"}}


def relaxed(q, rate, time):
    """The solution of ∂q/∂t = F − r (q − y), which is all that `RELAXING` leaves."""
    steady = Y + FORCING / (rate * RATES)
    return steady + (q - steady) * np.exp(-rate * RATES * time)


def use_parameters():
    simulation = Simulation(small(), terms=RELAXING["terms"], parameters={"rate": 2.0, "mask": MASK})
    for state in simulation.states(out="ramp"):
        close(simulation.parameters["shares"], [1, 2])
        if state.time == 0.002:
            simulation.parameters["rate"] = 5.0
    close(state.to_xarray().q, relaxed(relaxed(Y, 2, 0.002), 5, 0.002))
    run = open_run("ramp")
    assert run.summary["parameters"]["rate"] == run.diagnostics.parameter_rate[-1] == 5
    assert run.summary["versions"]["qgfem"] == qgfem.__version__


def use_a_sweep_of_a_parameter():
    vary = {"rate": [1.0, 20.0, 40.0]}
    table = Ensemble(small(), vary=vary, ranks=1, comm=MPI.COMM_SELF, **RELAXING).run("sweep", quiet=True)
    assert list(table["rate"]) == vary["rate"]
    runs = [open_run(folder) for folder in Path("sweep").iterdir() if (folder / "fields.nc").exists()]
    assert len(runs) == 3
    for run in runs:
        close(
            run.fields.q[-1], relaxed(run.fields.q.values[0], run.summary["parameters"]["rate"], 0.004), 1e-6
        )
    assert plot("sweep", field="enstrophy", against="rate") == Path("sweep/sweep.png")
    command("plot sweep sweep --against physics.Re", 2, "rate")


def use_the_keys_as_parameters():
    """A key that is a parameter gives the run of a case that has its value."""

    def fronts(q, grad_q, residual, parameter):
        return parameter("floor", 1.0) + abs(grad_q[0])

    keys = {"physics.Re": 100, "physics.Re4": 1e5, "physics.sigma": 0.05, "closure.coefficient": 0.3}
    keys |= {"physics.topography": "x/10", "forcing.F": ["x*y", "y"]}
    case = small(
        closure_kind="leith", physics_Re4=1e6, filter_alpha=0.1, initial_psi=["x*(1 - x)*(1 - y*y)", "0"]
    )
    parameters = keys | {"forcing.F": np.array([X * Y, Y]), "filter.alpha": 2, "floor": 3.0}
    expected = last(
        case.replace(keys | {"filter.alpha": 0.2}), indicator=lambda q, grad_q, residual: 3 + abs(grad_q[0])
    )
    close(last(case, parameters=parameters, indicator=fronts).psi, expected.psi)


def use_a_box():
    """One wave, whose frequencies and decay follow from the stencils of finite volumes."""
    keys = {"domain_periodic": "xy", "physics_beta": 0.5, "physics_background_flow": [0.3, 0.1]}
    dye = {"initial": "1 + cos(2*pi*x)", "diffusivity": 0.1, "source": ["2", "0"]}
    case = small(**keys, forcing_F=["0", "0"], initial_psi=["cos(2*pi*x)", "0"], tracers_dye=dye)
    seen = []

    def watch(fields):
        seen.append((fields.tracers["dye"], fields.u, fields.v, fields.vorticity))
        return 0 * fields.q

    *_, state = Simulation(case, terms={"friction": OFF["friction"]}, sources={"watch": watch}).states(
        out="box"
    )
    wave, slope, curvature, flow = np.exp(2j * np.pi * X), 4j, -32, np.array([0.3, 0.1])
    inversion = 0.01 * curvature * np.eye(2) + STRETCHING
    tendency = -slope * (np.diag(flow) @ inversion + np.diag(0.5 - STRETCHING @ flow))
    rates, modes = np.linalg.eig(np.linalg.solve(inversion, tendency + 0.01 * curvature**2 / 200 * np.eye(2)))
    psi = modes @ (np.exp(0.004 * rates) * np.linalg.solve(modes, [1, 0]))
    close(state.to_xarray().psi, (psi[:, None, None] * wave).real)
    left = np.exp(0.004 * (0.1 * curvature - slope * flow))[:, None, None]
    close(state.to_xarray().dye, 1 + 2 * 0.004 * TOP + (left * wave).real)
    close(state.tracers["dye"][1].x.array.max(), state.to_xarray().dye[1].max())
    expected = 1 + wave + 0 * TOP, 0 * TOP * wave, TOP * slope * wave, TOP * curvature * wave
    close(seen[0], np.real(expected))

    run = open_run("box")
    assert (run.fields.periodic, run.fields.beta, run.fields.tracers) == ("xy", 0.5, "dye")
    close(run.diagnostics.dye_integral_1, 2 * (1 + 2 * run.diagnostics.time))
    assert {"dye", "dye_variance", "dye_eddy_flux_x", "dye_eddy_flux_y"} <= set(run.mean)
    spectra = run.spectra(0.004, terms={"friction": OFF["friction"]})
    close(spectra.energy_background.sum(), run.budget.energy_background[-1])
    close(spectra.cutoff_wavenumber, 3 * np.pi)


def use_a_channel_in_si_units():
    """A uniform stress accelerates the top layer uniformly, and no term that damps can feel that."""
    stress = xr.Dataset(
        coords={"x": ("x", [-1e5, 1e6], {"units": "m"}), "y": ("y", [-1e5, 1e6], {"units": "m"})}
    )
    for name, value in (("taux", 0.1), ("tauy", 0.0)):
        stress[name] = ("y", "x"), np.full((2, 2), value), {"units": "Pa"}
    stress.to_netcdf("wind.nc")
    layers = {"depths": [1000, 3000], "reduced_gravity": 0.02, "density": 1000, "f0": 1e-4, "beta": 0}
    case = Case(
        format=3,
        ocean=layers | {"viscosity": 100, "hyperviscosity": 1e9, "background_flow": [0.1, 0.1]},
        wind={"file": "wind.nc"},
        domain={"x": [0, "900 km"], "y": [0, "600 km"], "nx": 3, "ny": 4, "periodic": "x"},
        walls={"slip": {"south": "free", "north": "free"}},
        space={"discretization": "se2", "stabilization": 0.05},
        time={"dt": "1 hour", "end": "2 hours"},
        output={"paraview": False},
    )
    assert case.walls.conserve_mass and case.time.scheme == "coupled"
    keys = [
        "ocean.viscosity",
        "ocean.hyperviscosity",
        "ocean.drag",
        "ocean.topography",
        "space.stabilization",
    ]
    simulation = Simulation(case, parameters=dict.fromkeys([*keys, "forcing.tau"]))
    summary = simulation.run("channel", quiet=True)
    assert [simulation.parameters[key] for key in keys[:3]] == [100, 1e9, 0]
    close(simulation.parameters["forcing.tau"][0], 0.1)
    assert list(summary["data_files"]) == ["wind.file"]
    run = open_run("channel")
    close(run.diagnostics.transport[-1], 0.1 / 1000 * 7200 * 6e5 / 1e6, 1e-6)
    close(run.diagnostics.form_drag, 0)
    close(run.deformation_radii, [np.sqrt(0.02 * 750) / 1e-4])
    close(
        run.cell_area, np.outer([1, 4, 2, 4, 2, 4, 2, 4, 1], [2, 4] * 3) * 3e5 * 1.5e5 / 36
    )  # Simpson's rule


def use_the_components_of_a_wind():
    """The file's first axis points north. The basin is too small to feel the Earth's curvature."""
    lat, lon = np.meshgrid(np.linspace(-0.5, 1, 31), np.linspace(1, -0.5, 26))
    places = {
        "lon": (("j", "i"), lon, {"units": "degrees_east"}),
        "lat": (("j", "i"), lat, {"units": "degrees_north"}),
    }
    stress = {name: (("j", "i"), 0 * lon + x, {"units": "Pa"}) for name, x in (("taux", 0.1), ("tauy", 0))}
    xr.Dataset(stress, places).to_netcdf("turned.nc")
    for components, expected in (("geographic", [0.1, 0]), ("grid", [0, 0.1])):
        case = Case(
            ocean={"depths": [1000], "f0": 1e-4, "beta": 2e-11, "viscosity": 100},
            wind={"file": "turned.nc", "components": components},
            domain={"x": [0, "40 km"], "y": [0, "30 km"], "nx": 4, "origin": [0, 0]},
            time={"end": "1 hour"},
        )
        simulation = Simulation(case, parameters={"forcing.tau": None})
        next(iter(simulation))
        close(np.mean(simulation.parameters["forcing.tau"], axis=(1, 2)), expected, 1e-3)


def use_a_start():
    """Cubic splines are exact for a cubic."""
    grid = xr.Dataset(coords={"layer": [1, 2], "y": np.linspace(-1, 1, 9), "x": np.linspace(0, 1, 7)})
    q = grid.layer * grid.x**3 - grid.x * grid.y**2
    for start in (q, xr.Dataset({"q": q})):
        first = next(iter(Simulation(small(), start=start))).to_xarray()
        close(first.q, (2 - TOP) * X**3 - X * Y**2)
    noisy = next(iter(Simulation(small(initial_noise_amplitude=0.01)))).to_xarray()
    assert 0.006 < (noisy.q.values - Y).std() < 0.014


def use_the_analysis():
    case = small(time_end=0.016, walls_slip={"west": "none"}, initial_psi=["x*(1 - x)*(1 - y*y)", "0"])
    Simulation(case).run("gyres", quiet=True)
    run = open_run("gyres")
    close(run.cell_area, np.full((6, 4), 1 / 12))
    assert run.fields.psi.cell_measures == "area: cell_area"
    close(run.deformation_radii, [np.sqrt(0.01 * 0.3 * 0.7 / 0.15)])

    change, psi = run.budget.isel(time=-1) - run.budget.isel(time=1), run.fields.psi
    for name in ("energy", "enstrophy_1"):
        parts = [float(change[column]) for column in change if column.startswith(f"cumulative_{name}_")]
        close(sum(parts), run.diagnostics[name][-1] - run.diagnostics[name][1])
        close(run.budget[f"total_{name}"], run.diagnostics[name])
        assert abs(change[f"cumulative_{name}_remainder"]) < 0.01 * np.abs(parts).max()
    close(
        run.budget.total_potential_energy, 0.15 / 2 * (psi.diff("layer") ** 2).sum(["layer", "x", "y"]) / 12
    )
    close(run.budget.total_kinetic_energy + run.budget.total_potential_energy, run.diagnostics.energy)

    found, q = run.eofs(field="q", time=slice(0.003, None), modes=2), run.fields.q.values[2:]
    weighted = (q - q.mean(axis=0)) * np.sqrt(DELTA[:, None, None] / 24)
    variances = np.linalg.svd(weighted.reshape(7, -1))[1] ** 2 / 7
    close([found.variance, found.explained_variance * variances.sum()], [variances[:2]] * 2)
    close(found.time_mean, q.mean(axis=0))
    every = run.eofs()
    close((every.pc * every.eof).sum("mode") + every.time_mean, psi, 1e-5)

    options = {"field": "psi", "time": 0.004, "window": None, "limits": (-1, 1), "show": False}
    assert plot(run="gyres", picture="snapshot", out="psi.svg", **options) == Path("psi.svg")
    assert "−1.0" in Path("psi.svg").read_text("utf-8")  # the end of the scale, which ψ is far from
    command("plot gyres eofs --field q --window 0.003 0.016 --limits -2 2")
    assert Path("gyres/eofs.png").stat().st_size


class Drain:
    """The source −w q, with its derivatives."""

    weight = 3.0

    def __call__(self, fields):
        self.fields = fields
        return -self.weight * fields.q

    def vjp(self, fields, gradient):
        return {"q": -self.weight * gradient, "weights": np.array([-(fields.q * gradient).sum()])}

    def jvp(self, fields, changes):
        return -self.weight * changes["q"]


def use_a_forecast():
    options = {"sources": None, "indicator": None, "memory": 2**20, "ranks": 1, "comm": MPI.COMM_SELF}
    model = Forecast(case=small(), times=[0.002, 0.004], controls=["rate"], **RELAXING, **options)
    assert model.controls == {"rate": 1}
    close(model().q[-1], relaxed(Y, 1, 0.004))
    start = X * Y + TOP
    fields = model(start=start, controls={"rate": 2.0}, time=1.0)
    close(fields.time, [1.002, 1.004])
    close(fields.q, [relaxed(start, 2, time) for time in (0.002, 0.004)])

    by_start = np.array([np.exp(-2 * RATES * time) for time in (0.002, 0.004)])
    by_rate = np.array([relaxed(start, 2 + 1e-20j, time).imag * 1e20 for time in (0.002, 0.004)])
    gradient = model.adjoint(q=2 * fields.q)
    close(gradient["start"], (2 * fields.q.values * by_start).sum(axis=0))
    close(gradient["rate"], (2 * fields.q.values * by_rate).sum(), 1e-6)
    close(model.tangent(changes={"start": start, "rate": 3.0}).q, by_start * start + 3 * by_rate)


def use_sources_in_a_forecast():
    """A source is held through each step, so with nothing else four steps multiply q by (1 − w dt)⁴."""
    import torch

    from qgfem.torch import Source, differentiable

    class Module(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.weight = torch.nn.Parameter(torch.tensor(2.0, dtype=torch.float64))

        def forward(self, fields):
            return -self.weight * fields.q

    module, start = Module(), X * Y + TOP
    sources = {"drain": Drain(), "network": Source(module=module)}
    case = small(forcing_F=["0", "0"])
    model = Forecast(case, 0.004, controls=["rate"], sources=sources, **RELAXING)
    factor = 1 - (3 + 2) * 1e-3
    close(model({"q": start}, {"rate": 0.0}).q[0], factor**4 * start)
    close(model.tangent({"start": {"q": start}}).q[0], factor**4 * start)
    gradient = model.adjoint(q=np.ones((1, 2, 6, 4)))
    close([gradient["drain"], gradient["network"]], -4e-3 * factor**3 * start.sum())

    network, fields = sources["network"], sources["drain"].fields
    close(network(fields=fields), -2 * fields.q)
    close(network.jvp(fields=fields, changes=dict.fromkeys(["q", "q_filtered", "psi"], start)), -2 * start)
    close(network.vjp(fields=fields, gradient=start)["q"], -2 * start)

    q, rate = (
        torch.tensor(start, requires_grad=True),
        torch.tensor(0.0, dtype=torch.float64, requires_grad=True),
    )
    differentiable(model=model)(q, {"rate": rate}, time=0.0)["q"].sum().backward()
    close(q.grad, factor**4)
    close(module.weight.grad, -4e-3 * factor**3 * start.sum())
    close(rate.grad, gradient["rate"])


def use_a_steady_state():
    """With p = q − y, ∂p/∂t = a + m − p² has the states ±√(a + m), which meet in a fold at a = −min m."""

    def growth(layer):
        supply = layer.parameter("a") + (1 + layer.k) * layer.parameter("mask", field=True)
        return (supply - (layer.q - layer.rest) ** 2) * layer.v * layer.dx

    given = {"terms": OFF | {"growth": growth}, "parameters": {"mask": MASK}, "start": Y + 1 + 0 * TOP}
    given |= {"statistics": {"p": lambda layer: layer.q - layer.rest}, "indicator": None, "sources": None}
    options = {"overwrite": True, "quiet": True, "ranks": 1, "comm": MPI.COMM_SELF}
    case = small(forcing_F=["0", "0"])
    run = steady_state(case=case, out="fold", modes=2, follow={"a": (-1, -1.3)}, **given, **options)
    close(run.fields.p[0], np.sqrt(RATES - 1))
    close(run.modes.growth_rate, -2 * np.sqrt(np.sort(RATES, axis=None)[:2] - 1), 1e-6)
    close(run.modes.frequency, 0)
    close((run.branches.q.values - Y) ** 2, RATES + run.branches.value.values[:, None, None, None], 1e-6)
    assert list(run.bifurcations.kind) == ["fold"] and set(run.branches.unstable.values) == {0, 1}
    close(run.bifurcations.value, [-MASK.min()], 1e-4)
    refused(lambda: steady_state(case, "none", sources={"drain": Drain()}), "source")


KEYS = "--nx 4 --ny 6 --discretization fv --filter none --alpha h --time-scheme coupled --dt 1e-3"
KEYS += " --end-time 0.004 --average-from 0 --tolerance 1e-13 --ranks 1"


def use_the_command_steady():
    """On an f-plane at rest, the slowest decay is that of the gravest baroclinic mode."""
    Path("calm.toml").write_text(small(physics_beta=0, forcing_F=["0", "0"]).to_toml(), "utf-8")
    options = "--modes 1 --follow physics.Re=100:110 --out rest --overwrite --quiet -newton_snes_max_it 20"
    command(f"steady calm.toml {KEYS} --set physics.sigma=0 {options}")
    run = open_run("rest")
    k2 = (8 * np.sin(np.pi / 8)) ** 2 + (6 * np.sin(np.pi / 12)) ** 2
    decay = 0.01 * k2**2 / (0.01 * k2 + 0.15 / (0.3 * 0.7))
    close(run.modes.growth_rate, [-decay / 100], 1e-6)
    close(run.branches.growth_rate, -decay / run.branches.value, 1e-6)
    shape = np.sin(np.pi * X) * np.cos(np.pi * Y / 2)
    close(run.modes.psi[0], np.array([1, -3 / 7])[:, None, None] * shape / shape.max(), 1e-6)
    close(run.branches.value[[0, -1]], [100, 110])
    assert run.bifurcations.sizes["point"] == 0
    for picture in ("modes", "bifurcations"):
        Path(f"rest/{picture}.png").unlink()
        command(f"plot rest {picture}")
        assert Path(f"rest/{picture}.png").stat().st_size
    command("steady calm.toml --mesh nowhere.msh --discretization cg1", 2, "nowhere.msh")


def use_the_other_commands():
    assert tuple(map(int, qgfem.__version__.split(".")[:2])) >= (0, 3)
    assert {"bifurcations", "channel", "eddies"} <= set(command("cases").split())
    assert [load_case(name).domain.periodic for name in ("channel", "eddies")] == ["x", "xy"]

    Path("gyres.toml").write_text(small().to_toml(), "utf-8")
    printed = command(f"check gyres.toml {KEYS} --set physics.Re=1250 --out seen.png")
    assert "Munk width 0.02;" in printed  # (Ro/Re)^⅓
    suggested = tomllib.loads(printed[printed.index("[domain]") :])
    assert suggested["space"]["discretization"].startswith("se") and suggested["domain"]["nx"] > 0
    assert Path("seen.png").stat().st_size and not Path("runs").exists()
    command("check gyres.toml --mesh nowhere.msh --discretization cg1", 2, "nowhere.msh")

    # A box of 9 × 6, whose western third a mainland covers.
    box, land = "0 0, 9 0, 9 6, 0 6, 0 0", "-2 -1, 3 -1, 3 8, -2 8, -2 -1"
    Path("shelf.wkt").write_text(f"POLYGON (({box}))\nPOLYGON (({land}))\n")
    command("mesh shelf.wkt --coordinates plane --size 3 --sea 7 2")
    points = read_basin("shelf.msh").points
    close([points.min(axis=0), points.max(axis=0)], [[3, 0], [9, 6]])


if __name__ == "__main__":
    for part in [function for name, function in globals().items() if name.startswith("use_")]:
        part()
