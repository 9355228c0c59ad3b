"""A stored state, put back into the model that made it, for that model's own operators to work on."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import xarray as xr

from qgfem.case import load_case
from qgfem.diagnostics.statistics import Statistics
from qgfem.errors import InputError
from qgfem.forms.layer import Term
from qgfem.forms.statistics import FIELDS
from qgfem.model import Additions, Model, read_basin, starting
from qgfem.output import layout, read_checkpoint
from qgfem.output.members import summary_of


def rebuilt(folder: Path, summary: Mapping[str, Any], terms: Mapping[str, Term] | None) -> Model:
    """A run's whole model, on this rank alone. `terms` must be the run's own."""
    case, values = load_case(folder / layout.CASE), dict(summary.get("parameters", {}))
    checkpoint = read_checkpoint(folder) if values else None
    for name, value in values.items():
        if isinstance(value, str) or not (
            checkpoint and np.array_equal(*checkpoint.arrays[f"parameter {name}"])
        ):
            raise InputError(
                f"its parameter {name!r} is a field, or has changed; give a run with fixed numbers"
            )
    if case.filter.kind == "custom":
        raise InputError("an indicator of your own is not stored; give a run without one")
    additions = Additions(terms=terms or {}, parameters=values)
    model = Model(MPI.COMM_SELF, case, read_basin(MPI.COMM_SELF, case)[0], additions)
    found = model.ocean.derived.user_forms.fingerprints(legacy=summary.get("format", 1) < 3)
    if sorted(found.terms.values()) != sorted(summary.get("terms", {}).values()):
        raise InputError("terms: they are not those of the run; give its own")
    return model


class Replica:
    """Of the run's mesh, discretization and walls, on this rank alone. It needs no file but the folder's."""

    def __init__(self, folder: Path, names: Sequence[str] = ()) -> None:
        case = load_case(folder / layout.CASE)
        unneeded = ["wind", "forcing", "filter", "closure", "solver", "output", "initial"]
        unneeded += ["tracers", "space.stabilization"]
        if case.domain.periodic != "x" or case.space.row.degree:  # else it tells ψ on the northern wall
            unneeded.append("ocean.topography" if case.ocean else "physics.topography")
        elif any(name.endswith(".topography") for name in summary_of(folder).get("parameters", ())):
            raise InputError(f"{folder} had its topography as a parameter; run it again with output.extra")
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
