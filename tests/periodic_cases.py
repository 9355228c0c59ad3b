"""What the tests of channels, periodic oceans and tracers share."""

from support import changed

from qgfem import Case, Simulation

LX, LY, SOUTH = 1.5, 1.2, -0.5
X, Y = f"(2*pi*x/{LX})", f"(2*pi*(y - {SOUTH})/{LY})"
RO, FR, DELTA = 0.02, 0.15, 0.3
CELLS = {"fv": (12, 10), "cg2": (6, 5), "se4": (4, 3)}


def ocean(periodic, discretization, refined=1, **changes):
    """At rest, with no viscosity and no forcing. The sides and the layers are unequal."""
    nx, ny = (refined * n for n in CELLS[discretization])
    case = Case(
        physics={"Ro": RO, "Re": "inf", "Fr": FR, "delta": DELTA},
        domain={"x": [0, LX], "y": [SOUTH, SOUTH + LY], "nx": nx, "ny": ny, "periodic": periodic},
        space={"discretization": discretization},
        time={"scheme": "coupled", "dt": 2e-3, "end": 8e-3},
        solver={"tolerance": 1e-13},
    )
    return changed(case, **changes)


def lively(periodic, discretization, east=0.0, north=0.0, **changes):
    """With every term at work, and a dye. All its fields may be moved east and north."""
    x, y = f"(2*pi*(x - {east})/{LX})", f"(2*pi*(y - {SOUTH} - {north})/{LY})"
    across = f"cos({y} + 1)" if periodic == "xy" else f"sin({y}/2)"
    transport = "" if periodic == "xy" else " - 0.4*y"
    case = ocean(
        periodic,
        discretization,
        physics_Re=300,
        physics_sigma=0.03,
        physics_beta=0.8,
        physics_background_flow=[0.5, -0.1],
        physics_topography=f"0.2*sin({x})*cos({y})",
        forcing_tau=[f"0.1*cos({y})*(2 + sin({x}))", f"0.05*cos({x})"],
        initial_psi=[f"0.3*sin({x} + 1)*{across}{transport}", f"0.2*cos(2*{x})*sin({y})"],
        tracers={"dye": {"initial": [f"2 + sin({x})*cos({y})", f"cos({y})"], "diffusivity": 0.01}},
        closure_kind="leith",
    )
    return changed(case, **changes)


def ends(case, **options):
    """The first and the last state, as datasets."""
    first, *_, last = (state.to_xarray() for state in Simulation(case, **options).states(case.time.end))
    return first, last
