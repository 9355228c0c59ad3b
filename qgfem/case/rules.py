"""Turns a case's data into its tables: the defaults and the refusals that depend on several keys."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from qgfem.case import conflicts, grading, limits, tables
from qgfem.case.formulas.formula import parse
from qgfem.case.keys import tidy
from qgfem.case.messages import show
from qgfem.case.values import DAY, is_list, label, word
from qgfem.errors import InputError, flag
from qgfem.forms.closures import CLOSURES

RECTANGLE = ("x", "y", "nx", "ny", "cell", "x_spacing", "y_spacing", "periodic")
WIND_FILE = ("file", "east", "north", "positive", "time", "components", "units", "missing", "accumulation")
_SI_OUTPUT = {"fields_every": 30 * DAY, "diagnostics_every": DAY, "checkpoint_every": 30 * DAY}

Entries = dict[str, Any]


def read[T: tables.Table](table: type[T], data: Mapping[str, Any], si: bool = False, name: str = "") -> T:
    """Validate one table, and report its first fault in one line."""
    try:
        return table.model_validate(data, context={"si": si})
    except ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join([name or tables.name_of(table), *(part for part in error["loc"] if isinstance(part, str))])
    entry = "".join(f"entry {part + 1}: " for part in error["loc"] if isinstance(part, int))
    cause = "missing; add it" if error["type"] == "missing" else error["msg"].removeprefix("Value error, ")
    raise InputError(f"{key}: {entry}{cause}")


def resolve(data: Mapping[str, Any]) -> Entries:
    """The fields of a Case."""
    data = {name: value for name, value in tidy(data).items() if value is not None}
    given = {name: {k: v for k, v in data.get(name, {}).items() if v is not None} for name in tables.TABLES}
    si = "ocean" in data
    if si == ("physics" in data):
        cause = "cannot be mixed with [ocean]" if si else "missing"
        raise InputError(
            f"physics: {cause}; give either [physics] for a non-dimensional case, "
            "or [ocean] for a case in SI units"
        )
    if given["wind"] and not si:
        raise InputError("wind: is in SI units, and cannot be mixed with [physics]; give forcing.F instead")

    domain = _domain(given["domain"], si)
    medium = _ocean(given["ocean"], domain) if si else _physics(given["physics"])
    layers = len(medium.depths if isinstance(medium, tables.OceanTable) else medium.delta)
    time = _time({"scheme": default_scheme(data)} | given["time"], si)
    keeps_volumes = domain.periodic == "x" and 0 not in getattr(medium, "Fr", ())
    case: Entries = {
        "name": _name(data.get("name", "case")),
        "ocean" if si else "physics": medium,
        "wind": _wind(given["wind"], domain) if si else None,
        "domain": domain,
        "forcing": read(tables.ForcingTable, {"F": ["0"] * layers} | given["forcing"]),
        "walls": read(tables.WallsTable, {"conserve_mass": keeps_volumes} | given["walls"], si),
        "tracers": {name: _tracer(name, x) for name, x in data.get("tracers", {}).items() if x is not None},
        "space": _space(given["space"], domain),
        "filter": _filter(given["filter"], si),
        "closure": _closure(given["closure"], medium),
        "time": time,
        "solver": read(tables.SolverTable, given["solver"]),
        "output": _output(given["output"], time, si),
        "initial": read(tables.InitialTable, given["initial"]),
        "exact": read(tables.ExactTable, given["exact"]),
    }
    conflicts.check_sources(case, medium, layers)
    conflicts.check_walls(case, medium)
    conflicts.check_periodic(case, medium, layers)
    return case


def _name(value: Any) -> str:
    try:
        name = label(value)
    except ValueError as error:
        raise InputError(f"name: {error}") from None
    if "/" in name or name in (".", ".."):
        raise InputError(f"name: {show(name)} cannot name the run's folder; give a name that is not a path")
    return name


def _tracer(name: Any, data: Entries) -> tables.TracerTable:
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", name)):
        raise InputError(
            f"tracers: {show(name)} cannot name a variable; give up to 64 ASCII letters, digits and _"
        )
    return read(tables.TracerTable, {k: v for k, v in data.items() if v is not None}, name=f"tracers.{name}")


def _is_single(value: Any) -> bool:
    return not is_list(value) or len(value) == 1


def _physics(data: Entries) -> tables.PhysicsTable:
    # Either of these two keys is enough to say that there is one layer.
    if is_list(data.get("Fr")) and len(data["Fr"]) == 0:
        data = {"delta": [1.0]} | data
    if is_list(data.get("delta")) and len(data["delta"]) == 1:
        data = {"Fr": []} | data
    return read(tables.PhysicsTable, data)


def _ocean(data: Entries, domain: tables.DomainTable) -> tables.OceanTable:
    if _is_single(data.get("depths")):
        data = {"reduced_gravity": []} | data
    ocean = read(tables.OceanTable, data, si=True)
    if ocean.latitude is not None and (ocean.f0, ocean.beta) != (None, None):
        raise InputError(
            "ocean.latitude: sets f0 and beta, which are given too; give either the latitude, or f0 and beta"
        )
    if (ocean.f0 is None) != (ocean.beta is None):
        raise InputError(f"ocean.{'f0' if ocean.f0 is None else 'beta'}: missing; give f0 and beta together")
    if (ocean.latitude, ocean.f0, domain.origin, domain.mesh) == (None,) * 4:
        raise InputError("ocean.latitude: missing; give it, or f0 and beta, or domain.origin")
    _check_located("ocean.topography", ocean.topography, domain)
    return ocean


def _wind(data: Entries, domain: tables.DomainTable) -> tables.WindTable:
    if "file" not in data:
        data = {"tau_x": "0", "tau_y": "0"} | data
    wind = read(tables.WindTable, data, si=True)
    for key in ("tau_x", "tau_y"):
        if key in data and wind.file:
            raise InputError(f"wind.{key}: cannot be combined with wind.file; remove one")
        _check_located(f"wind.{key}", getattr(wind, key), domain)
    for key in WIND_FILE[1:]:
        if getattr(wind, key) != tables.WindTable.model_fields[key].default and not wind.file:
            raise InputError(
                f"wind.{key}: belongs to wind.file, which is missing; add that, or remove this key"
            )
    return wind


def _check_located(key: str, field: object, domain: tables.DomainTable) -> None:
    if isinstance(field, str) and not (domain.origin or domain.mesh):
        formula = parse(field, ("x", "y", "t", "lon", "lat"))
        if formula.uses("lon") or formula.uses("lat"):
            raise InputError(
                f"{key}: uses lon or lat, but the basin has no position on the globe; add domain.origin"
            )


def _domain(data: Entries, si: bool) -> tables.DomainTable:
    for key in ("origin", "units"):
        if key in data and not si:
            raise InputError(f"domain.{key}: applies only to a case in SI units; remove it")
    if "mesh" not in data and data.get("units", "m") != "m":
        raise InputError(
            'domain.units: applies only to a mesh file; write a rectangle\'s sides as in "2000 km"'
        )
    if "mesh" in data and "periodic" in data:
        raise InputError("domain.periodic: only a rectangle can be periodic; remove this key or domain.mesh")
    if "mesh" in data:
        return read(tables.DomainTable, {key: data[key] for key in data if key not in RECTANGLE}, si)
    domain = read(tables.DomainTable, {"cell": "quadrilateral"} | data, si)
    for key in ("x", "y", "nx"):
        if key not in data:
            raise InputError(f"domain.{key}: missing; give x, y and nx for a rectangle, or a mesh file")
    domain = domain if domain.ny else domain.model_copy(update={"ny": rows(domain)})
    for axis, periodic in zip("xy", domain.periodic_axes, strict=True):
        if periodic and getattr(domain, f"n{axis}") < 3:
            raise InputError(f"domain.n{axis}: a periodic axis needs at least 3 cells; give more")
        if periodic and f"{axis}_spacing" in data:
            raise InputError(f"domain.{axis}_spacing: a periodic axis must have equal cells; remove the key")
        if f"{axis}_spacing" in data:
            grading.edges(domain, axis)  # which refuses a bad one
    return domain


def rows(domain: tables.DomainTable, aspect: float = 1.0) -> int:
    """The ny that makes a rectangle's cells `aspect` times as wide as they are high."""
    assert domain.x and domain.y and domain.nx
    ny = aspect * domain.nx * (domain.y[1] - domain.y[0]) / (domain.x[1] - domain.x[0])
    if not ny <= limits.CELLS_PER_SIDE:
        raise InputError(
            f"domain.ny: would be {ny:.6g}, which is over the limit of {limits.CELLS_PER_SIDE}; "
            "give domain.ny yourself, or lower domain.nx"
        )
    return max(2, round(ny))


