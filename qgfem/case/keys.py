"""Matches the keys that a user wrote to those of the tables."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from qgfem.case.messages import plain, show, suggest
from qgfem.case.tables import TABLES, GriddedFile, Sides, Table, TracerTable
from qgfem.errors import InputError

FORMAT = 3  # each only adds keys to the one before
_TOP = ("format", "name", *TABLES, "tracers")


def tidy(data: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a case's data as dictionaries, with every key known and in its normal spelling."""
    # A newer format may have new keys, and its number explains them best.
    for key, version in data.items():
        if _fold(key) == "format" and show(version).strip("'").removesuffix(".0") not in map(
            str, range(1, FORMAT + 1)
        ):
            raise InputError(
                f"format: {show(version)} is unknown to this qgfem, which reads 1 to {FORMAT}; upgrade qgfem"
            )
    tidied = _rename(data, _TOP, "")
    tidied.pop("format", None)
    for name, table in TABLES.items():
        if tidied.get(name) is not None:
            tidied[name] = _table(tidied[name], table, name)
    if (tracers := tidied.get("tracers")) is not None:
        if not isinstance(tracers, Mapping):
            raise InputError(
                f"tracers: {show(tracers)} is not a table; give each tracer a table, as in [tracers.dye]"
            )
        tidied["tracers"] = {
            name: x if x is None else _table(x, TracerTable, f"tracers.{plain(name)}")
            for name, x in tracers.items()
        }
    return tidied


def _table(data: Any, table: type[Table], name: str) -> dict[str, Any]:
    if isinstance(data, table):
        data = dict(data)
    if not isinstance(data, Mapping):
        raise InputError(f"{name}: {show(data)} is not a table; put its keys under one line [{name}]")
    tidied = _rename(data, table.model_fields, f"{name}.")
    if isinstance(grid := tidied.get("topography"), Mapping | GriddedFile):
        tidied["topography"] = _table(grid, GriddedFile, f"{name}.topography")
    if isinstance(sides := tidied.get("slip"), Mapping | Sides):
        tidied["slip"] = {k: v for k, v in _table(sides, Sides, f"{name}.slip").items() if v is not None}
    return tidied


def _fold(key: object) -> str:
    return re.sub(r"[- ]", "_", str(key).strip().lower())


def _rename(data: Mapping[str, Any], known: Iterable[str], prefix: str) -> dict[str, Any]:
    names = {name.lower(): name for name in known}
    renamed = {}
    for key, value in data.items():
        if (name := names.get(_fold(key))) is None:
            raise InputError(f"{prefix}{plain(key)}: unknown key; {_fix(_fold(key), names.values(), prefix)}")
        if name in renamed:
            raise InputError(f"{prefix}{name}: given twice, once as {plain(key)}; remove one")
        renamed[name] = value
    return renamed


def _fix(key: str, siblings: Iterable[str], prefix: str) -> str:
    homes = [f"{name}.{k}" for name, table in TABLES.items() for k in table.model_fields if k.lower() == key]
    if homes:
        return f"did you mean {' or '.join(homes)}?"
    if key in ("name", "format"):
        return "put it above the first table"
    return suggest(key, siblings).replace("did you mean ", f"did you mean {prefix}")
