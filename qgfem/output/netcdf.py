"""What fields.nc and mean.nc hold: CF metadata, on a rectangle or a UGRID mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import netCDF4
import numpy as np

from qgfem.case.units import SVERDRUP
from qgfem.errors import SolutionError
from qgfem.output.grid import Grid
from qgfem.output.layout import FORMAT
from qgfem.output.quantities import STATE, Quantity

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
        points = int(np.prod(self.shape[1:]))
        values = {name: np.reshape(x, (self.layers, points)) for name, x in fields.items()}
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
        """fields.nc with this one record."""
        record = [np.float64(time), *self.complete(fields).values()]
        empty = self.empty_series()
        return b"".join(
            [empty[:4], (1).to_bytes(4), empty[8:], *(np.asarray(x, ">f8").tobytes() for x in record)]
        )

    def empty_series(self) -> bytes:
        """fields.nc before its first record. A record is the time, then each variable."""
        dataset = self._dataset()
        dataset.createDimension("time", None)
        time = _add(dataset, "time", "f8", ("time",), **_TIME)
        if self.depths is None:
            time.long_name = "non-dimensional model time"
            time.comment = "CF has no time without a unit, so one second stands for one unit of model time"
        for name in self.variables:
            self._add_field(dataset, name, ("time",))
        return bytes(dataset.close())

    def means(self, fields: Mapping[str, np.ndarray], start: float, end: float) -> bytes:
        """mean.nc, for means over the window from `start` to `end`."""
        values = self.complete(fields)
        dataset = self._dataset()
        dataset.setncatts({"average_from": float(start), "average_to": float(end)})
        for name in values:
            self._add_field(dataset, name, ()).cell_methods = "time: mean"
        for name, mean in values.items():
            dataset[name][:] = mean.reshape(self.shape)
        return bytes(dataset.close())

    def _unit(self, si: str) -> str:
        return "1" if self.depths is None else si

    def _dataset(self) -> netCDF4.Dataset:
        """A file with the coordinates in it, in memory so that a full disk never reaches the C library."""
        grid = self.grid
        # The classic format, because a kill while appending can spoil an HDF5 file.
        dataset = netCDF4.Dataset("memory", "w", format="NETCDF3_64BIT_OFFSET", memory=1)
        dataset.set_fill_off()
        dataset.setncatts(
            {
                "Conventions": "CF-1.11" if grid.faces is None else "CF-1.11 UGRID-1.0",
                "title": self.name.encode(errors="replace").decode(),
                "source": "qgfem",
                "history": "written by qgfem",  # no date: a resumed run gives the same bits
                "qgfem_format": np.int32(FORMAT),
                "basin_bounds": np.array(grid.bounds, float),
                "cell_centred": np.int32(grid.cell_centred),
            }
        )
        if grid.spectral_degree:
            dataset.spectral_degree = np.int32(grid.spectral_degree)
        if grid.level_wall:
            dataset.level_wall = np.int32(1)
        if grid.periodic:
            dataset.periodic = grid.periodic
        if grid.periodic == "xy":
            dataset.beta = float(grid.beta)
        if grid.tracers:
            dataset.tracers = " ".join(grid.tracers)
        if grid.origin is not None:
            longitude, latitude = map(float, grid.origin)
            dataset.setncatts({"origin_longitude": longitude, "origin_latitude": latitude})
        for dimension, size in {"layer": self.layers, **grid.sizes}.items():
            dataset.createDimension(dimension, size)
        layer = _add(dataset, "layer", "i4", ("layer",), long_name="layer, from the top", units="1")
        layer[:] = np.arange(1, self.layers + 1)
        if self.depths is not None:
            _add(dataset, "depth", "f8", ("layer",), long_name="layer thickness", units="m")[:] = self.depths
        for name, way, values in (("x", "eastward", grid.x), ("y", "northward", grid.y)):
            over = (name if grid.faces is None else "node",)
            axis = _add(dataset, name, "f8", over, long_name=f"{way} distance", units=self._unit("m"))
            if self.depths is not None:
                axis.standard_name = f"projection_{name}_coordinate"
                if grid.faces is None:  # without a standard name, readers would take the axis for degrees
                    axis.axis = name.upper()
            axis[:] = values
        if grid.faces is not None:
            _add_topology(dataset, grid.faces)
        return dataset

    def _add_field(self, dataset: netCDF4.Dataset, name: str, leading: tuple[str, ...]) -> Any:
        long_name, unit = self.quantities[name]
        over = (*leading, "layer", *self.grid.sizes)
        variable = _add(dataset, name, "f8", over, long_name=long_name, units=self._unit(unit))
        if not variable.units:  # a user's, which has none that is known
            variable.delncattr("units")
        if self.grid.faces is not None:
            variable.setncatts({"mesh": "mesh", "location": "node", "coordinates": "x y"})
        return variable


def _add(dataset: netCDF4.Dataset, name: str, dtype: str, over: tuple[str, ...], **attributes: Any) -> Any:
    variable = dataset.createVariable(name, dtype, over)
    variable.setncatts(attributes)
    return variable


def _add_topology(dataset: netCDF4.Dataset, faces: np.ndarray) -> None:
    dataset.createDimension("face", faces.shape[0])
    dataset.createDimension("corner", faces.shape[1])
    _add(
        dataset,
        "mesh",
        "i4",
        (),
        cf_role="mesh_topology",
        long_name="topology of the mesh",
        topology_dimension=np.int32(2),
        node_coordinates="x y",
        face_node_connectivity="faces",
    )[...] = 0
    _add(
        dataset,
        "faces",
        "i4",
        ("face", "corner"),
        cf_role="face_node_connectivity",
        long_name="nodes of each face, counter-clockwise",
        start_index=np.int32(0),
    )[:] = faces
