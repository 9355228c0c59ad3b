"""The words and units of pictures: a non-dimensional run's own, or km, days, years and Sv."""

from dataclasses import dataclass

import xarray as xr

from qgfem.errors import InputError

_DAY = 86400.0
_YEAR = 365 * _DAY
_SYMBOLS = {"psi": "ψ", "q": "q", "q_filtered": "filtered q", "transport": "transport"}
_UNITS = {"1": "", "s-1": "s⁻¹", "m2 s-1": "m² s⁻¹", "sverdrup": "Sv"}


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


def length_unit(dataset: xr.Dataset) -> Unit:
    return Unit("km", 1e3) if is_si(dataset) else Unit()


def time_unit(dataset: xr.Dataset, latest: float) -> Unit:
    if not is_si(dataset):
        return Unit()
    return Unit("years", _YEAR) if latest >= 2 * _YEAR else Unit("days", _DAY)


def flow_variable(dataset: xr.Dataset) -> str:
    """The variable that shows the circulation."""
    return "transport" if is_si(dataset) else "psi"


def check_variable(dataset: xr.Dataset, name: str) -> None:
    if name not in dataset:
        known = ", ".join(known for known in _SYMBOLS if known in dataset)
        raise InputError(f"this run has no {name}: choose --field from {known}")


def field_label(field: xr.DataArray) -> str:
    return Unit(_UNITS[field.attrs["units"]]).label(_SYMBOLS[str(field.name)])


def layer_label(field: xr.DataArray, layer: int) -> str:
    return f"{field_label(field)}, layer {layer + 1}"


def one_line(name: str, most: int) -> str:
    """A user's name, printable and cut short."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name[:most] + "…" * (len(name) > most)


def heading(dataset: xr.Dataset, subject: str) -> str:
    """The run's name, and what the picture shows."""
    return f"{one_line(str(dataset.attrs['title']), 60)}: {subject}"


def moment(state: xr.Dataset, latest: float) -> str:
    return f"t = {time_unit(state, latest).amount(float(state['time']))}"


def window(mean: xr.Dataset) -> str:
    start, end = mean.attrs["average_from"], mean.attrs["average_to"]
    unit = time_unit(mean, end)
    return f"time mean from t = {start / unit.size:.5g} to {unit.amount(end)}"
