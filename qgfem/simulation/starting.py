"""The state that a run starts from: its case's, another run's, or its own checkpoint's."""

import tomllib
from pathlib import Path

import numpy as np

from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.changes import refuse_changes
from qgfem.collective import on_root
from qgfem.errors import InputError
from qgfem.output import Checkpoint

from .flow import Flow

_COUNTERS = ("time", "steps", "dt", "seconds", "q_scale")


def start(flow: Flow) -> None:
    initial, ocean = flow.case.initial, flow.ocean
    if initial.psi:
        ocean.start_from_psi([flow.inputs.field(text, "initial.psi") for text in initial.psi])
    elif (path := initial.run) is not None:
        x, y = flow.collector.gather(ocean.layout.coordinates)
        flow.collector.scatter(on_root(flow.comm, lambda: _last_q(path, flow, x, y)), ocean.q)
        ocean.start_from_q(np.array([q.array for q in ocean.q]))
    else:
        ocean.start_at_rest()
    flow.q_scale = (
        flow.domain.largest(np.abs([q.array for q in ocean.q])) + flow.posed.beta * flow.domain.sides[1]
    )
    for guess in flow.algebra.guesses.values():
        for past in guess.vectors[1:]:
            past.array[:] = guess.x.array


def _last_q(path: Path, flow: Flow, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from qgfem.analysis import open_run
    from qgfem.analysis.resample import resample
    from qgfem.case import load_case

    try:
        fields, other = open_run(path).fields, load_case(path / "case.toml")
    except InputError as error:
        raise InputError(f"initial.run: {error}") from None
    case, grid = flow.case, flow.grid
    theirs, ours = other.ocean or other.physics, case.ocean or case.physics
    assert theirs and ours
    extents = [(float(fields[axis].min()), float(fields[axis].max())) for axis in "xy"]
    differences = {
        "has stored no fields yet": fields.sizes["time"] == 0,
        f"has {other.layers} layers, not {case.layers}": other.layers != case.layers,
        "is in other units": type(theirs) is not type(ours),
        "has the other orientation": theirs.orientation != ours.orientation,
        "has another basin": _basin_differs(other, extents, grid.bounds),
    }
    for difference, found in differences.items():
        if found:
            raise InputError(f"initial.run: {path} {difference}; give a run of the same ocean")
    return resample(fields.q.isel(time=-1), fields, x, y)


def _basin_differs(other: Case, extents: list[tuple[float, float]], bounds: tuple[float, ...]) -> bool:
    """Two meshes of one coast differ a little in extent."""
    theirs = np.array([other.domain.x, other.domain.y] if other.domain.x else extents)
    return bool((np.abs(theirs - np.reshape(bounds, (2, 2))) > 0.05 * np.diff(theirs)).any())


def _arrays(flow: Flow) -> dict[str, list[Vector]]:
    return {
        **flow.ocean.state,
        **{f"sum of {name}": sums for name, sums in flow.means.sums.items()},
        **{f"guess of {name}": guess.vectors for name, guess in flow.algebra.guesses.items()},
    }


def save(flow: Flow, **more: object) -> Checkpoint:
    """Whole on rank 0."""
    meta = {name: getattr(flow, name) for name in _COUNTERS} | more
    meta |= {"case": flow.case.to_toml(), "mesh": flow.domain.fingerprint}
    meta |= {"summed_time": flow.means.duration, "summed_integrals": flow.means.integrals.tolist()}
    return Checkpoint(meta, {name: flow.collector.gather(vectors) for name, vectors in _arrays(flow).items()})


def check_continues(case: Case, meta: dict) -> None:
    """Refuse a case that is not the checkpoint's."""
    refuse_changes(Case(**tomllib.loads(meta["case"])), case)
    if case.time.end < meta["time"]:
        raise InputError(f"time.end: the run has already reached t = {meta['time']:g}; give a later end")


def restore(flow: Flow, meta: dict, arrays: dict[str, np.ndarray] | None) -> None:
    """`arrays` is needed on rank 0 only."""
    if meta["mesh"] != flow.domain.fingerprint:
        raise InputError(
            "cannot resume: domain.mesh is not the run's mesh; give that, or start a new run with initial.run"
        )
    for name in _COUNTERS:
        setattr(flow, name, meta[name])
    flow.means.duration, flow.means.integrals[:] = meta["summed_time"], meta["summed_integrals"]
    stored = flow.comm.bcast({name: len(array) for name, array in (arrays or {}).items()})
    for name, vectors in _arrays(flow).items():
        if stored.get(name) == len(vectors):
            flow.collector.scatter(arrays[name] if arrays else None, vectors)
        else:  # the guess of a solver that the run did not use before
            for past in vectors[1:]:
                past.array[:] = vectors[0].array
