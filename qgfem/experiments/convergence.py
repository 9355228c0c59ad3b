"""A case with an exact solution, run on finer and finer meshes or steps."""

import math
from pathlib import Path

from qgfem.case import Case
from qgfem.errors import InputError
from qgfem.simulation import starting
from qgfem.simulation.loop import march
from qgfem.simulation.simulation import Simulation


def refined_cases(case: Case, refine: str, levels: int, meshes: list[Path]) -> list[Case]:
    """`refine` is "mesh" or "step". Each level halves it, unless finer `meshes` are given."""
    if not case.exact.psi:
        raise InputError(
            "exact.psi: missing, so there is no error to measure; give it, as the case manufactured does"
        )
    if levels < 2:
        raise InputError(f"--levels: {levels} gives no rate; give 2 or more")
    if refine == "step":
        if case.time.dt == "auto":
            raise InputError("time.dt: an automatic step cannot be halved; give the coarsest with --dt")
        return [case.replace({"time.dt": case.time.dt / 2**k}) for k in range(levels)]
    if meshes:
        return [case, *(case.replace({"domain.mesh": path}) for path in meshes)]
    nx, ny = case.domain.nx, case.domain.ny
    if not (nx and ny):
        raise InputError("domain.mesh: a mesh file cannot be refined here; give finer ones with --meshes")
    return [case.replace({"domain.nx": nx * 2**k, "domain.ny": ny * 2**k}) for k in range(levels)]


def errors_of(simulation: Simulation) -> dict[str, float]:
    """Run to the end, writing nothing. Every rank gets the row."""
    row = None
    with simulation._subcommunicator() as (comm, build):
        if comm:
            integrator = build()
            starting.start(integrator)
            list(march(integrator, {}))
            sizes = integrator.domain.cell_size[: integrator.domain.mesh.topology.index_map(2).size_local]
            h = math.sqrt(comm.allreduce(sizes @ sizes) / integrator.domain.cells)
            row = {"h": h, "dt": integrator.time / integrator.steps, "seconds": integrator.seconds}
            for field, layers in (integrator.errors() or {}).items():
                row |= {f"error_{field}_{k + 1}": error for k, error in enumerate(layers)}
    return simulation._world.bcast(row)
