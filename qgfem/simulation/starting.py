"""The state that a run starts from: its case's, another run's, or its own checkpoint's."""

import tomllib
from pathlib import Path

import numpy as np

from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.changes import refuse_changes
from qgfem.errors import InputError
from qgfem.output import Checkpoint

from .model import Model
from .team import on_root

_COUNTERS = ("time", "steps", "dt", "seconds", "q_scale")


def start(model: Model) -> None:
    initial, ocean = model.case.initial, model.ocean
    if initial.psi:
        ocean.start_from_psi([model.inputs.field(text, "initial.psi") for text in initial.psi])
    elif (path := initial.run) is not None:
        x, y = model.collector.gather(ocean.layout.coordinates)
        model.collector.scatter(on_root(model.comm, lambda: _last_q(path, model, x, y)), ocean.q)
        ocean.start_from_q(np.array([q.array for q in ocean.q]))
    else:
        ocean.start_at_rest()
    model.q_scale = (
        model.domain.largest(np.abs([q.array for q in ocean.q])) + model.posed.beta * model.domain.sides[1]
    )
    for guess in model.algebra.guesses.values():
        for past in guess.vectors[1:]:
            past.array[:] = guess.x.array


def _last_q(path: Path, model: Model, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from qgfem.analysis import open_run
    from qgfem.analysis.resample import resample
    from qgfem.case import load_case

    try:
        fields, other = open_run(path).fields, load_case(path / "case.toml")
    except InputError as error:
        raise InputError(f"initial.run: {error}") from None
    case, grid = model.case, model.collector.grid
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


def _arrays(model: Model) -> dict[str, list[Vector]]:
    return {
        **model.ocean.state,
        **{f"sum of {name}": sums for name, sums in model.means.sums.items()},
        **{f"guess of {name}": guess.vectors for name, guess in model.algebra.guesses.items()},
    }


def save(model: Model, **more: object) -> Checkpoint:
    """Whole on rank 0."""
    meta = {name: getattr(model, name) for name in _COUNTERS} | more
    meta |= {"case": model.case.to_toml(), "mesh": model.domain.fingerprint}
    meta |= {"summed_time": model.means.duration, "summed_integrals": model.means.integrals.tolist()}
    return Checkpoint(
        meta, {name: model.collector.gather(vectors) for name, vectors in _arrays(model).items()}
    )


def check_continues(case: Case, meta: dict) -> None:
    """Refuse a case that is not the checkpoint's."""
    refuse_changes(Case(**tomllib.loads(meta["case"])), case)
    if case.time.end < meta["time"]:
        raise InputError(f"time.end: the run has already reached t = {meta['time']:g}; give a later end")


def restore(model: Model, meta: dict, arrays: dict[str, np.ndarray] | None) -> None:
    """`arrays` is needed on rank 0 only."""
    if meta["mesh"] != model.domain.fingerprint:
        raise InputError(
            "cannot resume: domain.mesh is not the run's mesh; give that, or start a new run with initial.run"
        )
    for name in _COUNTERS:
        setattr(model, name, meta[name])
    model.means.duration, model.means.integrals[:] = meta["summed_time"], meta["summed_integrals"]
    stored = model.comm.bcast({name: len(array) for name, array in (arrays or {}).items()})
    for name, vectors in _arrays(model).items():
        if stored.get(name) == len(vectors):
            model.collector.scatter(arrays[name] if arrays else None, vectors)
        else:  # the guess of a solver that the run did not use before
            for past in vectors[1:]:
                past.array[:] = vectors[0].array
