"""The names and SI units of what every run writes. A statistic brings its own."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Quantity(NamedTuple):
    long_name: str
    units: str  # in SI cases, as CF writes them


STATE = {
    "q": Quantity("potential vorticity", "s-1"),
    "q_filtered": Quantity("filtered potential vorticity", "s-1"),
    "psi": Quantity("stream function", "m2 s-1"),
    "transport": Quantity("volume transport stream function", "sverdrup"),
}
DIAGNOSTICS = {
    "enstrophy": Quantity("enstrophy ∫q²", "m2 s-2"),
    "kinetic_energy": Quantity("kinetic energy ½∫|∇ψ|²", "m4 s-2"),
    "energy": Quantity("energy", "m4 s-2"),
    "cfl": Quantity("Courant number", "1"),
    "island_transport": Quantity("transport between the outer wall and an island", "sverdrup"),
}
CHANNEL = {
    "transport": Quantity("eastward transport", "sverdrup"),
    "form_drag": Quantity("eastward stress of the topography", "Pa"),
}
RATES = {
    "energy": Quantity("rate of change of the energy", "m4 s-3"),
    "enstrophy": Quantity("rate of change of ∫q²", "m2 s-3"),
}
# The coordinates and dimensions of a run's files.
PLACES = ("time", "layer", "depth", "x", "y", "node", "face", "faces", "corner", "mesh", "point")


def of_column(column: str, own: Mapping[str, Quantity]) -> Quantity:
    """A column of diagnostics.csv, which may end in the number of a layer or an island."""
    name = re.sub(r"_\d+$", "", column)
    return {**DIAGNOSTICS, **CHANNEL, **own}.get(name, Quantity(name.replace("_", " "), ""))


def of_budget(column: str) -> Quantity:
    """A column of budget.csv: a term's rate, its integral over time, or the quantity that it changes."""
    kind, _, rest = column.partition("_")
    if kind in RATES:
        return RATES[kind]
    name, units = DIAGNOSTICS["enstrophy" if rest.startswith("enstrophy") else "energy"]
    if kind == "cumulative":
        return Quantity(f"change of the {name} since the start", units)
    return Quantity(name if rest.startswith("enstrophy") else rest.replace("_", " "), units)
