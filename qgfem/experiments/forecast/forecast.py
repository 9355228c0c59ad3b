"""The public class of a forecast, and the checks of its arguments."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from qgfem.case import Case, load_case
from qgfem.case.messages import suggest
from qgfem.case.values import duration_in
from qgfem.errors import InputError
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term
from qgfem.parallel.collective import on_root
from qgfem.simulation.simulation import Simulation
from qgfem.simulation.state import State

from .datasets import Datasets, checked
from .sweeps import AdjointSweep, TangentSweep
from .window import ForecastWindow

_TOLERANCE = 1e-13  # the derivatives are those of exact solves


class Forecast:
    """A short run with its exact derivatives. It is built once, and can then be called many times.

    Calling it returns the fields at `times`. `controls` names the quantities that may change from call to
    call, and whose gradients you want. Each is a `layer.parameter`, or a key of the case such as
    "physics.Re". The adjoint stores as many states as fit in `memory` bytes on each rank, and recomputes the
    others. The other arguments are those of `Simulation`, but each source needs a method `vjp`, which gives
    its vector-Jacobian product.
    """

    def __init__(
        self,
        case: Case | str | os.PathLike[str],
        times: Sequence[float | str] | float | str,
        *,
        controls: Sequence[str] = (),
        terms: Mapping[str, Term] | None = None,
        sources: Mapping[str, Callable] | None = None,
        parameters: Mapping[str, Any] | None = None,
        indicator: Indicator | None = None,
        memory: float = 2**28,
        ranks: int | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        case = case if isinstance(case, Case) else load_case(os.fspath(case))
        self._times = _times(times, case)
        controls = [controls] if isinstance(controls, str) else list(controls)
        if case.time.scheme != "coupled":
            raise InputError('time.scheme: the segregated scheme has no derivative; choose "coupled"')
        if case.exact.psi and controls:
            raise InputError(
                "controls: the forcing that exact.psi gives has no derivative; "
                "remove exact.psi or the controls"
            )
        if not isinstance(memory, int | float | np.number) or not 0 < memory < math.inf:
            raise InputError(
                f"memory: {memory!r} is not a number of bytes; give a positive number, such as 1e9"
            )
        changes: dict[str, Any] = {"time.end": max(case.time.end, self._times[-1])}
        if case.solver.tolerance == type(case.solver).model_fields["tolerance"].default:
            changes["solver.tolerance"] = _TOLERANCE
        if isinstance(parameters or {}, Mapping):
            parameters = {name: None for name in controls if name != "start"} | dict(parameters or {})
        options = {"terms": terms, "sources": sources, "parameters": parameters, "indicator": indicator}
        self._simulation = Simulation(case.replace(changes), **options, ranks=ranks, comm=comm)  # type: ignore[arg-type]
        self._sources, self._controls = dict(sources or {}), [name for name in controls if name != "start"]
        self._refuse_sources("vjp")
        for name in self._sources.keys() & {"start", *self._controls}:
            raise InputError(
                f"sources[{name!r}]: the start or a control already has that name; rename the source"
            )
        self._start: Any = None  # of the last call, if that succeeded
        self._ends = np.zeros(0)
        self._threads = ThreadpoolController()
        with self._simulation._subcommunicator() as (members, build):
            if members:
                self._window = ForecastWindow(build(), self._controls, float(memory))
                self._datasets = Datasets(self._window)
                self._declared = self._window.model.parameters.declared
        self._defaults: dict[str, np.ndarray] = self._on_members(
            lambda: {name: self._declared[name].value for name in self._controls}
        )

    @property
    def controls(self) -> dict[str, Any]:
        """The default value of each control, which a call uses unless it is given another."""
        return {name: _plain(value.copy()) for name, value in self._defaults.items()}

    def __call__(
        self, start: Any = None, controls: Mapping[str, Any] | None = None, *, time: float | str = 0.0
    ) -> xr.Dataset:
        """Run from `start` at `time`, and return the fields at `time` plus each of the `times`.

        `start` is anything that `Simulation` takes as its start, or a dictionary of arrays. By default it is
        the case's initial state. If the layers' volumes or the islands' circulations are part of the state,
        the result has those too.
        """
        self._start, case = None, self._simulation.case
        self._simulation.parameters.update(self._defaults | self._known(controls or {}, self._controls))
        first = _duration(time, case, "time")
        start = start.to_xarray() if isinstance(start, State) else start
        ends = np.array([float(f"{first + t:.15g}") if first else t for t in self._times])

        def work() -> xr.Dataset:
            window, datasets = self._window, self._datasets
            if ends[-1] > case.time.end and window.model.ocean.prescribed.longest_step < math.inf:
                raise InputError(
                    f"time: the wind file is only read up to t = {case.time.end:g}; raise time.end"
                )
            given = self._on_root(lambda: datasets.start(start))
            records = window.run(given or {}, first, ends.tolist())
            return self._on_root(lambda: datasets.fields(records, ends))

        fields = self._on_members(work)
        self._start, self._ends = [start], ends
        return fields

    def adjoint(self, **gradients: Any) -> dict[str, Any]:
        """Return the gradient of a cost function J with respect to the start and the controls.

        Give the gradient of J with respect to each field of the last call that J depends on. For example,
        if J is the sum of ψ², call `adjoint(psi=2 * fields.psi)`. The result is a dictionary with "start"
        and each control, in their own shapes. It also has the gradient of any source's weights.
        """
        self._refuse_no_call()

        def work() -> dict[str, Any]:
            datasets, window = self._datasets, self._window
            seeds = self._on_root(lambda: datasets.seeds(gradients, len(self._times)))
            start, controls, weights = self._adjoint(seeds or [{}] * len(self._times))
            if window.model.comm.rank:
                return {}
            found = {"start": datasets.gradient(self._start[0], start)}
            found |= {name: _plain(x.reshape(self._declared[name].shape)) for name, x in controls.items()}
            return found | dict(weights)

        return self._on_members(work)

    def tangent(self, changes: Mapping[str, Any]) -> xr.Dataset:
        """Return the first-order change of the last call's fields, for changes of "start" or of controls."""
        self._refuse_no_call()
        self._refuse_sources("jvp")
        changes = self._known(changes, ["start", *self._controls])

        def arrays() -> tuple[Mapping, Mapping]:
            start = self._datasets.change(changes.pop("start", {}), self._window.start.given)
            controls = {}
            for name, change in changes.items():
                shape = self._declared[name].shape
                change = np.full(shape, change) if isinstance(change, Real) else change
                controls[name] = checked(change, dict(enumerate(shape)), f"tangent[{name!r}]")
            return start, controls

        def work() -> xr.Dataset:
            records = self._tangent(*(self._on_root(arrays) or ({}, {})))
            return self._on_root(lambda: self._datasets.fields(records, self._ends))

        return self._on_members(work)

    @cached_property
    def _adjoint(self) -> AdjointSweep:
        return AdjointSweep(self._window)

    @cached_property
    def _tangent(self) -> TangentSweep:
        return TangentSweep(self._window)

    def _on_root[T](self, work: Callable[[], T]) -> T:
        return on_root(self._window.model.comm, work)

    def _on_members[T](self, work: Callable[[], T]) -> T:
        """The ranks that work do it, and all get the result of the first."""
        simulation, result = self._simulation, None
        if simulation._world.size == 1:
            with self._threads.limit(limits=1):
                return work()
        with simulation._subcommunicator() as (members, _):
            result = work() if members else None
        return simulation._world.bcast(result, simulation._members[0])

    def _known(self, values: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
        if not isinstance(values, Mapping):
            raise InputError('controls: give a dictionary of values, as in {"physics.Re": 400}')
        for name in values.keys() - {*names}:
            fix = (
                f"name it in Forecast(controls=), or {suggest(name, names)}"
                if names
                else "name it in Forecast(controls=)"
            )
            raise InputError(f"{name!r} is not a control of this forecast; {fix}")
        return dict(values)

    def _refuse_no_call(self) -> None:
        if self._start is None:
            raise InputError(
                "derivatives are taken about the last call, but no call has finished; call the forecast first"
            )

    def _refuse_sources(self, method: str) -> None:
        for name, source in self._sources.items():
            if not callable(getattr(source, method, None)):
                raise InputError(
                    f"sources[{name!r}]: it has no derivative; give it a method {method}, "
                    "or make it a qgfem.torch.Source or a term"
                )


def _plain(value: np.ndarray) -> np.ndarray | float:
    return value if value.ndim else float(value)


def _duration(time: Any, case: Case, key: str) -> float:
    try:
        value = duration_in(time.item() if isinstance(time, np.generic) else time, si=case.ocean is not None)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    if not 0 <= value < math.inf:
        raise InputError(f"{key}: {time} is out of range; give a time that is 0 or more")
    return value


def _times(times: Any, case: Case) -> list[float]:
    values = [_duration(time, case, "times") for time in np.ravel(np.array(times, object))]
    if not values or np.any(np.diff(values) <= 0):
        raise InputError("times: give one or more, each later than the one before it")
    return values
