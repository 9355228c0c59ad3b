"""An integrator as a checkpoint, and back."""

import tomllib
from collections import Counter

import numpy as np

from qgfem import forms
from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.changes import refuse_changes
from qgfem.errors import InputError
from qgfem.output import Checkpoint

from .integrator import Integrator

_COUNTERS = ("time", "steps", "dt", "seconds", "q_scale")


def save(integrator: Integrator, **more: object) -> Checkpoint:
    """Whole on rank 0."""
    ocean = integrator.ocean
    meta = {name: getattr(integrator, name) for name in _COUNTERS} | more | integrator.additions_record()
    meta |= {
        "case": integrator.case.to_toml(),
        "mesh": integrator.domain.fingerprint,
        "stiffness": integrator.limits.watch,
    }
    meta |= {
        "summed_time": integrator.means.duration,
        "summed_integrals": integrator.means.integrals.tolist(),
    }
    meta |= {
        "held_changed": ocean.held.has_changed(),
        "walls": {n: x.copy() for n, x in ocean.numbers.items()},
    }
    meta |= {"samples": integrator.observer and integrator.observer.save()}
    arrays = {name: integrator.collector.gather(vectors) for name, vectors in _arrays(integrator).items()}
    return Checkpoint(meta, arrays | {name: ocean.held.gather(f) for name, f in ocean.terms.held.items()})


def check_continues(case: Case, meta: dict) -> None:
    """Refuse a case that is not the checkpoint's."""
    # Format 1 knows an indicator only by its name. Later ones have its form, which `restore` compares.
    refuse_changes(Case(**tomllib.loads(meta["case"])), case, ("filter.indicator",) * ("terms" in meta))
    if case.time.end < meta["time"]:
        raise InputError(f"time.end: the run has already reached t = {meta['time']:g}; give a later end")


def restore(integrator: Integrator, meta: dict, arrays: dict[str, np.ndarray] | None) -> None:
    """`arrays` is needed on rank 0 only."""
    if meta["mesh"] != integrator.domain.fingerprint:
        raise InputError(
            "cannot resume: domain.mesh is not the run's mesh; give that, or start a new run with initial.run"
        )
    _refuse_other_additions(integrator.additions_record(), meta)
    for name in _COUNTERS:
        setattr(integrator, name, meta[name])
    integrator.means.duration, integrator.means.integrals[:] = meta["summed_time"], meta["summed_integrals"]
    for name, numbers in integrator.ocean.numbers.items():
        numbers[:] = meta["walls"][name]
    first_names = _first_names(integrator.ocean.terms.records, meta.get("terms", {}))
    integrator.ocean.terms.records = meta.get("terms", {})
    if integrator.observer:
        integrator.observer.restore(meta.get("samples"), first_names)
    stored = integrator.comm.bcast({name: len(array) for name, array in (arrays or {}).items()})
    for name, vectors in _arrays(integrator).items():
        if stored.get(name) == len(vectors):
            integrator.collector.scatter(arrays[name] if arrays else None, vectors)
        else:  # the guess of a solver that the run did not use before
            for past in vectors[1:]:
                past.array[:] = vectors[0].array
    for name, f in integrator.ocean.terms.held.items():
        if name in stored:
            integrator.ocean.held.scatter(f, arrays[name] if arrays else None)
    integrator.ocean.refresh()
    integrator.limits.watch |= meta.get("stiffness", {}) | {"stale": meta.get("held_changed", False)}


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


def _arrays(integrator: Integrator) -> dict[str, list[Vector]]:
    return {
        **integrator.ocean.memory,
        **(integrator.observer.eddies.memory if integrator.observer and integrator.observer.eddies else {}),
        **{f"sum of {name}": sums for name, sums in integrator.means.sums.items()},
        **{f"guess of {name}": guess.vectors for name, guess in integrator.algebra.guesses.items()},
    }
