"""Sources of potential vorticity that are NumPy functions of the whole fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qgfem.errors import InputError, QgfemError
from qgfem.model import Collector, Ocean
from qgfem.output import Grid


@dataclass(frozen=True, eq=False)
class Fields:
    """What a source is given, shaped as one time of fields.nc. The arrays are its own to keep."""

    time: float
    x: np.ndarray
    y: np.ndarray
    q: np.ndarray
    q_filtered: np.ndarray
    psi: np.ndarray
    tracers: Mapping[str, np.ndarray] = field(default_factory=dict)


type Source = Callable[[Fields], np.ndarray]


class Sources:
    def __init__(self, sources: Mapping[str, Source], ocean: Ocean, collector: Collector, grid: Grid) -> None:
        self.sources, self.ocean, self.collector = sources, ocean, collector
        self.shape = (len(ocean.layers), *grid.sizes.values())
        self._places = _read_only(grid.x.copy()), _read_only(grid.y.copy())

    def update(self, time: float) -> None:
        """Call each on rank 0, and share out what it gives. Collective."""
        rates = self.each(time, lambda name, f, fields: self.checked(f"sources[{name!r}]", f(fields), time))
        for name, layers in self.ocean.sources.items():
            self.collector.scatter(rates.get(name), layers)

    def each[T](self, time: float, work: Callable[[str, Any, Fields], T]) -> dict[str, T]:
        """On rank 0, the work on each source with the present fields. A failure is raised on all ranks."""
        ocean, comm, results, failure = self.ocean, self.collector.comm, {}, None
        q, psi = self.collector.gather(ocean.q), self.collector.gather(ocean.psi)
        q_bar = q if ocean.q_bar == ocean.q else self.collector.gather(ocean.q_bar)
        tracers = [self.collector.gather(layers) for layers in ocean.tracers.values()]
        if comm.rank == 0:
            q, q_bar, psi, *tracers = (_read_only(x.reshape(self.shape)) for x in (q, q_bar, psi, *tracers))
            fields = Fields(
                time, *self._places, q, q_bar, psi, dict(zip(ocean.tracers, tracers, strict=True))
            )
            try:
                for name, source in self.sources.items():
                    results[name] = work(name, source, fields)
            except Exception as error:
                failure = error
        if comm.size > 1:
            told = (
                failure
                if isinstance(failure, InputError | None)
                else QgfemError(f"sources[{name!r}]: {failure!r}")
            )
            told = comm.bcast(told)
            failure = failure or told
        if failure:
            raise failure
        return results

    def checked(self, key: str, result: object, time: float) -> np.ndarray:
        """As (layer, point)."""
        rate = np.asarray(result)
        if rate.shape != self.shape or rate.dtype.kind not in "fiu":
            found = (
                f"the shape {rate.shape}"
                if rate.dtype.kind in "fiu"
                else f"{type(result).__name__} ({rate.dtype})"
            )
            raise InputError(f"{key}: it gave {found}; return real numbers shaped as fields.q, {self.shape}")
        if np.ma.is_masked(result) or not np.isfinite(rate).all():
            raise InputError(f"{key}: it gave a value that is not finite at t = {time:g}; correct it")
        return rate.reshape(len(rate), -1).astype(float)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Or one source could change what the next is given."""
    array.flags.writeable = False
    return array
