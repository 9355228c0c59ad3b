"""How two cases differ: in what a resumed run may not change, and in the ocean that they pose."""

import math
from functools import cache
from typing import Any

from qgfem.case.case import Case
from qgfem.case.messages import plain
from qgfem.case.sameness import FIELDS, Probe, same_values
from qgfem.errors import InputError

# A mesh file may move, so meshes are compared by their content, elsewhere.
_FREE: tuple[str, ...] = (
    "name",
    "time.end",
    "solver.assembly",
    "solver.method",
    "initial.",
    "domain.mesh",
    "domain.units",
)
_FREE += tuple(
    f"output.{key}" for key in ("fields_every", "diagnostics_every", "checkpoint_every", "paraview")
)
_POSING = ("physics.", "ocean.", "wind.", "forcing.", "walls.", "exact.")
# The scales are for the header alone, and the biharmonic viscosity is a closure.
_NOT_POSING = ("ocean.length", "ocean.velocity", "ocean.hyperviscosity", "physics.Re4")


def refuse_changes(stored: Case, new: Case, free: tuple[str, ...] = ()) -> None:
    """Raise an InputError that names each key in which `new` would not continue the run of `stored`."""
    changes = [
        f"{key} was {before} and is now {after}"
        for key, before, after in _differences(stored, new)
        if not key.startswith(_FREE + free)
    ]
    if changes:
        raise InputError(
            f"cannot resume: {', '.join(changes)}; undo that, or start a new run with initial.run"
        )


def other_physics(case: Case, reference: Case, probe: Probe) -> list[str]:
    """Each key in which the two solve other equations, whatever their meshes, filters and schemes."""
    if bool(case.ocean) != bool(reference.ocean):
        return ["only one of them is in SI units"]
    same = cache(lambda name: same_values(name, case, reference, probe))
    return [
        f"{key} is {own} and not {wanted}"
        for key, own, wanted in _differences(case, reference)
        if key.startswith(_POSING) and key not in _NOT_POSING
        if not any(same(name) for name, keys in FIELDS.items() if key.startswith(keys))
    ]


def _differences(first: Case, second: Case) -> list[tuple[str, str, str]]:
    a, b = (_flatten(case.model_dump(exclude_none=True)) for case in (first, second))
    return [(key, _show(a.get(key)), _show(b.get(key))) for key in a | b if not _same(a.get(key), b.get(key))]


def _same(a: Any, b: Any) -> bool:
    """But for rounding: `delta = 0.7` gives a bottom layer of 0.30000000000000004."""
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return math.isclose(a, b, rel_tol=1e-14) if isinstance(a, float) and isinstance(b, float) else a == b


def _flatten(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _show(value: Any) -> str:
    return "unset" if value is None else plain(list(value) if isinstance(value, tuple) else value)
