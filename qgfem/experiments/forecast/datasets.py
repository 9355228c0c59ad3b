"""Between what a user gives to a forecast or gets from it, and plain arrays. Only rank 0 converts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from qgfem.case.messages import suggest
from qgfem.case.units import SVERDRUP
from qgfem.errors import InputError
from qgfem.simulation.given import given_values
from qgfem.simulation.starting import fields_in
from qgfem.simulation.state import state_of

from .window import Arrays, ForecastWindow

_NUMBERS = {
    "volume": (("layer",), "integral of the stream function"),
    "circulation": (("layer", "island"), "what fixes the circulation round the island"),
}


class Datasets:
    """`template` is the case's own first state, with every variable of a forecast."""

    def __init__(self, window: ForecastWindow) -> None:
        """Collective."""
        self._model, model, layers = window.model, window.model, window.model.case.layers
        self._places = model.collector.gather(model.ocean.layout.coordinates)
        self._numbers = list(model.ocean.state.numbers)
        first = state_of(model).to_xarray()
        first = first.set_coords([name for name in first.data_vars if first[name].dims != first["q"].dims])
        for name in self._numbers:
            dims, meaning = _NUMBERS[name]
            first[name] = dims, window.first[name].reshape((layers, -1)[: len(dims)]), {"long_name": meaning}
        self.template, self._variables = first, {str(n): first[n].variable for n in first.data_vars}
        self._coordinates = first.drop_vars([*self._variables, "time"])
        depths = model.schema.depths  # which also gathers the grid that `given_values` reads
        self._to_transport = np.c_[[*depths]] / SVERDRUP if depths else None

    def fields(self, records: Sequence[Arrays], times: np.ndarray) -> xr.Dataset:
        values = {name: np.array([record[name] for record in records]) for name in records[0]}
        if self._to_transport is not None:
            values["transport"] = self._to_transport * values["psi"]
        variables = {
            name: (("time", *x.dims), values[name].reshape(-1, *x.shape), x.attrs)
            for name, x in self._variables.items()
        }
        return self._coordinates.assign(variables | {"time": ("time", times, self.template["time"].attrs)})

    def seeds(self, gradients: Mapping[str, Any], count: int) -> list[Arrays]:
        """For each of so many times."""
        values = {}
        for name, given in gradients.items():
            if name not in self._variables:
                raise InputError(f"adjoint: a forecast has no {name!r}; {suggest(name, self._variables)}")
            x = self._variables[name]
            values[name] = checked(given, dict(time=count, **x.sizes), f"adjoint({name}=)")
            values[name] = values[name].reshape(count, x.shape[0], -1)
        if "transport" in values:
            values["psi"] = values.get("psi", 0) + self._to_transport * values.pop("transport")
        return [{name: x[k] for name, x in values.items()} for k in range(count)]

    def start(self, given: Any) -> Arrays:
        """The whole state's numbers make ψ needless, but they hold only on their own mesh."""
        given = self._whole(given)
        names, there = fields_in(given, self._model.ocean), getattr(given, "data_vars", ())
        if all(name in there for name in ("q", *self._numbers)) and self._fits(given["q"], "q"):
            names = names - {"psi"} | {*self._numbers}
        return {name: self._values(given, name) for name in names}

    def change(self, given: Any, names: Iterable[str]) -> Arrays:
        """Of a start that had these names. A plain array is of its q, or of its ψ if it had no q."""
        if isinstance(given := self._whole(given), xr.Dataset):
            return {name: self._values(given, name) for name in names if name in given}
        name = getattr(given, "name", None)
        name = name if name in self._variables else "q" if "q" in names else "psi"
        return {name: self._values(given, name)}

    def gradient(self, given: Any, found: Arrays) -> Any:
        """Shaped as the start that was given, or for one from another mesh as on this one."""
        if isinstance(given, dict):
            return {name: x.values for name, x in self.gradient(self._whole(given), found).data_vars.items()}
        if isinstance(given := self._whole(given), xr.Dataset):
            names = [name for name in self._variables if name in given]
            if not all(self._fits(given[name], name) for name in names):
                given = self.template
            return given.assign({name: self._like(given[name], name, found.get(name, 0)) for name in names})
        ((name, values),) = found.items()
        if isinstance(given, xr.DataArray):
            return self._like(given, name, values)
        return values.reshape(self._variables[name].shape)

    def _whole(self, given: Any) -> Any:
        if not isinstance(given, dict):
            return self.template if given is None else given
        for name in given.keys() - self._variables.keys():
            raise InputError(f"start: a forecast has no {name!r}; {suggest(name, self._variables)}")
        own = {name: self._variables[name] for name in given}
        return xr.Dataset({n: (x.dims, checked(given[n], x.sizes, f"start[{n!r}]")) for n, x in own.items()})

    def _values(self, given: Any, name: str) -> np.ndarray:
        if name in self._numbers:
            value = given[name]
            value = value.isel(time=-1) if "time" in getattr(value, "dims", ()) else value
            return checked(value, self._variables[name].sizes, f"start[{name!r}]")
        return given_values(given, name, self._model, *self._places)

    def _fits(self, array: xr.DataArray, name: str) -> bool:
        return sorted(n for dim, n in array.sizes.items() if dim != "time") == sorted(
            self._variables[name].shape
        )

    def _like(self, array: xr.DataArray, name: str, values: np.ndarray | float) -> xr.DataArray:
        """A start reads only the last time."""
        result, own = array.copy(data=np.zeros(array.shape)).drop_attrs(deep=False), self._variables[name]
        last = result.variable.isel(time=-1) if "time" in array.dims else result.variable
        last = last.transpose(*own.dims) if set(last.dims) == set(own.dims) else last
        last.values[...] = np.reshape(values, own.shape) if np.ndim(values) else values
        return result


def checked(given: Any, sizes: Mapping[Any, int], key: str) -> np.ndarray:
    """An array over these dimensions."""
    if isinstance(given, xr.DataArray) and set(given.dims) == set(sizes):
        given = given.variable.transpose(*sizes)
    values, shape = np.asarray(given), tuple(sizes.values())
    if values.dtype.kind not in "fiu" or np.ma.is_masked(given) or not np.isfinite(values).all():
        raise InputError(f"{key}: some of its values are not finite numbers; remove any NaN, inf or mask")
    if values.shape != shape:
        raise InputError(f"{key}: it has the shape {values.shape}; give an array of the shape {shape}")
    return values.astype(float)
