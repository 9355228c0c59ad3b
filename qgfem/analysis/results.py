"""A run's folder, opened in xarray. xarray is imported on first use, since the overview does without it."""

from __future__ import annotations

import json
import logging
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qgfem.analysis import geometry
from qgfem.case import Case, load_case, units
from qgfem.case.messages import plain
from qgfem.errors import InputError, argument
from qgfem.forms.statistics import DERIVABLE, fields_in
from qgfem.output import holds_run, layout, quantities
from qgfem.output.netcdf import plain_time
from qgfem.output.quantities import Quantity
from qgfem.output.series_csv import read_table

if TYPE_CHECKING:
    import xarray as xr

type Columns = dict[str, tuple[np.ndarray, dict[str, str]]]  # the values and the attributes of each


@dataclass(frozen=True, eq=False)
class Run:
    """The results of a run, as they stood when it was opened.

    `fields` holds the stored states, which are read from the disk on demand. `mean` holds the time means, or
    is None if the run has none. `diagnostics` holds the columns of diagnostics.csv. These three are xarray
    datasets. `summary` is summary.json as a dictionary, and `path` is the run's folder.
    """

    path: Path
    fields: xr.Dataset = field(repr=False)
    mean: xr.Dataset | None = field(repr=False)
    diagnostics: xr.Dataset = field(repr=False)
    summary: dict[str, Any] = field(repr=False)

    @cached_property
    def budget(self) -> xr.Dataset:
        """The columns of budget.csv, over time."""
        return self._table(layout.BUDGET, quantities.of_budget)

    @cached_property
    def points(self) -> xr.Dataset:
        """Each stored field at `output.points`, over time, layer and point."""
        import xarray as xr

        table, places = self._table(layout.POINTS), self._case.output.points
        result = xr.Dataset(coords={"time": table["time"], "layer": self.fields["layer"]})
        for axis, values in zip("xy", np.reshape(places, (-1, 2)).T, strict=True):
            result.coords[axis] = ("point", values, self.fields[axis].attrs)
        for name, stored in self.fields.items():
            if f"{name}_1_at_1" in table:
                columns = [
                    [f"{name}_{k}_at_{p + 1}" for p in range(len(places))] for k in result["layer"].values
                ]
                values = np.array([[table[column] for column in layer] for layer in columns]).transpose(
                    2, 0, 1
                )
                attributes = {key: stored.attrs[key] for key in ("long_name", "units") if key in stored.attrs}
                result[name] = (("time", "layer", "point"), values, attributes)
        return result

    @cached_property
    def cell_area(self) -> xr.DataArray:
        """The area that each value of a layer stands for.

        The sum of a field times these weights is the model's own integral of that field. For a run that
        was stored without them, they are worked out from its case.
        """
        if "cell_area" in self.fields.coords:
            return self.fields["cell_area"].load()
        if self.fields.attrs["cell_centred"]:
            areas = geometry.areas(self.fields)
        else:
            from qgfem.analysis.replica import Replica  # which starts MPI

            model = Replica(self.path).model
            ocean, (out, *_) = model.ocean, model.ocean.fields()
            ocean.algebra.apply({out: ocean.test * ocean.space.dx})()
            areas = model.collector.whole([out])[0]
        attributes = {
            "long_name": "weight in an integral over the basin",
            "units": "m2" if _is_si(self.fields) else "1",
        }
        grid = {axis: self.fields[axis] for axis in "xy"}
        return _array("cell_area", areas, self.fields["psi"].dims[2:], grid, attributes)

    @cached_property
    def deformation_radii(self) -> xr.DataArray:
        """The deformation radius of each baroclinic mode, largest first, in the units of x.

        A run with one layer has none.
        """
        if "deformation_radii" in self.fields.attrs:
            radii = np.atleast_1d(self.fields.attrs["deformation_radii"])
        elif self._case.physics:
            radii = units.deformation_radii(self._case.physics)
        else:  # the radii do not depend on the scales that are chosen here
            origin, width = geometry.origin(self.fields), np.ptp(self.fields.attrs["basin_bounds"][:2])
            physics, scales = units.nondimensionalise(
                self._case, width=width, max_wind_curl=0, latitude=origin[1] if origin else None
            )
            radii = scales.length * units.deformation_radii(physics)
        attributes = {"long_name": "deformation radius", "units": self.fields["x"].attrs["units"]}
        modes = {"baroclinic_mode": np.arange(1, len(radii) + 1)}
        return _array("deformation_radius", radii, ("baroclinic_mode",), modes, attributes)

    @cached_property
    def _case(self) -> Case:
        return load_case(self.path / layout.CASE)

    @cached_property
    def modes(self) -> xr.Dataset:
        """A steady state's normal modes: `growth_rate`, `frequency` and the complex fields, over `mode`."""
        modes = self._of_steady_state(layout.MODE_FIELDS, "modes")
        for name in (str(key).removesuffix("_real") for key in list(modes) if str(key).endswith("_real")):
            modes[name] = modes[f"{name}_real"] + 1j * modes[f"{name}_imag"]
            modes = modes.drop_vars([f"{name}_real", f"{name}_imag"])
        return modes

    @cached_property
    def branches(self) -> xr.Dataset:
        """The steady states that a continuation found: their fields and branches.csv, over `point`."""
        return self._of_steady_state(layout.BRANCH_FIELDS, "follow")

    @cached_property
    def bifurcations(self) -> xr.Dataset:
        """The points of `branches` at which there is a bifurcation."""
        return self.branches.isel(point=self.branches["kind"].values != "")

    def _of_steady_state(self, name: str, option: str) -> xr.Dataset:
        if not (self.path / name).exists():
            raise InputError(f"{self.path} has no {name}: find a steady state with {argument(option)}")
        with _dataset(self.path / name) as dataset:
            return dataset.load()

    def spectra(
        self, time: float | slice = slice(None), *, terms: Mapping[str, Any] | None = None
    ) -> xr.Dataset:
        """`energy`, and each layer's `kinetic_energy` and `enstrophy`, in shells of wavenumber.

        `time` is a slice, for all the stored states in it, or a number, for the one nearest to it. Summed
        over its shells, each spectrum gives the diagnostic of the same name. The shells above the coordinate
        `cutoff_wavenumber` count toward that sum, but the mesh does not represent their waves faithfully.

        A doubly periodic run also has each term's transfer of energy, named as in the budget. If the run
        had `terms` of your own, give them again here.
        """
        if "faces" in self.fields:
            raise InputError(f"{self.path} is on a mesh file, but spectra need a run on a rectangle")
        from qgfem.analysis.replica import rebuilt  # which starts MPI
        from qgfem.analysis.spectra import spectra

        whole = None
        if geometry.is_box(self.fields):
            try:
                whole = rebuilt(self.path, self.summary, terms)
            except InputError as error:
                if terms:
                    raise
                logging.getLogger("qgfem").warning(f"The spectra have no transfers of energy: {error}.")
        if isinstance(time, slice):
            return spectra(self.path, self.fields.sel(time=time), whole)
        return spectra(self.path, self.fields.sel(time=[time], method="nearest"), whole).isel(time=0)

    def eofs(self, field: str = "psi", time: slice | None = None, *, modes: int = 10) -> xr.Dataset:
        """The leading empirical orthogonal functions (EOFs, or POD modes) of a field, in all layers at once.

        They describe the departures from the time mean of the stored states in a slice of `time`. By default
        that is the run's averaging window, or the whole run if it has no means. Each value is weighted by its
        `cell_area` and by its layer's thickness.

        The result has the patterns `eof`, each with a weighted mean square of 1, and their principal
        components `pc`, so that the field is `time_mean` plus the sum of `pc` × `eof` over all modes.
        `variance` is the variance of each principal component, and `explained_variance` is its fraction of
        the total. There are fewer than `modes` if the states do not hold that many independent patterns.
        """
        from qgfem.analysis.eofs import eofs

        if field not in (known := geometry.field_names(self.fields)):
            fix = (
                f"open the run with extra={field!r}"
                if field in DERIVABLE
                else f"choose from {', '.join(known)}"
            )
            raise InputError(f"this run has not stored the field {plain(field)}: {fix}")
        if not isinstance(modes, int | np.integer) or modes < 1:
            raise InputError(f"modes is {plain(modes)}: give a whole number, 1 or more")
        if time is None:
            time = slice(None if self.mean is None else self.mean.attrs["average_from"], None)
        if not isinstance(time, slice):
            raise InputError("EOFs need a window of time: give a slice, as in time=slice(20, 100)")
        states = self.fields[field].sel(time=time)
        if (count := states.sizes["time"]) < 2:
            raise InputError(
                f"EOFs need at least two stored states, and this window has {count}: choose a longer one, "
                "or run again with a smaller output.fields_every"
            )
        physics = None if "depth" in self.fields else self._case.physics
        depths = self.fields["layer"].copy(data=list(physics.delta)) if physics else self.fields["depth"]
        return eofs(states, self.cell_area * depths, modes)

    def _table(self, name: str, describe: Callable[[str], Quantity] | None = None) -> xr.Dataset:
        return _table(_columns(self.path / name, self.fields, describe))


