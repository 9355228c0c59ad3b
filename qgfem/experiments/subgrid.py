"""What a coarse model lacks: the tendency of a fine run, coarse-grained, less its own."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from mpi4py import MPI

import basix
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from qgfem.algebra import Operation, Vector
from qgfem.case import Case, load_case
from qgfem.data.sameness import other_physics
from qgfem.errors import InputError
from qgfem.forms.layer import Term
from qgfem.model import Model, read_basin, starting
from qgfem.model.boundaries.walls import with_wall_value
from qgfem.model.sampling import basis_at
from qgfem.model.starting import values_of
from qgfem.output import layout
from qgfem.simulation.additions import checked_additions
from qgfem.simulation.integrator import Integrator
from qgfem.simulation.state import state_of

if TYPE_CHECKING:
    import xarray as xr


def subgrid_forcing(
    fine: str | os.PathLike[str],
    coarse: Case | str | os.PathLike[str],
    *,
    times: ArrayLike | None = None,
    terms: Mapping[str, Term] | None = None,
) -> "xr.Dataset":
    """The stored states of the run in the folder `fine`, on the mesh of the case `coarse`.

    q is the L² projection of the fine one, and `q_filtered` and `psi` are what the coarse model makes of it.
    `forcing` is the projection of the fine ∂q/∂t less the coarse model's, so it is what a source should give.
    `times` chooses the nearest stored states. `terms` are those of the fine run, and both models get them.
    """
    import xarray as xr  # slow to import

    from qgfem.analysis import geometry, open_run
    from qgfem.analysis.replica import rebuilt

    run, comm = open_run(fine), MPI.COMM_SELF
    theirs = load_case(run.path / layout.CASE)
    ours = coarse if isinstance(coarse, Case) else load_case(os.fspath(coarse))
    if causes := other_physics(ours, theirs, geometry.probe(run.fields)):
        raise InputError(f"coarse: {', '.join(causes)}; give a case of the fine run's ocean")
    if missing := ours.tracers.keys() - theirs.tracers.keys():
        raise InputError(f"coarse: the fine run has no tracer {min(missing)}; remove it from the coarse case")
    checked_additions(None, terms, None, None)
    if run.summary.get("sources") or "custom" in (theirs.filter.kind, ours.filter.kind):
        raise InputError("fine: a source or an indicator of your own is not stored; give a run without")
    try:
        source = rebuilt(run.path, run.summary, terms)
    except InputError as error:
        raise InputError(f"{'fine: ' * (not str(error).startswith('terms'))}{error}") from None
    parameters = source.parameters.values
    # A closure's coefficient and a filter's radius belong to each model.
    shared = {
        n: parameters[n]
        for n in source.parameters.declared
        if not n.startswith(("closure.", "filter.", "space."))
    }
    target = Integrator(
        comm, ours, read_basin(comm, ours)[0], checked_additions(None, terms, None, None, shared)
    )
    project, (fine_rates, find_fine), (rates, find) = (
        _projection(source, target),
        _rates(source),
        _rates(target),
    )
    ocean, free, walled = target.ocean, *(target.algebra.field(target.ocean.space.element) for _ in range(2))
    wall_values = [[data.q.strong, data.rate] for data in ocean.reference.data]
    impose = [
        [target.algebra.solve(with_wall_value(ocean.space.dx, walled, free.function, x)) for x in pair]
        for pair in wall_values
    ]

    # βy jumps across the seam of y, so it is not projected.
    ramps = [
        model.ocean.layout.periodic[1] * model.problem.beta * model.ocean.layout.coordinates[1].array
        for model in (source, target)
    ]

    def coarsened(layers: list[Vector], which: int) -> np.ndarray:
        """With the coarse wall's value of q, or its rate."""
        rows = []
        for x, solves in zip(layers, impose, strict=True):
            free.array[:] = project(x.array) if which else project(x.array - ramps[0]) + ramps[1]
            solves[which]()
            rows.append(walled.array.copy())
        return np.array(rows)

    states, (start_fine, start) = [], (starting.Start(x, ["q", "psi"]) for x in (source.ocean, ocean))
    with run.fields as fields:
        chosen = fields if times is None else fields.sel(time=np.atleast_1d(times), method="nearest")
        for k, time in enumerate(chosen["time"].values.tolist()):
            target.set_time(time)
            source.ocean.prescribed.set_time(time)
            for name in ("q", "psi", *source.ocean.tracers):
                values = chosen[name][k].values
                source.collector.scatter(values.reshape(len(values), -1), source.ocean.stored[name])
            start_fine(q=values_of(source.ocean.q), psi=values_of(source.ocean.psi))
            psi = np.array([project(x.array) for x in source.ocean.psi])
            start(q=coarsened(source.ocean.prognostic, 0), psi=psi)
            for name, layers in ocean.tracers.items():
                starting.put(layers, np.array([project(c.array) for c in source.ocean.tracers[name]]))
            find_fine()
            find()
            for rate, wanted in zip(rates, coarsened(fine_rates, 1), strict=True):
                rate.array[:] = wanted - rate.array
            state = state_of(target).to_xarray()
            state["forcing"] = state["q"].copy(data=target.collector.gather(rates).reshape(state["q"].shape))
            state["forcing"].attrs |= {"long_name": "subgrid forcing", "units": "s-2" if ours.ocean else "1"}
            states.append(state)
    if not states:
        raise InputError(f"{run.path} has no fields yet: let the run go on, or resume it")
    varying = [name for name in states[0].data_vars if "layer" in states[0][name].dims and name != "depth"]
    return xr.concat(states, "time", data_vars=varying, coords="minimal", compat="override")


