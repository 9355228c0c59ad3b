"""What fields.nc and mean.nc hold: CF metadata, on a rectangle or a UGRID mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qgfem.case.units import SVERDRUP
from qgfem.errors import SolutionError
from qgfem.output.classic import Variable, encode, parts
from qgfem.output.grid import Grid
from qgfem.output.layout import FORMAT
from qgfem.output.quantities import STATE, Quantity
from qgfem.output.together import Piece, joined

# CF's time needs a reference date. UDUNITS reads SINCE as since, but xarray does not, and keeps the numbers.
_TIME = {
    "long_name": "model time",
    "standard_name": "time",
    "units": "seconds SINCE 0001-01-01 00:00:00",
    "calendar": "365_day",
    "axis": "T",
}


def plain_time(si: bool) -> dict[str, str]:
    """The attributes of `time` in xarray. The file's reference date is only for CF's sake."""
    return {"long_name": "model time", "units": "s" if si else "1", "axis": "T"}


@dataclass(frozen=True)
class Schema:
    """The variables of a run and their metadata. `depths` is None for a non-dimensional case."""

    grid: Grid
    name: str
    layers: int
    depths: tuple[float, ...] | None
    extra: Mapping[str, Quantity] = field(default_factory=dict)
    radii: tuple[float, ...] = ()  # of deformation, in the units of x

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {
            **STATE,
            **{name: Quantity(name.replace("_", " "), "") for name in self.grid.tracers},
            **self.extra,
        }

    @property
    def variables(self) -> list[str]:
        return [name for name in self.quantities if name != "transport" or self.depths is not None]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.layers, *self.grid.sizes.values())

    def complete(self, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Every variable in the order of the file, as (layer, point), checked to be finite."""
        values = {name: np.reshape(x, (self.layers, np.size(x) // self.layers)) for name, x in fields.items()}
        if self.depths is not None:
            values["transport"] = np.array(self.depths)[:, None] / SVERDRUP * values["psi"]
        for name in self.variables:
            finite = np.isfinite(values[name]).all(axis=1)
            if not finite.all():
                layer = finite.argmin() + 1
                fix = "correct its formula" if name in self.extra else "try a smaller time.dt"
                raise SolutionError(f"{name} is not finite in layer {layer}: {fix}")
        return {name: values[name] for name in self.variables}

    def snapshot(self, time: float, fields: Mapping[str, np.ndarray]) -> bytes:
        """fields.nc with this one record, from whole fields."""
        return joined([*self.series(records=1), *self.record(time, self.complete(fields))])

    def series(self, records: int = 0) -> list[Piece]:
        """fields.nc before its first record."""
        time = dict(_TIME)
        if self.depths is None:
            time["long_name"] = "non-dimensional model time"
            time["comment"] = "CF has no time without a unit, so one second stands for one unit of model time"
        variables = {"time": Variable(("time",), time)}
        variables |= {name: self._field(name, "time") for name in self.variables}
        return self._file({"time": 0}, {}, variables, records)

    @staticmethod
    def record(time: float, values: Mapping[str, np.ndarray]) -> list[Piece]:
        """The time, then each variable that `complete` gives."""
        return [_whole(time), *(piece for layers in values.values() for piece in parts(layers))]

    def means(self, values: Mapping[str, np.ndarray], start: float, end: float) -> list[Piece]:
        """mean.nc, for means over the window from `start` to `end`, as `complete` gives them."""
        variables = {name: self._field(name)._replace(pieces=parts(x)) for name, x in values.items()}
        for variable in variables.values():
            variable.attributes["cell_methods"] = "time: mean"
        return self._file({}, {"average_from": float(start), "average_to": float(end)}, variables)

    def _unit(self, si: str) -> str:
        return "1" if self.depths is None else si

    def _field(self, name: str, *leading: str) -> Variable:
        long_name, unit = self.quantities[name]
        attributes = {"long_name": long_name, **self._on_mesh}
        if self._unit(unit):  # a user's may have none that is known
            attributes["units"] = self._unit(unit)
        if self._has_areas:
            attributes["cell_measures"] = "area: cell_area"
        return Variable((*leading, "layer", *self.grid.sizes), attributes)

    @property
    def _on_mesh(self) -> dict[str, str]:
        return {} if self.grid.faces is None else {"mesh": "mesh", "location": "node", "coordinates": "x y"}

    @property
    def _has_areas(self) -> bool:
        """Unless a field of the user's has their name."""
        return self.grid.areas is not None and "cell_area" not in self.quantities

    def _file(
        self,
        lengths: dict[str, int],
        attributes: dict[str, Any],
        fields: dict[str, Variable],
        records: int = 0,
    ) -> list[Piece]:
        grid = self.grid
        lengths = {"layer": self.layers, **grid.sizes, **lengths}
        numbers = [_whole(np.arange(1, self.layers + 1), ">i4")]
        about = {"long_name": "layer, from the top", "units": "1"}
        variables = {"layer": Variable(("layer",), about, numbers, ">i4")}
        if self.depths is not None:
            about = {"long_name": "layer thickness", "units": "m"}
            variables["depth"] = Variable(("layer",), about, [_whole(self.depths)])
        for name, way, values in (("x", "eastward", grid.x), ("y", "northward", grid.y)):
            about = {"long_name": f"{way} distance", "units": self._unit("m")}
            if self.depths is not None:
                about["standard_name"] = f"projection_{name}_coordinate"
                if grid.faces is None:  # without a standard name, readers would take the axis for degrees
                    about["axis"] = name.upper()
            variables[name] = (
                Variable((name,), about, [_whole(values)])
                if grid.faces is None
                else Variable(("node",), about, parts([values]))
            )
        if grid.faces is not None:
            lengths["face"], lengths["corner"] = grid.face_shape
            variables |= _topology(grid.faces)
        if self._has_areas:
            about = {"long_name": "weight in an integral over the basin", "units": self._unit("m2")}
            about |= self._on_mesh | ({"standard_name": "cell_area"} if self.depths else {})
            variables["cell_area"] = Variable(tuple(grid.sizes), about, parts([np.asarray(grid.areas)]))
            # So xarray takes it for no field, and arithmetic on datasets leaves it alone.
            attributes = attributes | {"coordinates": "cell_area"}
        return encode(lengths, self._attributes() | attributes, variables | fields, records)

    def _attributes(self) -> dict[str, Any]:
        grid = self.grid
        if_any = {
            "spectral_degree": grid.spectral_degree,
            "level_wall": int(grid.level_wall),
            "periodic": grid.periodic,
            "tracers": " ".join(grid.tracers),
            "deformation_radii": self.radii,
        }
        attributes: dict[str, Any] = {
            "Conventions": "CF-1.11" if grid.faces is None else "CF-1.11 UGRID-1.0",
            "title": self.name,
            "source": "qgfem",
            "history": "written by qgfem",  # no date: a resumed run gives the same bits
            "qgfem_format": FORMAT,
            "basin_bounds": grid.bounds,
            "cell_centred": int(grid.cell_centred),
            **{name: value for name, value in if_any.items() if value},
        }
        if grid.periodic == "xy":
            attributes["beta"] = float(grid.beta)
        if grid.origin is not None:
            attributes["origin_longitude"], attributes["origin_latitude"] = map(float, grid.origin)
        return attributes


def _whole(values: Any, dtype: str = ">f8") -> bytes:
    return np.asarray(values, dtype).tobytes()


def _topology(faces: np.ndarray) -> dict[str, Variable]:
    mesh = {
        "cf_role": "mesh_topology",
        "long_name": "topology of the mesh",
        "topology_dimension": 2,
        "node_coordinates": "x y",
        "face_node_connectivity": "faces",
    }
    corners = {
        "cf_role": "face_node_connectivity",
        "long_name": "nodes of each face, counter-clockwise",
        "start_index": 0,
    }
    return {
        "mesh": Variable((), mesh, [_whole(0, ">i4")], ">i4"),
        "faces": Variable(("face", "corner"), corners, parts([faces], ">i4"), ">i4"),
    }
