"""A flow as a checkpoint, and back."""

import tomllib
from collections import Counter

import numpy as np

from qgfem import forms
from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.changes import refuse_changes
from qgfem.errors import InputError
from qgfem.output import Checkpoint

from .flow import Flow

_COUNTERS = ("time", "steps", "dt", "seconds", "q_scale")


def save(flow: Flow, **more: object) -> Checkpoint:
    """Whole on rank 0."""
    ocean = flow.ocean
    meta = {name: getattr(flow, name) for name in _COUNTERS} | more | flow.additions_record()
    meta |= {"case": flow.case.to_toml(), "mesh": flow.domain.fingerprint, "stiffness": flow.limits.watch}
    meta |= {"summed_time": flow.means.duration, "summed_integrals": flow.means.integrals.tolist()}
    meta |= {
        "held_changed": ocean.held.has_changed(),
        "walls": {n: x.copy() for n, x in ocean.numbers.items()},
    }
    meta |= {"samples": flow.observer and flow.observer.save()}
    arrays = {name: flow.collector.gather(vectors) for name, vectors in _arrays(flow).items()}
    return Checkpoint(meta, arrays | {name: ocean.held.gather(f) for name, f in ocean.terms.held.items()})


def check_continues(case: Case, meta: dict) -> None:
    """Refuse a case that is not the checkpoint's."""
    # Format 1 knows an indicator only by its name. Later ones have its form, which `restore` compares.
    refuse_changes(Case(**tomllib.loads(meta["case"])), case, ("filter.indicator",) * ("terms" in meta))
    if case.time.end < meta["time"]:
        raise InputError(f"time.end: the run has already reached t = {meta['time']:g}; give a later end")


def restore(flow: Flow, meta: dict, arrays: dict[str, np.ndarray] | None) -> None:
    """`arrays` is needed on rank 0 only."""
    if meta["mesh"] != flow.domain.fingerprint:
        raise InputError(
            "cannot resume: domain.mesh is not the run's mesh; give that, or start a new run with initial.run"
        )
    _refuse_other_additions(flow.additions_record(), meta)
    for name in _COUNTERS:
        setattr(flow, name, meta[name])
    flow.means.duration, flow.means.integrals[:] = meta["summed_time"], meta["summed_integrals"]
    for name, numbers in flow.ocean.numbers.items():
        numbers[:] = meta["walls"][name]
    first_names = _first_names(flow.ocean.terms.records, meta.get("terms", {}))
    flow.ocean.terms.records = meta.get("terms", {})
    if flow.observer:
        flow.observer.restore(meta.get("samples"), first_names)
    stored = flow.comm.bcast({name: len(array) for name, array in (arrays or {}).items()})
    for name, vectors in _arrays(flow).items():
        if stored.get(name) == len(vectors):
            flow.collector.scatter(arrays[name] if arrays else None, vectors)
        else:  # the guess of a solver that the run did not use before
            for past in vectors[1:]:
                past.array[:] = vectors[0].array
    for name, f in flow.ocean.terms.held.items():
        if name in stored:
            flow.ocean.held.scatter(f, arrays[name] if arrays else None)
    flow.ocean.refresh()
    flow.limits.watch |= meta.get("stiffness", {}) | {"stale": meta.get("held_changed", False)}


def _first_names(now: dict[str, str], before: dict[str, str]) -> dict[str, str]:
    """A term that was renamed keeps, in the run's files, the name that it began with."""

    def renamed(these: dict[str, str], those: dict[str, str]) -> list[str]:
        return sorted((name for name in these if these[name] != those.get(name)), key=these.__getitem__)

    return dict(zip(renamed(now, before), renamed(before, now), strict=True))


def _refuse_other_additions(now: dict, meta: dict) -> None:
    """A term is known by its form, and by its name only if that replaces a built-in one."""

    def terms(record: dict) -> dict[str, tuple]:
        built_in = {*forms.transport.TERMS, *forms.closures.NAMES}
        return {name: (form, name in built_in and name) for name, form in record.get("terms", {}).items()}

    before, after = terms(meta), terms(now)
    lost, new = (
        Counter(before.values()) - Counter(after.values()),
        Counter(after.values()) - Counter(before.values()),
    )
    changes = [
        f"the term {name!r} {'has another form' if name in after else 'is missing'}"
        for name in before
        if before[name] in lost
    ]
    changes += [f"the term {name!r} is new" for name in after if after[name] in new and name not in before]
    changes += [
        f"the source {name!r} is missing" for name in meta.get("sources", []) if name not in now["sources"]
    ]
    changes += [
        f"the source {name!r} is new" for name in now["sources"] if name not in meta.get("sources", [])
    ]
    old, current = meta.get("statistics", {}), now["statistics"]
    changes += [
        f"the statistic {name!r} "
        + ("is new" if name not in old else "has another form" if name in current else "is missing")
        for name in old | current
        if old.get(name) != current.get(name)
    ]
    if list(old) != list(current) and old == current:
        changes.append("the statistics are in another order")
    if meta.get("indicator", now["indicator"]) != now["indicator"]:
        changes.append("the indicator has another form")
    if changes:
        raise InputError(
            f"cannot resume: {', '.join(changes)}; "
            "give Simulation the run's own, or start a new run with start="
        )


def _arrays(flow: Flow) -> dict[str, list[Vector]]:
    return {
        **flow.ocean.memory,
        **(flow.observer.eddies.memory if flow.observer and flow.observer.eddies else {}),
        **{f"sum of {name}": sums for name, sums in flow.means.sums.items()},
        **{f"guess of {name}": guess.vectors for name, guess in flow.algebra.guesses.items()},
    }
