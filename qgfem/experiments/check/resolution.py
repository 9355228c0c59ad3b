"""The lengths that a mesh must resolve, and the mesh that the rule of docs/spectral.md gives for them."""

import json
import math
import textwrap
import tomllib
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.integrate import quad

from qgfem.case import Case, limits, units
from qgfem.case.tables import PhysicsTable
from qgfem.meshes._basin import Basin
from qgfem.simulation.spacing import is_mirrored, wall_spacing

_WALL_CELL = 3  # the most widths of the boundary layer in the cell on the wall
_OPEN_CELL = 2  # widths of the jet, or deformation radii
_GROWTH, _REACH = 4, 0.4  # cells grow as 1 + 4 tanh(distance / (0.4 × the basin's width))
_FEWEST_CELLS = 6  # along a side, for the forcing's own shape
_MESH_FILE = "spectral.msh"


class Lengths(NamedTuple):
    """In the case's units. One that the ocean does not have is infinite."""

    wall: float  # the width of the boundary layer
    wall_name: str
    open_water: float  # the width of the jet or the first deformation radius, whichever is smaller


def lengths_of(case: Case, numbers: PhysicsTable, L: float, forcing: float) -> Lengths:
    """`forcing` is the largest non-dimensional |F|, and `L` the unit of length."""
    beta = numbers.beta or math.inf
    inertial, munk, stommel = math.sqrt(numbers.Ro * forcing) / beta, units.munk_width(numbers), 0.0
    # Drag widens the current of the last layer only, and without free slip a viscous layer stays inside it.
    if case.layers == 1 and (case.walls.slip == "free" or not munk):
        stommel = numbers.sigma / beta
    wall, name = max((munk, "Munk"), (stommel, "Stommel")) if munk or stommel else (inertial, "inertial")
    jet = max(inertial, munk) if inertial else math.inf
    open_water = min([jet, *units.deformation_radii(numbers)[:1]])
    return Lengths(L * wall if wall and not case.domain.periodic else math.inf, name, L * open_water)


def coarseness(case: Case, basin: Basin | None, lengths: Lengths, length: Callable[[float], str]) -> str:
    """A warning if the boundary layer has less than one unknown in its width, and otherwise nothing."""
    if (spacing := wall_spacing(case, basin)) <= lengths.wall:
        return ""
    modelled = case.filter.kind != "none" or case.closure.kind != "none"
    return (
        "warning: the mesh is too coarse for the boundary current: along the "
        f"{'eastern' if is_mirrored(case) else 'western'} wall the unknowns are {length(spacing)} apart, "
        f"which is more than the {lengths.wall_name} width of {length(lengths.wall)}; "
        "refine the mesh there or raise the viscosity"
        + ", unless the filter or the closure is meant to make up for it"
        * modelled
    )


def spectral_mesh(case: Case, lengths: Lengths) -> list[str]:
    """Lines of TOML, whose comments say how to use them."""
    if not math.isfinite(min(lengths.wall, lengths.open_water)):
        return _comment("No mesh is suggested: this ocean has no boundary current or deformation radius.")
    wall, size = _WALL_CELL * lengths.wall, _OPEN_CELL * lengths.open_water
    changes: dict[str, Any] = {"space.discretization": "se4", "time.scheme": "coupled", "time.dt": "auto"}
    lines = _comment('The rule in the manual\'s "Choosing a mesh" gives these spectral elements.')
    if case.domain.mesh:
        unit, size = 1e3 if case.ocean else 1, size if size < math.inf else (1 + _GROWTH) * wall
        lines += _comment("First mesh your coastline again, with its file in place of OUTLINE:")
        lines.append(
            f"#     qgfem mesh OUTLINE --out {_MESH_FILE} --quadrilaterals "
            f"--size {size / unit:.3g} --coast-size {min(wall, size) / unit:.3g}"
        )
        lines += _comment(
            "The sizes are in km; for an outline in plane coordinates, convert them to its units. "
            * bool(case.ocean)
            + "To save cells, keep these sizes only in --refine boxes round the currents and the eddies."
        )
    else:
        changes |= _rectangle(case, wall, size)
        if max(changes["domain.nx"], changes["domain.ny"]) > limits.CELLS_PER_SIDE:
            return _comment(
                f"No mesh is suggested: it would need over {limits.CELLS_PER_SIDE:,} cells along a side. "
                "Check the viscosity and the stratification."
            )
    old, new = (tomllib.loads(x.to_toml()) for x in (case, case.replace(changes)))
    if case.domain.mesh:
        new["domain"]["mesh"] = _MESH_FILE
    lines += _comment("Paste each table below into the case file, in place of the table of the same name.")
    for table in ["domain", "space", *["time"] * (new["time"] != old["time"])]:
        # JSON writes these numbers, strings and lists as TOML does, and keeps a list on one line.
        lines += [f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in new[table].items())]
    return lines


def _rectangle(case: Case, wall: float, size: float) -> dict[str, Any]:
    assert case.domain.x and case.domain.y
    (west, east), (south, north) = case.domain.x, case.domain.y
    columns, spacing, width = (east - west) / size, None, east - west
    if wall < math.inf:
        distance = f"({east:.12g} - x)" if is_mirrored(case) else f"(x {-west:+.12g})" if west else "x"
        spacing = f"1 + {_GROWTH}*tanh({distance}/{_REACH * width:.12g})"
        # Each cell takes an equal share of ∫dx/spacing.
        whole, first = (
            quad(lambda s: 1 / (1 + _GROWTH * math.tanh(s / _REACH)), 0, end)[0] for end in (1, wall / width)
        )
        columns = whole / first
    nx, ny = (max(_FEWEST_CELLS, math.ceil(cells)) for cells in (columns, (north - south) / size))
    keys = {"nx": nx, "ny": ny, "x_spacing": spacing, "y_spacing": None, "cell": None}
    return {f"domain.{key}": value for key, value in keys.items()}


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
