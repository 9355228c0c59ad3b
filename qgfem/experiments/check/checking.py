"""Builds a case as a run would, and reports on it without taking a step."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.values import YEAR
from qgfem.data.dates import NEW_YEAR
from qgfem.diagnostics.points import Points
from qgfem.parallel.collective import on_root
from qgfem.plotting.inputs import Forcing, History, draw_inputs
from qgfem.simulation import Simulation, report
from qgfem.simulation.integrator import Integrator
from qgfem.simulation.state import state_of

from . import resolution

_SAMPLES = 400  # of a forcing that changes, in each span of time that is drawn


def check(case: Case, target: Path, ranks: int | None = None) -> None:
    """Print the header, the warnings and the suggested mesh, and draw the case's inputs to `target`."""
    simulation = Simulation(case, ranks=ranks)
    with simulation._subcommunicator() as (comm, build):
        if comm:
            simulation._start(model := build())
            remark = simulation._options(target, False, False, False).remark
            report.say([*report.header(model), remark], comm.rank > 0)
            report.warn(model)
            state, topography, forcing = state_of(model).to_xarray(), _topography(model), _forcing(model)
            grid, basin = model.domain.structured_grid, model.domain.basin
            cells = (grid.x, grid.y) if grid else basin
            on_root(comm, partial(draw_inputs, case, cells, state, topography, forcing, target))
            report.say([f"Drew the mesh and the inputs in {target}"], comm.rank > 0)
            if case.output.points:  # after the picture, which shows a station that lies on land
                Points(model, {})
            on_root(comm, partial(_advise, model))


def _advise(model: Integrator) -> None:
    case, problem, scales = model.case, model.problem, model.problem.scales
    L, unit = (scales.length, scales.beta * scales.velocity) if scales else (1.0, 1.0)
    lengths = resolution.lengths_of(case, problem.numbers, L, problem.largest_forcing / unit)
    if warning := resolution.coarseness(case, model.domain.basin, lengths, partial(report.length, model)):
        report.log.warning(warning)
    report.say(resolution.spectral_mesh(case, lengths))


def _topography(model: Integrator) -> np.ndarray | None:
    """The η that the model holds, as a height in metres if the case is in SI units."""
    medium, scales = model.case.ocean or model.case.physics, model.problem.scales
    unit = scales.height_to_eta * scales.q if scales else 1.0
    if not (medium and medium.topography and unit):
        return None
    eta = model.inputs.prescribed.values(model.problem.physics.eta[-1], model.inputs.element)
    return model.collector.gather([eta])[0] / unit


def _forcing_fields(model: Integrator) -> dict[str, Vector]:
    """At the unknowns, and following the model's time."""
    inputs, element = model.inputs, model.inputs.element
    if wind := model.problem.wind:
        fields = [*wind.stress(1.0, element), wind.curl(1.0, element)]
        return dict(zip(("tau_x", "tau_y", "curl"), fields, strict=True))
    formulas = enumerate(model.case.forcing.F, 1)
    return {f"F_{k}": inputs.field(text, "forcing.F") for k, text in formulas if text != "0"}


def _forcing(model: Integrator) -> Forcing:
    """Collective. Only rank 0 gets any values."""
    fields, end, prescribed = _forcing_fields(model), model.case.time.end, model.inputs.prescribed

    def now() -> Mapping[str, np.ndarray]:
        return dict(zip(fields, model.collector.gather(list(fields.values())), strict=True))

    if not any(x.function in model.algebra.variables for x in fields.values()):
        return Forcing(now())
    # A long run gets a close-up of its start, in which a seasonal cycle can be read.
    spans = [end, YEAR] if model.case.ocean and end > 3 * YEAR else [end]
    histories, mean, strongest = [], dict.fromkeys(fields, np.zeros(())), (-1.0, 0.0, now())
    for span in spans:
        # Uneven times show a cycle that is too quick for them as noise, and not as a false, slow cycle.
        times = (np.arange(_SAMPLES) + np.random.default_rng(0).random(_SAMPLES)) * span / _SAMPLES
        ranges = []
        for time in prescribed.at_times(times):
            values = now()
            ranges.append([(x.min(), x.max()) if x.size else (0, 0) for x in values.values()])
            if span == end:
                mean = {name: mean[name] + x / _SAMPLES for name, x in values.items()}
                if (size := sum(x @ x for name, x in values.items() if name != "curl")) > strongest[0]:
                    strongest = size, time, values
        histories.append(History(times, dict(zip(fields, np.swapaxes(ranges, 0, 1), strict=True))))
    seasonal = any(f"t = 0 is {NEW_YEAR}" in note for note in model.inputs.notes)
    return Forcing(mean, strongest[1:], histories, seasonal)