def _space(data: Entries, domain: tables.DomainTable) -> tables.SpaceTable:
    fits_fv = domain.cell == "quadrilateral"
    space = read(tables.SpaceTable, {"discretization": "fv" if fits_fv else "cg1"} | data)
    if space.discretization == "fv" and not fits_fv:
        raise InputError(
            f"space.discretization: fv needs a rectangle of quadrilaterals, not "
            f"{'a mesh file' if domain.mesh else 'triangles'}; "
            f"choose cg1, cg2 or cg3{flag('--discretization cg1')}"
        )
    if space.row.needs_quadrilaterals and domain.cell == "triangle":
        raise InputError(f"domain.cell: {space.discretization} needs quadrilaterals; leave the key out")
    if space.stabilization and not space.row.degree:
        raise InputError(
            "space.stabilization: it applies only to cg and se; remove it, and use a closure with fv"
        )
    return space


def _filter(data: Entries, si: bool) -> tables.FilterTable:
    result = read(tables.FilterTable, data, si)
    if result.indicator and result.kind != "custom":
        raise InputError(
            f"filter.indicator: applies only if filter.kind is custom, not {result.kind}; remove it"
        )
    return result


def _closure(data: Entries, medium: tables.PhysicsTable | tables.OceanTable) -> tables.ClosureTable:
    closure = read(tables.ClosureTable, data)
    if isinstance(medium, tables.OceanTable):
        key, biharmonic = "ocean.hyperviscosity", medium.hyperviscosity
    else:
        key, biharmonic = "physics.Re4", medium.Re4 and 1 / medium.Re4
    if closure.kind in CLOSURES and CLOSURES[closure.kind].needs_biharmonic and not biharmonic:
        raise InputError(
            f"closure.kind: {closure.kind} returns energy that a biharmonic viscosity has removed, "
            f"but the case has none; give {key}"
        )
    return closure


