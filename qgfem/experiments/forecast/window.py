"""A forecast's own run, which its derivatives then repeat."""

import copy
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from qgfem.algebra import Symbol
from qgfem.model.starting import Start
from qgfem.simulation import starting
from qgfem.simulation.integrator import Integrator
from qgfem.stepping import Coupled

from .checkpoints import Checkpoints

type Arrays = Mapping[str, np.ndarray]


class ForecastWindow:
    """`outputs`, `controls` and `sources` have their symbols by name. Every method is collective.

    An array here is whole, and counts only on rank 0. `times` has the time before each step and after the
    last, and `stops` the numbers of the steps before which the outputs were taken.
    """

    def __init__(self, model: Integrator, controls: Sequence[str], memory: float) -> None:
        assert isinstance(model.scheme, Coupled)
        self.model, self.scheme, self.algebra, ocean = model, model.scheme, model.algebra, model.ocean
        self.outputs = {name: [x.function for x in layers] for name, layers in ocean.stored.items()}
        self.outputs |= {name: [x] for name, x in ocean.state.numbers.items()}
        self.controls = {name: model.parameters.declared[name].symbols for name in controls}
        self.sources = {name: [x.function for x in layers] for name, layers in ocean.sources.items()}
        groups = (ocean.state.symbols, self.controls, self.sources)
        self.inputs = [x for group in groups for symbols in group.values() for x in symbols]
        self._watch, self._start_from = (
            copy.deepcopy(model.limits.watch),
            cache(lambda names: Start(ocean, names)),
        )
        starting.start(model)
        self.first = {name: self.get(symbols) for name, symbols in self.outputs.items()}
        held = [x.array for layers in ocean.sources.values() for x in layers]
        self.checkpoints = Checkpoints([*ocean.arrays(), *held], memory, model.comm)
        self._first_state = self.checkpoints.save()
        self.times: list[float] = []
        self.steps: list[float] = []
        self.stops: list[int] = []

    def get(self, symbols: Sequence[Symbol]) -> np.ndarray:
        """As (field, point), or the numbers in one line."""
        fields = self.algebra.variables.fields
        if symbols[0] in fields:
            return self.model.collector.gather([fields[x] for x in symbols])
        return self.algebra.variables.array(symbols[0]).copy()

    def put(self, symbols: Sequence[Symbol], values: np.ndarray | None) -> None:
        """None stands for 0."""
        comm, variables = self.model.comm, self.algebra.variables
        if symbols[0] not in variables.fields:
            variables.array(symbols[0])[:] = comm.bcast(0 if values is None else np.ravel(values))
        elif comm.bcast(values is None):
            for x in symbols:
                variables.array(x)[:] = 0
        else:
            whole = np.reshape(values, (len(symbols), -1)) if comm.rank == 0 else None  # type: ignore[arg-type]
            self.model.collector.scatter(whole, [variables.fields[x] for x in symbols])

    def run(self, given: Arrays, time: float, ends: Sequence[float]) -> Sequence[Arrays]:
        """From the same state of the solvers and of the step's limits, so that a call can be repeated."""
        model, records = self.model, []
        self.times, self.steps, self.stops = [time], [], []
        self.checkpoints.clear()
        self.checkpoints.restore(self._first_state)
        model.set_time(time)
        model.steps = 0
        model.refresh()
        model.limits.watch |= copy.deepcopy(self._watch)
        self.start = self._start_from(model.comm.bcast(tuple(sorted(given))))
        for name, symbols in self.start.given.items():
            self.put(symbols, given.get(name))
        self.start()
        starting.note_sizes(model)
        for end in ends:
            while model.time < end:
                model.step((), end=end, before=lambda: self.checkpoints.offer(len(self.steps)))
                self.times.append(model.time)
                self.steps.append(model.dt)
            self.stops.append(len(self.steps))
            records.append({name: self.get(symbols) for name, symbols in self.outputs.items()})
        self.checkpoints.offer(len(self.steps))
        return records

    def restore(self, state: np.ndarray, time: float) -> None:
        self.checkpoints.restore(state)
        self.model.ocean.prescribed.set_time(time)

    def repeat(self, n: int) -> None:
        """Step n, and the sources for the next."""
        self.scheme.step(self.times[n], self.steps[n])
        self.arrive(n + 1)

    def arrive(self, n: int) -> None:
        self.model.ocean.prescribed.set_time(self.times[n])
        if self.model.sources and n < len(self.steps):
            self.model.sources.update(self.times[n])
