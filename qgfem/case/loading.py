"""Finds a case, built in or in a file, and loads it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgfem.case.case import Case
from qgfem.case.keys import tidy
from qgfem.case.messages import plain, suggest
from qgfem.case.overrides import override
from qgfem.case.reading import read_toml
from qgfem.case.values import is_text, names_grid
from qgfem.errors import InputError


def builtin_cases() -> dict[str, Path]:
    """The file of each built-in case. Its first line is a comment that describes it."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """Load a built-in case by name, or a TOML file, with overrides such as {"domain.nx": 16}.

    Paths in the file are relative to it, and paths in the overrides to the working directory.
    Bad input raises `InputError`.
    """
    path = _find(source)
    data = tidy(read_toml(path))
    data.setdefault("name", "".join(c if is_text(c) else "_" for c in path.stem))
    _anchor(data, path.parent)
    return Case(**override(data, overrides or {}))


def _find(source: str | Path) -> Path:
    builtin = builtin_cases()
    if isinstance(source, str) and source in builtin:
        return builtin[source]
    path = Path(os.path.expanduser(source) if str(source).startswith("~/") else source)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(source).lower() in builtin:
        return builtin[str(source).lower()]
    if os.path.isdir(path):
        raise InputError(f"{plain(source)}: this is a folder; give a case file, such as a run's case.toml")
    raise InputError(f"{plain(source)}: no such file or built-in case; {suggest(str(source), builtin)}")


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Make the paths in a file's data start from its folder."""
    places = [
        (data.get(name, {}), key) for name, key in [("domain", "mesh"), ("wind", "file"), ("initial", "run")]
    ]
    for table in (data.get("physics", {}), data.get("ocean", {})):
        if names_grid(topography := table.get("topography")):
            places.append((table, "topography"))
        elif isinstance(topography, dict):
            places.append((topography, "file"))

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(anchored, value))
        relative = isinstance(value, str) and value.strip() and not value.startswith(("~/", "/"))
        return folder / value.replace("\\", "/") if relative else value

    for table, key in places:
        if key in table:
            table[key] = anchored(table[key])
