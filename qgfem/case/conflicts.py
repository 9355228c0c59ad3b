"""Tables that are each right, but do not go together."""

from typing import Any

from qgfem.case import tables
from qgfem.errors import InputError, flag

type Entries = dict[str, Any]


def is_unforced(forcing: tables.ForcingTable) -> bool:
    return all(text == "0" for text in forcing.F)


def check_sources(case: Entries, medium: tables.PhysicsTable | tables.OceanTable, layers: int) -> None:
    """Forcing, start and exact solution must fit the layers and one another."""
    forcing, initial, exact = case["forcing"], case["initial"], case["exact"]
    si = isinstance(medium, tables.OceanTable)
    if si and (forcing.tau or not is_unforced(forcing)):
        key = "forcing.tau" if forcing.tau else "forcing.F"
        raise InputError(f"{key}: is non-dimensional, and cannot be mixed with [ocean]; give [wind] instead")
    if forcing.tau and not is_unforced(forcing):
        raise InputError("forcing.tau: its curl is forcing.F, which is given too; remove one")
    for key, formulas in {"forcing.F": forcing.F, "initial.psi": initial.psi, "exact.psi": exact.psi}.items():
        if formulas is not None and len(formulas) != layers:
            raise InputError(
                f"{key}: {len(formulas)} formula(s) for {layers} layer(s); list one for each, top first"
            )
    if initial.psi and initial.run:
        raise InputError("initial.run: cannot be combined with initial.psi; remove one")
    rivals = {
        "[ocean]": si,
        "forcing.F": not is_unforced(forcing),
        "forcing.tau": forcing.tau,
        "walls.conserve_mass": case["walls"].conserve_mass,
        "both a filter and walls.slip": case["walls"].slip != "free" and case["filter"].kind != "none",
        "initial.psi": initial.psi,
        "initial.run": initial.run,
        "initial.noise": initial.noise,
        "physics.topography": medium.topography,
    }
    for key, present in rivals.items():
        if exact.psi and present:
            raise InputError(f"exact.psi: cannot be combined with {key}; remove one")


def check_walls(case: Entries, medium: tables.PhysicsTable | tables.OceanTable) -> None:
    walls = case["walls"]
    for key, changed in {
        "walls.slip": walls.slip != "free",
        "walls.conserve_mass": walls.conserve_mass,
    }.items():
        if changed:
            refuse_papers_methods(key, case["time"], case["filter"])
    if walls.conserve_mass and isinstance(medium, tables.PhysicsTable) and 0 in medium.Fr:
        raise InputError("walls.conserve_mass: an interface with Fr = 0 cannot move; leave the key out")


def refuse_papers_methods(key: str, time: tables.TimeTable, filter: tables.FilterTable) -> None:
    """Those that know only the paper's wall."""
    if time.scheme == "segregated":
        raise InputError(
            f"{key}: the segregated scheme has only the paper's wall; "
            f"choose the coupled scheme{flag('--time-scheme coupled')}"
        )
    if filter.on == "psi" and filter.kind != "none":
        raise InputError(f'{key}: the filter on ψ has only the paper\'s wall; set filter.on = "q"')
