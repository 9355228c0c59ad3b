"""Sources of potential vorticity that are NumPy functions of the whole fields."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qgfem.diagnostics.statistics import Statistics
from qgfem.errors import InputError, QgfemError, SolutionError
from qgfem.forms.statistics import FIELDS
from qgfem.model import Collector, Ocean
from qgfem.output import Grid


class OnDemand(dict[str, Any]):
    """A dictionary that fills itself, for as long as it has a function to `compute` with."""

    compute: Callable[[str], Any] | None = None

    def __missing__(self, name: str) -> Any:
        if self.compute is None:
            raise InputError(
                f"fields.{name} can be computed only while the source is being called; "
                "read it in the source, and keep the array"
            )
        return self.setdefault(name, self.compute(name))

    def __getstate__(self) -> None:
        """A copy holds only what has been computed."""


@dataclass(frozen=True, eq=False)
class Fields:
    """What a source is given. Each field is shaped as one time of fields.nc, and the source may keep it.

    `u`, `v` and `vorticity` are computed only if the source reads them while it is being called.
    """

    time: float
    x: np.ndarray
    y: np.ndarray
    q: np.ndarray
    q_filtered: np.ndarray
    psi: np.ndarray
    tracers: Mapping[str, np.ndarray] = field(default_factory=dict)
    _derived: Mapping[str, Any] = field(default_factory=OnDemand, repr=False)

    @property
    def u(self) -> np.ndarray:
        """The eastward velocity, without any background flow."""
        return self._derived["u"]

    @property
    def v(self) -> np.ndarray:
        """The northward velocity."""
        return self._derived["v"]

    @property
    def vorticity(self) -> np.ndarray:
        """The relative vorticity ζ = Δψ."""
        return self._derived["vorticity"]


type Source = Callable[[Fields], np.ndarray]


class Sources:
    """`read` has the symbols of each derived field that a source has asked for so far."""

    def __init__(self, sources: Mapping[str, Source], ocean: Ocean, collector: Collector, grid: Grid) -> None:
        self.sources, self.ocean, self.collector = sources, ocean, collector
        self.shape = (len(ocean.layers), *grid.sizes.values())
        self._places = _read_only(grid.x.copy()), _read_only(grid.y.copy())
        self._statistics = Statistics(ocean, {name: FIELDS[name] for name in ("u", "v", "vorticity")}, {})
        self.read: dict[str, list[Any]] = {}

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
            derived, by_name = OnDemand(), dict(zip(ocean.tracers, tracers, strict=True))
            derived.compute = lambda name: _read_only(self._derive(comm.bcast(name)).reshape(self.shape))
            fields = Fields(time, *self._places, q, q_bar, psi, by_name, derived)
            try:
                for name, source in self.sources.items():
                    results[name] = work(name, source, fields)
            except Exception as error:
                failure = error
            derived.compute = None
        if comm.size > 1:
            told = (
                failure
                if isinstance(failure, InputError | None)
                else QgfemError(f"sources[{name!r}]: {failure!r}")
            )
            # Rank 0 sends the name of each field that it needs, and at last how the work ended.
            while isinstance(message := comm.bcast(told), str):
                with suppress(SolutionError):  # rank 0 has it too, and will tell
                    self._derive(message)
            failure = failure or message
        if failure:
            raise failure
        return results

    def _derive(self, name: str) -> np.ndarray:
        """Whole on rank 0. Collective."""
        self.read[name] = self._statistics.expressions[name]
        self._statistics.update(name)()
        return self.collector.gather(self._statistics.fields[name])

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
            raise InputError(f"{key}: it gave a value that is not finite at t = {time:g}; correct the source")
        return rate.reshape(len(rate), -1).astype(float)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Or one source could change what the next is given."""
    array.flags.writeable = False
    return array
