"""Which keys of a case may change when its run is resumed."""

from typing import Any

from qgfem.case.messages import plain
from qgfem.case.model import Case
from qgfem.errors import InputError

# A mesh file may move, so meshes are compared by their content, elsewhere.
_FREE = ("name", "time.end", "output.", "solver.assembly", "initial.", "domain.mesh")


def refuse_changes(stored: Case, new: Case) -> None:
    """Raise an InputError that names each key in which `new` would not continue the run of `stored`."""
    before, after = (
        _flatten(stored.model_dump(exclude_none=True)),
        _flatten(new.model_dump(exclude_none=True)),
    )
    changes = [
        f"{key} was {_show(before.get(key))} and is now {_show(after.get(key))}"
        for key in before | after
        if not key.startswith(_FREE) and before.get(key) != after.get(key)
    ]
    if changes:
        raise InputError(
            f"cannot resume: {', '.join(changes)}; undo that, or start a new run with initial.run"
        )


def _flatten(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _show(value: Any) -> str:
    return "unset" if value is None else plain(list(value) if isinstance(value, tuple) else value)
