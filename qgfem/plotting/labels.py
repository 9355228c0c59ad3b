"""The words and units of pictures: a non-dimensional run's own, or km, days, years and Sv."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qgfem.analysis import geometry
from qgfem.forms.statistics import fields_in
from qgfem.meshes._projection import to_lonlat

if TYPE_CHECKING:
    import xarray as xr

_DAY = 86400.0
_YEAR = 365 * _DAY
_SYMBOLS = {
    "psi": "ψ",
    "q_filtered": "filtered q",
    "psi_variance": "variance of ψ",
    "q_variance": "variance of q",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Unit:
    """A unit to draw in, and its size in the units of the file."""

    symbol: str = ""
    size: float = 1.0

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.symbol})" if self.symbol else quantity

    def amount(self, value: float) -> str:
        return f"{value / self.size:.5g} {self.symbol}".strip()


def is_si(dataset: xr.Dataset) -> bool:
    return dataset["x"].attrs["units"] == "m"


class Chart:
    """Where points are drawn: at their longitude and latitude, in km, or as they are."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._origin, self._unit = geometry.origin(dataset), Unit("km", 1e3) if is_si(dataset) else Unit()
        plain = self._unit.label("x"), self._unit.label("y")
        self.titles = ("longitude (°E)", "latitude (°N)") if self._origin else plain

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return to_lonlat(x, y, self._origin) if self._origin else (x / self._unit.size, y / self._unit.size)


def unit_of(variable: xr.DataArray) -> Unit:
    """With its exponents raised."""
    units = {"1": "", "sverdrup": "Sv"}.get(units := variable.attrs.get("units", ""), units)
    return Unit(re.sub(r"(?<=[A-Za-z])-?\d+", lambda power: power[0].translate(_RAISED), units))


def time_unit(dataset: xr.Dataset, latest: float) -> Unit:
    if not is_si(dataset):
        return Unit()
    return Unit("years", _YEAR) if latest >= 2 * _YEAR else Unit("days", _DAY)


def flow_variable(dataset: xr.Dataset) -> str:
    """The variable that shows the circulation."""
    return "transport" if is_si(dataset) else "psi"


def default_fields(variables: Container[Any], attributes: Mapping[str, Any]) -> list[str]:
    """What the maps show if no field is named: the circulation, q and any tracers."""
    return ["transport" if "transport" in variables else "psi", "q", *attributes.get("tracers", "").split()]


def is_minus_curl(field: xr.DataArray) -> bool:
    return field.attrs.get("long_name") == fields_in("paper")["vorticity"].long_name


def field_name(field: xr.DataArray) -> str:
    name = _SYMBOLS.get(str(field.name), str(field.name).replace("_", " "))
    return name + " Δψ = −curl u" * is_minus_curl(field)


def field_label(field: xr.DataArray) -> str:
    return unit_of(field).label(field_name(field))


def layer_label(field: xr.DataArray, layer: int) -> str:
    return f"{field_label(field)}, layer {layer + 1}"


def wall_note(names: Iterable[str], dataset: xr.Dataset) -> str:
    """A sentence for maps of these fields, if one of them is drawn less its value on the wall."""
    wall = "southern" if "periodic" in dataset.attrs else "outer"
    for name in names:
        if geometry.has_wall_value(name, dataset):
            shown = _SYMBOLS.get(name, f"the {name}")
            return f"In each layer, {shown} is measured from its value on the {wall} wall."
    return ""


def one_line(name: str, most: int) -> str:
    """A user's name, printable and cut short."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name[:most] + "…" * (len(name) > most)


def heading(dataset: xr.Dataset, subject: str) -> str:
    """The run's name, and what the picture shows."""
    return f"{one_line(str(dataset.attrs['title']), 60)}: {subject}"


def moment(state: xr.Dataset, latest: float) -> str:
    return f"t = {time_unit(state, latest).amount(float(state['time'].values))}"


def window(mean: xr.Dataset) -> str:
    start, end = mean.attrs["average_from"], mean.attrs["average_to"]
    unit = time_unit(mean, end)
    return f"time mean from t = {start / unit.size:.5g} to {unit.amount(end)}"
