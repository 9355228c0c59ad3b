"""The state that a run starts from: its case's, another run's, or one given in Python."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qgfem.algebra import Vector
from qgfem.case import Case, load_case
from qgfem.errors import InputError
from qgfem.model import Ocean, starting
from qgfem.model.modes import coupling_matrix
from qgfem.model.parameters import value_of
from qgfem.model.starting import values_of
from qgfem.parallel.collective import on_root

from .integrator import Integrator


def start(integrator: Integrator, given: Any = None) -> None:
    """`given` is a dataset or an array, and is needed on rank 0 only."""
    initial, ocean = integrator.case.initial, integrator.ocean
    integrator.refresh()
    for name, table in integrator.case.tracers.items():
        for c, text in zip(ocean.tracers[name], itertools.cycle(table.initial)):
            formula = integrator.inputs.expression(text, f"tracers.{name}.initial", may_jump=True)
            integrator.algebra.assign({c: formula})()
    if names := integrator.comm.bcast(given is not None and fields_in(given, ocean)):
        _start_from(integrator, names, lambda name, x, y: given_values(given, name, integrator, x, y))
    elif initial.psi:
        psi = values_of([integrator.inputs.field(text, "initial.psi") for text in initial.psi])
        starting.Start(ocean, ["psi"])(psi=psi)
    elif (path := initial.run) is not None:
        names = on_root(integrator.comm, lambda: fields_in(_run(path), ocean), share=True)
        _start_from(integrator, names, lambda name, x, y: _last(path, name, integrator, x, y))
    else:
        starting.from_reference(ocean)
    largest = integrator.domain.largest(np.abs([q.array for q in ocean.q]))
    if initial.noise and not largest:
        raise InputError(
            "initial.noise: it is relative to q, which is 0 everywhere, so it would vanish; "
            "give initial.noise_amplitude instead"
        )
    if size := initial.noise_amplitude or initial.noise * largest:
        _add_noise(integrator, size)
    note_sizes(integrator)
    for guess in integrator.algebra.backend.guesses.values():
        for past in guess.vectors[1:]:
            past.array[:] = guess.x.array


def note_sizes(integrator: Integrator) -> None:
    """Of the start, by which a blow-up is told."""
    ocean, largest = integrator.ocean, integrator.domain.largest
    integrator.q_scale = largest(np.abs(values_of(ocean.q))) + _usual_q(integrator)
    for name, layers in ocean.tracers.items():
        integrator.tracer_scales[name] = largest(np.abs(values_of(layers)))


def _usual_q(integrator: Integrator) -> float:
    """What the flow could draw from β and from a background flow. An f-plane gets a size of its own."""
    problem, width, scales = integrator.problem, integrator.domain.sides[1], integrator.problem.scales
    flow = [value_of(U) for U in problem.physics.U]
    shear = np.abs(coupling_matrix(problem.physics) @ flow).max() if flow else 0
    if scales is None:
        return float(max(problem.beta, 1) + shear) * width
    return float(shear * width + (problem.beta * width or abs(scales.f0) / 100 or 100 * scales.q))


def _add_noise(integrator: Integrator, size: float) -> None:
    """Drawn on rank 0, in the order of the files, so that it is the same on any ranks."""
    ocean, random = integrator.ocean, np.random.default_rng(integrator.case.initial.seed)
    noise = [Vector(ocean.layout) for _ in ocean.layers]
    shape = len(noise), ocean.layout.total
    integrator.collector.scatter(random.normal(0, size, shape) if integrator.comm.rank == 0 else None, noise)
    for q, x in zip(ocean.prognostic, noise, strict=True):
        x.array[ocean.layout.wall] = 0
        q.array += x.array
    ocean.diagnose()


def _start_from(
    integrator: Integrator, names: set[str], values_at: Callable[[str, np.ndarray, np.ndarray], np.ndarray]
) -> None:
    x, y = integrator.collector.gather(integrator.ocean.layout.coordinates)
    start = starting.Start(integrator.ocean, names)
    for name in sorted(names):
        values = on_root(integrator.comm, partial(values_at, name, x, y))
        integrator.collector.scatter(values, start.fields(name))
    start()


def fields_in(given: Any, ocean: Ocean) -> set[str]:
    """Those that a start reads. With q, only the walls may need ψ.

    An array with no name is q. A tracer that is not there starts as its table says.
    """
    there = set(getattr(given, "data_vars", []))
    names = {"q", "psi"} & (there or {getattr(given, "name", "q")}) or {"q"}
    names = names if ocean.inversion.constraints or "q" not in names else {"q"}
    return names | there.intersection(ocean.tracers)


def given_values(given: Any, name: str, integrator: Integrator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    import xarray as xr  # slow to import

    from qgfem.analysis.resample import resample

    sizes, dataset = {"layer": integrator.case.layers, **integrator.grid.sizes}, None
    if isinstance(given, xr.Dataset):
        if name not in given:
            raise InputError("start: the dataset has neither q nor psi; give one like a run's fields")
        dataset, given = given, given[name]
    here = True
    if isinstance(given, xr.DataArray):
        given = given.isel(time=-1) if given.sizes.get("time") else given
        given = given.transpose(*sizes) if set(given.dims) == set(sizes) else given
        here = all(
            _same_places(given[a].values, getattr(integrator.grid, a)) for a in "xy" if a in given.coords
        )
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" or np.ma.is_masked(given) or not np.isfinite(values).all():
        raise InputError(
            f"start: not all of its {name} is a finite number; give a dataset or an array that is"
        )
    if here and values.shape == tuple(sizes.values()):
        return values.reshape(len(values), -1)
    if dataset is None or "basin_bounds" not in dataset.attrs or given.sizes.get("layer") != sizes["layer"]:
        found = f"the shape {values.shape}" if here else "other coordinates"
        raise InputError(
            f"start: its {name} has {found}; give one over {sizes}, "
            "or another mesh's whole dataset with as many layers"
        )
    same_axes = dataset.attrs.get("periodic") == integrator.grid.periodic
    if _basins_differ(dataset.attrs["basin_bounds"], integrator.grid.bounds) or not same_axes:
        raise InputError("start: the dataset has another basin; give one of the same ocean")
    return resample(given, dataset, x, y)


def _same_places(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return theirs.shape == ours.shape and np.allclose(theirs, ours, rtol=0, atol=1e-6 * np.ptp(ours))


def _run(path: Path) -> Any:
    from qgfem.analysis import open_run

    try:
        return open_run(path).fields
    except InputError as error:
        raise InputError(f"initial.run: {error}") from None


def _last(path: Path, name: str, integrator: Integrator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from qgfem.analysis.resample import resample

    fields = _run(path)
    try:
        other = load_case(path / "case.toml")
    except InputError as error:
        raise InputError(f"initial.run: {error}") from None
    case: Case = integrator.case
    theirs, ours = other.ocean or other.physics, case.ocean or case.physics
    assert theirs and ours
    differences = {
        "has stored no fields yet": fields.sizes["time"] == 0,
        f"has {other.layers} layers, not {case.layers}": other.layers != case.layers,
        "is in other units": type(theirs) is not type(ours),
        "has the other orientation": theirs.orientation != ours.orientation,
        "is periodic along other axes": other.domain.periodic != case.domain.periodic,
        "has another basin": _basins_differ(fields.attrs["basin_bounds"], integrator.grid.bounds),
    }
    for difference, found in differences.items():
        if found:
            raise InputError(f"initial.run: {path} {difference}; give a run of the same ocean")
    return resample(fields[name].isel(time=-1), fields, x, y)


def _basins_differ(*bounds: Any) -> bool:
    """Two meshes of one coast differ a little in extent."""
    theirs, ours = np.reshape(bounds, (2, 2, 2))
    return bool((np.abs(theirs - ours) > 0.05 * np.diff(theirs)).any())