def default_scheme(data: Entries) -> str:
    """Of a whole case."""
    dt, periodic = (data.get("time") or {}).get("dt"), (data.get("domain") or {}).get("periodic")
    return "coupled" if dt is None or word(dt) == "auto" or periodic or data.get("tracers") else "segregated"


def _time(data: Entries, si: bool) -> tables.TimeTable:
    time = read(tables.TimeTable, data, si)
    if time.dt == "auto":
        if time.scheme == "segregated":
            raise InputError(
                f"time.dt: the segregated scheme has no automatic step; give a number{flag('--dt')}, "
                f"or choose the coupled scheme{flag('--time-scheme coupled')}"
            )
    elif time.end / time.dt > limits.STEPS:
        raise InputError(
            f"time.dt: {time.dt:g} takes over {limits.STEPS:.0e} steps to reach time.end; give a longer step"
        )
    return time


def _output(data: Entries, time: tables.TimeTable, si: bool) -> tables.OutputTable:
    output = read(tables.OutputTable, (_SI_OUTPUT if si else {}) | data, si)
    for key, most in limits.OUTPUTS.items():
        if time.end / (interval := getattr(output, key)) > most:
            raise InputError(
                f"output.{key}: {interval:g} gives over {most:,} outputs before time.end = {time.end:g}; "
                "give a longer interval, or an earlier end"
            )
    return output
