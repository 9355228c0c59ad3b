"""The tangent and the adjoint of a window's last run, with its steps held fixed."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from qgfem.algebra import Operation, Symbol, Tangent, adjoint, chain
from qgfem.errors import InputError, SolutionError
from qgfem.model.starting import Start
from qgfem.simulation.sources import Fields
from qgfem.stepping.coupled import TIMES, AdjointStages, RungeKuttaStages

from .window import Arrays, ForecastWindow

_CHAOS = 30  # the growth, over half a window, that earns a warning


class Sweep:
    """`beside` has a variable for the change, or the gradient, of each input. `outputs` has the outputs'."""

    def __init__(self, window: ForecastWindow) -> None:
        self.window, self.algebra, self.ocean = window, window.algebra, window.model.ocean
        self.sources, self.stored = window.model.sources, list(self.ocean.stored)
        self.beside = {x: self.algebra.like(x) for x in window.inputs}
        self.outputs = {name: [*map(self.algebra.like, symbols)] for name, symbols in window.outputs.items()}
        self.pairs = [
            pair for n, own in self.outputs.items() for pair in zip(window.outputs[n], own, strict=True)
        ]
        self._of_start, self._of_derived = cache(self._differentiate), cache(self._derived)

    def _differentiate(self, start: Start) -> Operation:
        raise NotImplementedError

    def _link(self, pairs: Sequence[tuple[Symbol, Symbol]]) -> Operation:
        raise NotImplementedError

    def _derived(self, name: str) -> tuple[list[Symbol], Operation]:
        """For a derived field that a source has read: its own variables, and their link to the inputs."""
        assert self.sources
        pairs = [(x, self.algebra.like(x)) for x in self.sources.read[name]]
        return [own for _, own in pairs], self._link(pairs)

    def _begin(self) -> Operation:
        """Set all to 0, and return the start's own derivative."""
        start, array = self.window.start, self.algebra.variables.array
        given = [x for symbols in start.given.values() for x in symbols if x not in self.beside]
        self.beside |= {x: self.algebra.like(x) for x in given}
        operation = self._of_start(start)
        # An iteration from the last sweep's solution would be accurate only beside that.
        for values in (
            *map(array, self.beside.values()),
            *(x.x.array for x in self.algebra.backend.guesses.values()),
        ):
            values[:] = 0
        return operation

    def _of(self, symbols: Iterable[Symbol]) -> list[Symbol]:
        return [self.beside[x] for x in symbols]

    def _size(self) -> float:
        arrays = map(self.algebra.variables.array, self._of(self.ocean.state.symbols["q"]))
        return math.sqrt(self.algebra.comm.allreduce(sum(float(x @ x) for x in arrays)))

    def _judge(self, name: str, halfway: float) -> None:
        if not math.isfinite(size := self._size()):
            raise SolutionError(
                f"the {name} is not finite: shorten the window, or smooth any kink in a term of your own"
            )
        if size > _CHAOS * halfway > 0:
            warnings.warn(
                f"the {name} grew more than {_CHAOS} times over half of the window, as it does in a chaotic "
                "flow, so it holds only for tiny changes: shorten the window",
                RuntimeWarning,
                stacklevel=2,
            )


class TangentSweep(Sweep):
    def __init__(self, window: ForecastWindow) -> None:
        super().__init__(window)
        self._tangent, rates = Tangent(self.algebra, self.beside), self.ocean.state.tendency
        changes = self._tangent(rates.values())
        self._stages = RungeKuttaStages(self.algebra, dict(zip(self._of(rates), changes, strict=True)))
        self._find_outputs = self._link(self.pairs)

    def _link(self, pairs: Sequence[tuple[Symbol, Symbol]]) -> Operation:
        return self._setting({own: x for x, own in pairs})

    def _setting(self, values: Mapping[Symbol, Symbol | None]) -> Operation:
        """Of variables, to the changes of some symbols."""
        sums = {x: [] if y is None else [(1, self._tangent([y])[0])] for x, y in values.items()}
        return self.algebra.combine(sums)

    def _differentiate(self, start: Start) -> Operation:
        return chain(*(self._setting({self.beside[x]: y for x, y in a.items()}) for a in start.assignments))

    def __call__(self, start: Arrays, controls: Arrays) -> Sequence[Arrays]:
        window, records, halfway = self.window, [], 0.0
        from_start = self._begin()
        window.restore(window.checkpoints.kept[0], window.times[0])
        for changes, group in ((start, window.start.given), (controls, window.controls)):
            for name, symbols in group.items():
                window.put(self._of(symbols), changes.get(name))
        from_start()
        for n, time in enumerate(window.times):
            if n in window.stops or self.sources:
                self._find_outputs()
                found = {name: window.get(symbols) for name, symbols in self.outputs.items()}
                records += [found] * (n in window.stops)
            halfway = self._size() if n == len(window.times) // 2 else halfway
            if n < len(window.steps):
                if self.sources:
                    self._through_sources(time, found)
                for k in range(len(TIMES)):
                    self._stages.take(k, window.steps[n])
                    window.scheme.advance(k, time, window.steps[n])
                window.arrive(n + 1)
        self._judge("tangent", halfway)
        return records

    def _through_sources(self, time: float, found: Arrays) -> None:
        sources = self.sources
        assert sources
        given = {name: found[name] for name in self.stored}
        for name in sources.read:
            own, find = self._of_derived(name)
            find()
            given[name] = self.window.get(own)

        def product(name: str, source: Any, fields: Fields) -> np.ndarray:
            changes = {key: x.reshape(sources.shape) for key, x in given.items()}
            return sources.checked(f"sources[{name!r}].jvp", source.jvp(fields, changes), time)

        changes = sources.each(time, product)
        for name, symbols in self.window.sources.items():
            self.window.put(self._of(symbols), changes.get(name))


