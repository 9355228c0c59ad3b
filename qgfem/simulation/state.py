"""The ocean at one time, as a user gets it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from qgfem.algebra import Vector
from qgfem.model import Collector
from qgfem.output.netcdf import Schema, plain_time

from . import grids
from .integrator import Integrator

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class State:
    """Each field is a tuple of DOLFINx functions, top layer first. `tracers` has more, by name.

    They are copies, so changing them does not change the run. To go on from a changed state, give it to
    `Simulation` as `start`.
    """

    time: float
    q: tuple[fem.Function, ...]
    q_filtered: tuple[fem.Function, ...]
    psi: tuple[fem.Function, ...]
    _convert: "Callable[[State], xr.Dataset]" = field(repr=False, compare=False)
    tracers: Mapping[str, tuple[fem.Function, ...]] = field(default_factory=dict)

    def to_xarray(self) -> "xr.Dataset":
        """As one time of fields.nc. Every rank that has the state must call this, and gets all of it."""
        return self._convert(self)


def state_of(integrator: Integrator) -> State:
    fields = {
        name: tuple(x.publish().copy() for x in layers) for name, layers in integrator.ocean.stored.items()
    }
    tracers = {name: fields.pop(name) for name in integrator.ocean.tracers}
    convert = partial(_dataset, integrator.collector, integrator.own_schema)
    return State(integrator.time, fields["q"], fields["q_filtered"], fields["psi"], convert, tracers)


def _dataset(collector: Collector, schema: Schema, state: State) -> "xr.Dataset":
    import xarray as xr  # slow to import

    def whole(functions: tuple[fem.Function, ...]) -> np.ndarray:
        vectors = [Vector(collector.layout) for _ in functions]
        for f, vector in zip(functions, vectors, strict=True):
            f.x.scatter_forward()
            collector.layout.take(f.x.array, vector.array)
        return collector.gather(vectors)

    fields = {name: whole(getattr(state, name)) for name in ("q", "q_filtered", "psi")}
    fields |= {name: whole(layers) for name, layers in state.tracers.items()}
    schema = grids.gathered(collector.comm, schema)
    content = collector.comm.bcast(schema.snapshot(state.time, fields) if collector.comm.rank == 0 else None)
    dataset = xr.load_dataset(content, engine="scipy", decode_times=False, decode_timedelta=False)
    dataset["time"].attrs = plain_time(si=schema.depths is not None)
    return dataset.isel(time=0)
