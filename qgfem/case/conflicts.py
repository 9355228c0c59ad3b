"""Tables that are each right, but do not go together."""

from typing import Any

from qgfem.case import tables
from qgfem.case.messages import counted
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
                f"{key}: {counted(len(formulas), 'formula')} for {counted(layers, 'layer')}; "
                "list one for each, top first"
            )
    for name, tracer in case["tracers"].items():
        _refuse_segregated(f"tracers.{name}", "cannot carry tracers", case["time"])
        for key in ("initial", "source"):
            if (count := len(getattr(tracer, key))) not in (1, layers):
                raise InputError(
                    f"tracers.{name}.{key}: {count} formulas for {counted(layers, 'layer')}; "
                    "give one, or one for each layer"
                )
    if initial.noise and initial.noise_amplitude:
        raise InputError("initial.noise_amplitude: cannot be combined with initial.noise; remove one")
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
        "initial.noise": initial.noise or initial.noise_amplitude,
        "domain.periodic": case["domain"].periodic,
        "a slip for each side": isinstance(case["walls"].slip, tables.Sides),
        "physics.topography": medium.topography,
    }
    for key, present in rivals.items():
        if exact.psi and present:
            raise InputError(f"exact.psi: cannot be combined with {key}; remove one")


def check_walls(case: Entries, medium: tables.PhysicsTable | tables.OceanTable) -> None:
    walls, domain = case["walls"], case["domain"]
    if isinstance(walls.slip, tables.Sides) and domain.mesh:
        raise InputError("walls.slip: a mesh file has no sides; give one slip for its whole wall")
    if (
        isinstance(walls.slip, tables.Sides)
        and domain.periodic
        and {walls.slip.west, walls.slip.east} != {"free"}
    ):
        raise InputError("walls.slip: a periodic ocean has no western or eastern wall; leave those sides out")
    if domain.periodic == "x":
        refuse_papers_methods("domain.periodic", case["time"], case["filter"])
    for key, changed in {
        "walls.slip": walls.slip != "free",
        "walls.conserve_mass": walls.conserve_mass,
    }.items():
        if changed and domain.periodic == "xy":
            raise InputError(f"{key}: a doubly periodic ocean has no wall; leave the key out")
        if changed:
            refuse_papers_methods(key, case["time"], case["filter"])
    if walls.conserve_mass and isinstance(medium, tables.PhysicsTable) and 0 in medium.Fr:
        raise InputError("walls.conserve_mass: an interface with Fr = 0 cannot move; leave the key out")


def check_periodic(case: Entries, medium: tables.PhysicsTable | tables.OceanTable, layers: int) -> None:
    periodic, flow, key = case["domain"].periodic, medium.background_flow, tables.name_of(type(medium))
    if periodic:
        _refuse_segregated("domain.periodic", "needs a closed basin", case["time"])
    if periodic == "x" and not is_unforced(case["forcing"]):
        raise InputError(
            "forcing.F: a channel needs the stress itself, which its curl does not determine; "
            "give forcing.tau instead"
        )
    if flow is not None and len(flow) != layers:
        raise InputError(
            f"{key}.background_flow: {counted(len(flow), 'value')} for {counted(layers, 'layer')}; "
            "list one for each, top first"
        )
    if flow and any(flow) and not periodic:
        raise InputError(
            f"{key}.background_flow: a uniform flow would pass through the walls; "
            'set domain.periodic = "x" or "xy"'
        )


def _refuse_segregated(key: str, cause: str, time: tables.TimeTable) -> None:
    if time.scheme == "segregated":
        raise InputError(
            f"{key}: the segregated scheme {cause}; choose the coupled scheme{flag('--time-scheme coupled')}"
        )


def refuse_papers_methods(key: str, time: tables.TimeTable, filter: tables.FilterTable) -> None:
    """Those that know only the paper's wall."""
    only = "has only the paper's wall, with free slip and ψ = 0"
    _refuse_segregated(key, only, time)
    if filter.on == "psi" and filter.kind != "none":
        raise InputError(f'{key}: the filter on ψ {only}; set filter.on = "q"')
