"""A stored state, put back into the model that made it, for that model's own operators to work on."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np
import xarray as xr

from qgfem.case import load_case
from qgfem.diagnostics.statistics import Statistics
from qgfem.forms.statistics import FIELDS
from qgfem.model import Additions, Model, read_basin, starting
from qgfem.output import layout


class Replica:
    """Of the run's mesh, discretization and walls, on this rank alone. It needs no file but the folder's."""

    def __init__(self, folder: Path, names: Sequence[str] = ()) -> None:
        case = load_case(folder / layout.CASE)
        unneeded = ["wind", "forcing", "filter", "closure", "solver", "output", "initial"]
        unneeded.append("ocean.topography" if case.ocean else "physics.topography")
        case = case.replace(dict.fromkeys(unneeded) | {"domain.units": "m" if case.ocean else None})
        self.model = Model(MPI.COMM_SELF, case, read_basin(MPI.COMM_SELF, case)[0], Additions())
        self.ocean, self._names = self.model.ocean, names
        self._spare = self.ocean.fields()

    def load(self, state: xr.Dataset) -> None:
        """One time of the fields, or their mean."""
        moment = state["time"] if "time" in state else state.attrs["average_to"]
        self.ocean.prescribed.set_time(float(moment))
        starting.as_stored(self.ocean, *(self._local(state[name]) for name in ("q", "q_filtered", "psi")))

    def _local(self, field: xr.DataArray) -> np.ndarray:
        """In the order of the model's own arrays."""
        self.model.collector.scatter(field.values.reshape(len(self._spare), -1), self._spare)
        return starting.values_of(self._spare)

    @cached_property
    def _statistics(self) -> Statistics:
        return Statistics(self.ocean, {name: FIELDS[name] for name in self._names}, {})

    def derive(self, name: str, state: xr.Dataset) -> np.ndarray:
        self.load(state)
        self._statistics.update(name)()
        return self.model.collector.gather(self._statistics.fields[name]).reshape(state["psi"].shape)
