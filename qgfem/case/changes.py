"""How two cases differ, and what a resumed run may not change."""

import hashlib
import math
from typing import Any

from qgfem.case.case import Case
from qgfem.case.messages import plain
from qgfem.case.tables import GriddedFile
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
# The keys that name data files. A run that has stored their digests lets them move.
DATA_FILES = ("wind.file", "ocean.topography.file", "physics.topography.file")


def data_digests(case: Case) -> dict[str, list[str]]:
    """The SHA-256 of each data file, by its key."""
    grids = (x.topography if x else None for x in (case.ocean, case.physics))
    paths = [
        case.wind.files if case.wind else (),
        *([x.file] if isinstance(x, GriddedFile) else () for x in grids),
    ]
    digests: dict[str, list[str]] = {}
    for key, files in zip(DATA_FILES, paths, strict=True):
        for path in files:
            try:
                with path.open("rb") as file:
                    digests.setdefault(key, []).append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise InputError(f"{key}: cannot read {path} ({error.strerror}); give its path") from None
    return digests


def refuse_other_data(stored: dict[str, list[str]] | None, new: dict[str, list[str]]) -> None:
    """Compare two results of `data_digests`. Runs from before version 0.3 stored none."""
    if stored is not None and (keys := [key for key in DATA_FILES if stored.get(key) != new.get(key)]):
        raise InputError(
            f"cannot resume: the content of {' and '.join(keys)} is not what the run began with; "
            "give the original data, or start a new run with initial.run"
        )


def refuse_changes(stored: Case, new: Case, free: tuple[str, ...] = ()) -> None:
    """Raise an InputError that names each key in which `new` would not continue the run of `stored`."""
    changes = [
        f"{key} was {before} and is now {after}"
        for key, before, after in differences(stored, new)
        if not key.startswith(_FREE + free)
    ]
    if changes:
        raise InputError(
            f"cannot resume: {', '.join(changes)}; undo that, or start a new run with initial.run"
        )


def differences(first: Case, second: Case) -> list[tuple[str, str, str]]:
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