class AdjointSweep(Sweep):
    def __init__(self, window: ForecastWindow) -> None:
        super().__init__(window)
        self._stages = AdjointStages(self.algebra, self.ocean.state.tendency, self.beside)
        self._from_outputs = self._link(self.pairs)

    def _link(self, pairs: Sequence[tuple[Symbol, Symbol]]) -> Operation:
        """What passes the gradients of some symbols back, and adds them to those of the inputs."""
        found = adjoint(self.algebra, pairs, self.beside)
        return self.algebra.combine({self.beside[x]: [(1, self.beside[x]), (1, g)] for x, g in found.items()})

    def _differentiate(self, start: Start) -> Operation:
        seeds = (
            [(y, self.beside[x]) for x, y in a.items() if y is not None] for a in start.assignments[::-1]
        )
        return chain(*map(self._link, seeds))

    def __call__(self, seeds: Sequence[Arrays]) -> tuple[Arrays, Arrays, Arrays]:
        """Of the start, the controls and the sources' weights, from the outputs' gradients at each stop."""
        window, weights, halfway = self.window, dict[str, np.ndarray](), 0.0
        to_start, middle = self._begin(), len(window.steps) // 2
        for n, state in window.checkpoints.backward(len(window.times), window.repeat):
            window.restore(state, window.times[n])
            if n < len(window.steps):
                self._step(window.times[n], window.steps[n], state)
            if n < len(window.steps) and self.sources:
                self._add(self._through_sources(window.times[n], weights))
            if n in window.stops:
                before = self._size() if n < middle else 0
                self._add(seeds[window.stops.index(n)])
                halfway += max(self._size() - before, 0) if n < middle and halfway else 0
            halfway = self._size() if n == middle else halfway
        self._judge("gradient", halfway)
        to_start()
        start, controls = (
            {name: window.get(self._of(symbols)) for name, symbols in group.items()}
            for group in (window.start.given, window.controls)
        )
        return start, controls, weights

    def _add(self, gradients: Arrays) -> None:
        for name, symbols in self.outputs.items():
            self.window.put(symbols, gradients.get(name))
        self._from_outputs()

    def _step(self, time: float, dt: float, state: np.ndarray) -> None:
        """Repeat the stages from the step's first state, and go back through them to that state."""
        window, states, last = self.window, [state], len(TIMES) - 1
        for k in range(last):
            states += [window.checkpoints.save()] if k else []
            window.scheme.advance(k, time, dt)
        self._stages.take(last, dt)
        for k in reversed(range(last)):
            window.restore(states[k], time + (0, *TIMES)[k] * dt)
            self._stages.take(k, dt)
        window.checkpoints.release(states[1:])

    def _through_sources(self, time: float, weights: dict[str, np.ndarray]) -> Arrays:
        """The gradients of the fields that they read. A source is held for one step, so its own ends here."""
        sources = self.sources
        assert sources
        own, sums = {}, dict[str, np.ndarray]()
        for name, symbols in self.window.sources.items():
            own[name] = self.window.get(self._of(symbols))
            self.window.put(self._of(symbols), None)

        def product(name: str, source: Any, fields: Fields) -> None:
            key, found = f"sources[{name!r}].vjp", source.vjp(fields, own[name].reshape(sources.shape))
            if not isinstance(found, Mapping) or found.keys() - {*self.stored, *sources.read, "weights"}:
                known = ", ".join([*self.stored, *sources.read, "weights"])
                raise InputError(f"{key}: it must return a dictionary whose keys are among {known}")
            for field, gradient in found.items():
                if field == "weights":
                    weights[name] = weights.get(name, 0) + np.asarray(gradient, float)
                else:
                    sums[field] = sums.get(field, 0) + sources.checked(key, gradient, time)

        sources.each(time, product)
        for name in sources.read:
            variables, pass_back = self._of_derived(name)
            self.window.put(variables, sums.get(name))
            pass_back()
        return sums