def open_run(path: str | os.PathLike[str], *, extra: str | Sequence[str] = ()) -> Run:
    """Open the folder of a run, which may be finished, stopped or still going.

    `extra` names fields that the run need not have stored: "u", "v", "vorticity" and "interface" are worked
    out from ψ by the model's own operators, as they are read.
    """
    folder = run_folder(path)
    summary, mean = read_summary(folder), None
    if (folder / layout.MEAN).exists():
        with _dataset(folder / layout.MEAN) as dataset:
            mean = dataset.load()
    fields = _dataset(folder / layout.FIELDS)
    fields["time"].attrs = plain_time(_is_si(fields))
    diagnostics = _table(read_diagnostics(folder, summary, fields))
    if extra:
        from qgfem.analysis.deriving import add_derived

        add_derived(folder, [extra] if isinstance(extra, str) else list(extra), fields, mean)
    for stored in (fields, mean):
        if stored is not None and "vorticity" in stored:
            _name_vorticity(stored["vorticity"], folder)
    return Run(folder, fields, mean, diagnostics, summary)


def _name_vorticity(vorticity: xr.DataArray, folder: Path) -> None:
    """Older files do not say which sign it has, but the case does, if it is still in the folder."""
    with suppress(OSError, ValueError, KeyError):
        tables = tomllib.loads((folder / layout.CASE).read_text("utf-8"))
        orientation = (tables.get("ocean") or tables["physics"])["orientation"]
        vorticity.attrs["long_name"] = fields_in(orientation)["vorticity"].long_name


