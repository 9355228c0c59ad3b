"""An integrator as a checkpoint, and back."""

import tomllib
from collections import Counter
from typing import Any

import numpy as np
from dolfinx import fem

from qgfem import forms
from qgfem.algebra import Vector
from qgfem.case import Case
from qgfem.case.changes import DATA_FILES, refuse_changes, refuse_other_data
from qgfem.case.messages import time_text
from qgfem.errors import InputError
from qgfem.model.parameters import Parameters
from qgfem.output import Checkpoint
from qgfem.output.npz import Distributed

from .integrator import Integrator

_COUNTERS = ("time", "steps", "dt", "seconds", "q_scale")


def additions_record(integrator: Integrator, legacy: bool = False) -> dict[str, Any]:
    """The fingerprints of the user's terms, indicator, statistics and data files; the sources' names."""
    found, aliases = integrator.ocean.derived.user_forms.fingerprints(legacy), integrator.first_names
    return {
        "terms": {aliases.get(name, name): digest for name, digest in found.terms.items()},
        "indicator": found.indicator,
        "sources": list(integrator.additions.sources),
        "statistics": found.statistics,
        "data_files": integrator.inputs.digests,
    }


def save(integrator: Integrator, **more: object) -> Checkpoint:
    """With this rank's part of each field. Collective."""
    integrator.refresh()
    ocean, means = integrator.ocean, integrator.means
    meta = {name: getattr(integrator, name) for name in _COUNTERS} | more | additions_record(integrator)
    meta |= {
        "case": integrator.case.to_toml(),
        "mesh": integrator.domain.fingerprint,
        "stiffness": integrator.limits.watch,
        "tracer_scales": integrator.tracer_scales,
        "summed_time": means.duration,
        "summed_integrals": means.integrals.tolist(),
        "numbers": {name: x.copy() for name, x in ocean.numbers.items()},
        "parameters": list(ocean.parameters.declared),
        "samples": integrator.observer and integrator.observer.save(),
    }
    arrays: dict[str, Any] = {
        name: Distributed(integrator.collector.runs(x), (len(x), ocean.layout.total))
        for name, x in (_fields(integrator) | _guesses(integrator)).items()
    }
    for name, f in ocean.derived.user_forms.fingerprints().coefficients.items():
        values = ocean.coefficients.by_cell(f)
        arrays[name] = (
            Distributed([values], (integrator.domain.cells, values.shape[1]))
            if isinstance(f, fem.Function)
            else values
        )
    for name, parameter in ocean.parameters.declared.items():
        arrays[f"parameter {name}"] = np.array([parameter.first, parameter.value])
    return Checkpoint(meta, arrays)


def check_continues(case: Case, meta: dict) -> None:
    """Refuse a case that is not the checkpoint's."""
    # Format 1 knows an indicator only by its name. Later ones have its form, which `restore` compares.
    free = ("filter.indicator",) * ("terms" in meta) + DATA_FILES * ("data_files" in meta)
    refuse_changes(Case(**tomllib.loads(meta["case"])), case, free)
    if case.time.end < meta["time"]:
        reached = time_text(meta["time"], si=case.ocean is not None)
        raise InputError(f"time.end: the run has already reached t = {reached}; give a later end")


def restore(integrator: Integrator, meta: dict, arrays: dict[str, np.ndarray]) -> None:
    """Each rank takes its own part of the arrays. Collective."""
    if meta["mesh"] != integrator.domain.fingerprint:
        raise InputError(
            "cannot resume: domain.mesh is not the run's mesh; give that, or start a new run with initial.run"
        )
    ocean, places, legacy = integrator.ocean, integrator.collector, meta.get("legacy_fingerprints", False)
    record = additions_record(integrator, legacy)
    refuse_other_data(meta.get("data_files"), record["data_files"])
    _refuse_other_additions(
        record | {"parameters": list(ocean.parameters.declared)}, meta, {*ocean.problem.built_in}
    )
    integrator.first_names = _first_names(record["terms"], meta.get("terms", {}))
    _restore_parameters(
        ocean.parameters, {n: x.copy() for n, x in arrays.items() if n.startswith("parameter ")}
    )
    for name, f in ocean.derived.user_forms.fingerprints(legacy).coefficients.items():
        if name in arrays:
            ocean.coefficients.restore(f, arrays[name])
    for name in _COUNTERS:
        setattr(integrator, name, meta[name])
    integrator.tracer_scales |= meta.get("tracer_scales", {})
    integrator.set_time(meta["time"])
    integrator.refresh()
    integrator.limits.watch |= meta.get("stiffness", {})

    integrator.means.duration, integrator.means.integrals[:] = meta["summed_time"], meta["summed_integrals"]
    for name, numbers in ocean.numbers.items():
        numbers[:] = meta["numbers"][name]
    if integrator.observer:
        integrator.observer.restore(meta.get("samples"), integrator.first_names)
    for name, vectors in _fields(integrator).items():
        if name not in arrays:
            raise InputError(f"cannot resume: the checkpoint has no {name}; start a new run with initial.run")
        places.take(arrays[name][:, places.span], vectors)
    for name, vectors in _guesses(integrator).items():
        if len(arrays.get(name, ())) == len(vectors):
            places.take(arrays[name][:, places.span], vectors)
        else:  # a solver that the run did not use before
            for past in vectors[1:]:
                past.array[:] = vectors[0].array


def _restore_parameters(parameters: Parameters, stored: dict[str, np.ndarray]) -> None:
    """The script that began the run gives their first values, and gets back those of the checkpoint."""
    for name, parameter in parameters.declared.items():
        first, last = stored[f"parameter {name}"]
        if not any(np.array_equal(parameter.value, x) for x in (first, last)):
            raise InputError(
                f"cannot resume: the parameter {name!r} has another value than the run had; "
                "give the run's own, and change simulation.parameters at the first state"
            )
    for name, parameter in parameters.declared.items():
        parameter.first, last = stored[f"parameter {name}"]
        if not np.array_equal(parameter.value, last):
            parameters.values[name] = last.copy() if last.ndim else float(last)


def _first_names(now: dict[str, str], before: dict[str, str]) -> dict[str, str]:
    """A term that was renamed keeps, in the run's files, the name that it began with."""

    def renamed(these: dict[str, str], those: dict[str, str]) -> list[str]:
        return sorted((name for name in these if these[name] != those.get(name)), key=these.__getitem__)

    return dict(zip(renamed(now, before), renamed(before, now), strict=True))


def _refuse_other_additions(now: dict, meta: dict, replaceable: set[str]) -> None:
    """A term is known by its form, and by its name only if that replaces a built-in one."""

    def terms(record: dict) -> dict[str, tuple]:
        built_in = {*forms.transport.TERMS, *forms.closures.NAMES, *replaceable}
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
    for kind in ("source", "parameter"):
        had, has = meta.get(f"{kind}s", []), now[f"{kind}s"]
        changes += [f"the {kind} {name!r} is missing" for name in had if name not in has]
        changes += [f"the {kind} {name!r} is new" for name in has if name not in had]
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


def _fields(integrator: Integrator) -> dict[str, list[Vector]]:
    return {
        **integrator.ocean.memory,
        **(integrator.observer.eddies.memory if integrator.observer and integrator.observer.eddies else {}),
        **{f"sum of {name}": sums for name, sums in integrator.means.sums.items()},
    }


def _guesses(integrator: Integrator) -> dict[str, list[Vector]]:
    return {f"guess of {name}": guess.vectors for name, guess in integrator.algebra.backend.guesses.items()}