def _rates(model: Model) -> tuple[list[Vector], Operation]:
    """∂q/∂t, and what finds it."""
    rates = model.ocean.fields()
    return rates, model.algebra.assign(dict(zip(rates, model.ocean.tendency.rates, strict=True)))


def _projection(fine: Model, coarse: Model) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.sparse.linalg import splu  # slow to import

    points, weights = _quadrature(fine, coarse)

    def basis(model: Model) -> csr_array:
        own = model.ocean.layout
        return basis_at(own, points)[:, np.argsort(own.slots)]

    ours = basis(coarse)
    tested = ours.T @ diags_array(weights)
    shared, area = weights @ ours.sum(axis=1), coarse.domain.area
    try:
        if shared < 0.9 * max(area, fine.domain.area):
            raise RuntimeError
        solve, right = splu((tested @ ours).tocsc()).solve, tested @ basis(fine)
    except RuntimeError:
        raise InputError(
            "coarse: its mesh is of another basin, or finer in places; give a coarser one"
        ) from None
    return lambda values: solve(right @ values)


def _quadrature(fine: Model, coarse: Model) -> tuple[np.ndarray, np.ndarray]:
    """On the fine cells, which is exact if each lies in a coarse one. Two rectangles are cut so."""
    mesh, degrees = fine.domain.mesh, [model.case.space.row.degree for model in (fine, coarse)]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], :2]
    if (a := fine.domain.structured_grid) and (b := coarse.domain.structured_grid) and corners.shape[1] == 4:
        x, y = (np.union1d(*pair) for pair in ((a.x, b.x), (a.y, b.y)))
        x, y = (edges[np.append(True, np.diff(edges) > 1e-9 * np.ptp(edges))] for edges in (x, y))
        grid = np.stack(np.meshgrid(x, y), axis=-1)
        corners = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]], axis=2).reshape(
            -1, 4, 2
        )
    within, weights = basix.make_quadrature(mesh.basix_cell(), max(degrees) + degrees[1] + (a is None))
    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, within)[..., 0]
    places, *slopes = np.einsum("dpv,cvi->dcpi", shapes, corners)
    return places.reshape(-1, 2), (np.abs(np.linalg.det(np.stack(slopes, axis=-1))) * weights).ravel()