def run_folder(path: str | os.PathLike[str]) -> Path:
    """The folder, if it holds a run with its fields."""
    folder = Path(path if os.path.exists(path) else os.path.expanduser(path))
    if not os.path.isfile(folder / layout.FIELDS):
        if holds_run(folder):
            raise InputError(f"the run in {folder} has no {layout.FIELDS}: resume it, or run it again")
        if os.path.isfile(folder / layout.ENSEMBLE):
            raise InputError(f"{folder} holds an ensemble: give the folder of one of its runs")
        raise InputError(f"{folder} holds no run: give the folder that `qgfem run` wrote, such as runs/case1")
    return folder


def read_diagnostics(folder: Path, summary: Mapping[str, Any], fields: xr.Dataset) -> Columns:
    own = {name: Quantity(*pair) for name, pair in summary.get("quantities", {}).items()}
    return _columns(folder / layout.DIAGNOSTICS, fields, partial(quantities.of_column, own=own))


def _is_si(fields: xr.Dataset) -> bool:
    return fields["x"].attrs["units"] != "1"


def _columns(path: Path, fields: xr.Dataset, describe: Callable[[str], Quantity] | None) -> Columns:
    with reading(path):
        names, rows, _ = read_table(path)
    names = names or ["time"]

    def attributes(name: str) -> dict[str, str]:
        if name == "time":
            return plain_time(_is_si(fields))
        return geometry.attributes_of(describe(name), fields) if describe else {}

    values = np.reshape(rows, (len(rows), len(names))).T
    return {name: (column, attributes(name)) for name, column in zip(names, values, strict=True)}


def _array(name: str, values: np.ndarray, over: tuple, coords: dict, attributes: dict) -> xr.DataArray:
    import xarray as xr

    return xr.DataArray(values, coords, over, name, attributes)


def _table(columns: Columns) -> xr.Dataset:
    import xarray as xr

    return xr.Dataset({name: ("time", *column) for name, column in columns.items()})


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from error
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged, or not qgfem's: restore a copy, or run again") from error


def _dataset(path: Path) -> xr.Dataset:
    import xarray as xr

    with reading(path):
        source = str(path.absolute())  # or xarray would expand a folder that is really called ~
        engine = "netcdf4" if source.isprintable() else "scipy"  # netCDF4 takes only UTF-8 paths
        dataset = xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False)
        layout.check_format(dataset.attrs["qgfem_format"], path)
        return dataset


def read_summary(folder: Path) -> dict[str, Any]:
    if not (path := folder / layout.SUMMARY).exists():
        return {}
    with reading(path):
        summary = json.loads(path.read_bytes())
        layout.check_format(summary["format"], path)
        return summary
