"""The places of a model's unknowns, as its files describe them."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from qgfem.algebra import Vector
from qgfem.case import units
from qgfem.model import Model
from qgfem.output import Grid
from qgfem.output.netcdf import Schema


def schema_of(model: Model, areas: Vector) -> Schema:
    """With this rank's part of the grid. Collective."""
    case, places, problem, degree = model.case, model.collector, model.problem, model.case.space.row.degree
    grid = Grid(
        places.x,
        places.y,
        places.faces,
        model.domain.bounds,
        cell_centred=not degree,
        origin=model.domain.origin,
        spectral_degree=degree * model.ocean.space.collocated,
        level_wall=problem.conserve_mass,
        periodic=case.domain.periodic,
        beta=problem.beta,
        tracers=tuple(model.ocean.tracers),
        areas=places.runs([areas])[0],
        counts=(places.layout.total, places.face_count),
        first_face=places.first_face,
    )
    radii = units.deformation_radii(problem.numbers) * (problem.scales.length if problem.scales else 1)
    return Schema(grid, case.name, case.layers, case.ocean.depths if case.ocean else None, radii=tuple(radii))


def gathered(comm: MPI.Comm, schema: Schema) -> Schema:
    """With the whole grid on rank 0. The others get its sizes, but none of its nodes. Collective."""
    if comm.size == 1:
        return schema
    whole = {}
    for name in ("areas",) if schema.grid.faces is None else ("areas", "x", "y", "faces"):
        part = getattr(schema.grid, name)
        whole[name] = np.concatenate(comm.gather(part) or [part[:0]])
    return replace(schema, grid=replace(schema.grid, **whole))  # type: ignore[arg-type]
