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
from qgfem.parallel.collective import on_each, on_root

from .given import basins_differ, given_values
from .integrator import Integrator

_BLOCK = 2**16  # random numbers


def start(integrator: Integrator, given: Any = None) -> None:
    """`given` is a dataset or an array, and is needed on rank 0 only."""
    initial, ocean = integrator.case.initial, integrator.ocean
    integrator.refresh()
    for name, table in integrator.case.tracers.items():
        for c, text in zip(ocean.tracers[name], itertools.cycle(table.initial)):
            formula = integrator.inputs.expression(text, f"tracers.{name}.initial", may_jump=True)
            integrator.algebra.assign({c: formula})()
    if names := integrator.comm.bcast(given is not None and fields_in(given, ocean)):
        _start_from(integrator, names, partial(_put_given, integrator, given))
    elif initial.psi:
        psi = values_of([integrator.inputs.field(text, "initial.psi") for text in initial.psi])
        starting.Start(ocean, ["psi"])(psi=psi)
    elif (path := initial.run) is not None:
        with on_each(integrator.comm, lambda: _run(path, integrator)) as fields:
            _start_from(integrator, fields_in(fields, ocean), partial(_put_last, integrator, fields))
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
    """Each rank draws all of it, in the order of the files, so that it is the same on any ranks."""
    ocean, random = integrator.ocean, np.random.default_rng(integrator.case.initial.seed)
    noise, span = [Vector(ocean.layout) for _ in ocean.layers], integrator.collector.span

    def skip(count: int) -> None:
        for done in range(0, count, _BLOCK):
            random.standard_normal(min(_BLOCK, count - done))

    for vector in noise:
        skip(span.start)
        integrator.collector.take([random.normal(0, size, span.stop - span.start)], [vector])
        skip(ocean.layout.total - span.stop)
    for q, x in zip(ocean.prognostic, noise, strict=True):
        x.array[ocean.layout.wall] = 0
        q.array += x.array
    ocean.diagnose()


def _start_from(integrator: Integrator, names: set[str], put: Callable[[str, list[Vector]], None]) -> None:
    start = starting.Start(integrator.ocean, names)
    for name in sorted(names):
        put(name, start.fields(name))
    start()


def _put_given(integrator: Integrator, given: Any, name: str, vectors: list[Vector]) -> None:
    (x, y), _ = integrator.collector.gather(integrator.ocean.layout.coordinates), integrator.grid
    values = on_root(integrator.comm, lambda: given_values(given, name, integrator, x, y))
    integrator.collector.scatter(values, vectors)


def _put_last(integrator: Integrator, fields: Any, name: str, vectors: list[Vector]) -> None:
    """Each rank reads only the part of the other run that lies round its own points."""
    from qgfem.analysis.resample import resample

    x, y = (vector.array for vector in integrator.ocean.layout.coordinates)
    starting.put(
        vectors, on_each(integrator.comm, lambda: resample(fields[name].isel(time=-1), fields, x, y))
    )


def fields_in(given: Any, ocean: Ocean) -> set[str]:
    """Those that a start reads. With q, only the walls may need ψ.

    An array with no name is q. A tracer that is not there starts as its table says.
    """
    there = set(getattr(given, "data_vars", []))
    names = {"q", "psi"} & (there or {getattr(given, "name", "q")}) or {"q"}
    names = names if ocean.inversion.constraints or "q" not in names else {"q"}
    return names | there.intersection(ocean.tracers)


def _run(path: Path, integrator: Integrator) -> Any:
    """Its fields, not yet loaded."""
    from qgfem.analysis import open_run

    try:
        fields, other = open_run(path).fields, load_case(path / "case.toml")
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
        "has another basin": basins_differ(fields.attrs["basin_bounds"], integrator.domain.bounds),
    }
    for difference, found in differences.items():
        if found:
            raise InputError(f"initial.run: {path} {difference}; give a run of the same ocean")
    return fields
