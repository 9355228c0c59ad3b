"""Changes some keys of a case, and with them the keys that they replace or imply."""

from collections.abc import Mapping, Sequence
from typing import Any

from qgfem.case.keys import tidy
from qgfem.case.messages import plain
from qgfem.case.rules import RECTANGLE, WIND_FILE, Entries, default_scheme, read, rows
from qgfem.case.tables import TABLES, DomainTable, Sides
from qgfem.case.values import word
from qgfem.errors import InputError

# Two ways to say one thing: an override on either side removes the other.
_ALTERNATIVES: list[tuple[str, Sequence[str], Sequence[str]]] = [
    ("initial", ["psi"], ["run"]),
    ("initial", ["noise"], ["noise_amplitude"]),
    ("forcing", ["F"], ["tau"]),
    ("ocean", ["latitude"], ["f0", "beta"]),
    ("wind", ["tau_x", "tau_y"], WIND_FILE),
]
_MERGED = (*TABLES, "tracers")
# The key of [ocean] that does the work of each key of [physics].
_IN_SI = {
    "Re": "viscosity",
    "Re4": "hyperviscosity",
    "sigma": "drag",
    "delta": "depths",
    "Fr": "reduced_gravity",
}
_IN_SI |= {key: key for key in ("beta", "topography", "background_flow", "orientation")}


def override(data: Entries, overrides: Mapping[str, Any]) -> Entries:
    """Tidy data with overrides such as {"domain.nx": 16} applied. None removes a key or a table."""
    changes = _nest(_with_whole_tables(data, overrides))
    result = {name: dict(value) if name in _MERGED else value for name, value in data.items()}
    for name in [name for name, change in changes.items() if change is None]:
        del changes[name]
        result.pop(name, None)
    _refuse_other_units(result, changes)
    for name, one, other in _ALTERNATIVES:
        for chosen, replaced in ((one, other), (other, one)):
            if any(changes.get(name, {}).get(key) is not None for key in chosen):
                result[name] = {k: v for k, v in result.get(name, {}).items() if k not in replaced}
    if "domain" in changes:
        _follow_domain(result.setdefault("domain", {}), changes["domain"], "ocean" in data)
    if "time" in changes:
        _follow_time(result.setdefault("time", {}), changes["time"], default_scheme(data))
    if "periodic" in changes.get("domain", {}):  # each kind of domain has its own default
        periodic, walls = word(changes["domain"]["periodic"]), result.get("walls", {})
        changed = periodic != word(data.get("domain", {}).get("periodic"))
        for key in ["conserve_mass"] * changed + ["slip"] * (periodic == "xy"):
            walls.pop(key, None)
    if word(changes.get("space", {}).get("discretization")) == "fv":
        result.get("space", {}).pop("stabilization", None)
    if "kind" in changes.get("filter", {}) and word(changes["filter"]["kind"]) != "custom":
        result.get("filter", {}).pop("indicator", None)
    for name, change in changes.items():
        result[name] = result.get(name, {}) | change if name in _MERGED else change
    return result


def _refuse_other_units(data: Entries, changes: Entries) -> None:
    """A key of [physics] is an easy mistake in an SI case, since its header prints such numbers."""
    for own, other, kind, counterparts in (
        ("ocean", "physics", "in SI units", _IN_SI),
        ("physics", "ocean", "non-dimensional", {si: key for key, si in _IN_SI.items()}),
    ):
        if own in data and other not in data and (key := next(iter(changes.get(other, ())), None)):
            fix = f"{own}.{counterparts[key]}" if key in counterparts else f"the keys of [{own}]"
            raise InputError(
                f"{other}.{key}: this case is {kind}, so it has no [{other}]; change {fix} instead"
            )


def _with_whole_tables(data: Entries, overrides: Mapping[str, Any]) -> Entries:
    """A key such as "tracers.dye.source" or "walls.slip.west" becomes a change of its whole table."""
    whole: Entries = {}
    for dotted, value in overrides.items():
        outer, _, key = str(dotted).rpartition(".")
        table, _, name = outer.partition(".")
        if word(outer) == "walls.slip":
            old = whole.get(outer, data.get("walls", {}).get("slip", "free"))
            old = old if isinstance(old, Mapping) else dict.fromkeys(Sides.model_fields, old)
        elif word(table) == "tracers" and name:
            old = whole.get(outer, data.get("tracers", {}).get(name))
        else:
            whole[dotted] = value
            continue
        whole[outer] = {**(old if isinstance(old, Mapping) else {}), word(key): value}
    return whole


def _nest(overrides: Mapping[str, Any]) -> Entries:
    changes: Entries = {}
    for dotted, value in overrides.items():
        name, dot, key = str(dotted).partition(".")
        if "." in key:
            raise InputError(
                f"{plain(dotted)}: unknown key; write table.key, and give the keys of a gridded topography "
                "together, as in ocean.topography={file = ..., cap = ...}"
            )
        for table, change in tidy({name: {key: value} if dot else value}).items():
            changes[table] = (changes.get(table) or {}) | change if table in _MERGED and change else change
    return changes


def _follow_domain(old: Entries, new: Entries, si: bool) -> None:
    if (old | new).get("mesh") is not None:
        for key in RECTANGLE:
            if new.get(key) is not None:
                raise InputError(f"domain.{key}: applies to a rectangle, not to a mesh file; leave it out")
    elif new.get("nx") is not None and "ny" not in new and old.get("ny") is not None:
        before = read(DomainTable, old, si)
        after = read(DomainTable, old | new, si)
        if before.x and before.y and before.nx and before.ny and after.x and after.y:
            width, height = before.x[1] - before.x[0], before.y[1] - before.y[0]
            old["ny"] = rows(after, aspect=width / height * before.ny / before.nx)


def _follow_time(old: Entries, new: Entries, default: str) -> None:
    scheme = old.get("scheme") or default
    if word(new.get("scheme")) == "coupled" and word(scheme) == "segregated":
        old["dt"] = "auto"
    elif new.get("dt") is not None and word(new["dt"]) != "auto":
        old["scheme"] = scheme  # another step must not bring another scheme
