"""Automatic steps: each as long as the limits allow, and taken again if its check fails."""

from collections.abc import Callable, Sequence

import numpy as np

from qgfem.algebra import TimeScales
from qgfem.errors import SolutionError
from qgfem.model import Ocean

from . import clock
from .checks import StepCheck
from .coupled import Coupled
from .limits import Limits

_MOST_TRIES = 10  # the last is about a millionth of the first
_PLACES = 16  # along each axis, at which a function of place and time is followed


class AutomaticSteps:
    def __init__(self, ocean: Ocean, scheme: Coupled, limits: Limits, bounds: Sequence[float]) -> None:
        """`bounds` are x₀, x₁, y₀ and y₁ of a box round the basin."""
        self._scheme, self._limits, graph, tendency = scheme, limits, ocean.algebra.graph, ocean.tendency
        self._check = StepCheck(ocean, scheme, limits) if tendency.added else None
        readers = [form for name in tendency.added for form in tendency.terms[name] if form]
        behind = graph.ancestors(readers) & graph.definitions.keys()
        readers += [reader for symbol in behind for reader in graph.definitions[symbol].inputs]
        places = np.meshgrid(*(np.linspace(low, high, _PLACES) for low, high in (bounds[:2], bounds[2:])))
        prescribed = ocean.prescribed
        self.scales = TimeScales(
            [*readers, *prescribed.formulas], prescribed.clock, np.reshape(places, (2, -1))
        )

    def step(
        self, time: float, stops: Sequence[float], before: Callable[[float], object]
    ) -> tuple[float, float]:
        """Return its length, and the time that it reached. `before` is told that time ahead of each try."""
        self._limits.follow_terms()
        usual = min(self._limits.automatic_step(), max(stops))
        longest: float | None = min(usual, self.scales.longest_step(time, usual))
        for _ in range(_MOST_TRIES):
            assert longest
            dt, reached = clock.automatic_step(time, longest, stops)
            before(reached)
            if self._check is None:
                self._scheme.step(time, dt)
                return dt, reached
            if (longest := self._check.step(time, dt, is_seen=reached in stops)) is None:
                return dt, reached
        raise SolutionError("the solution blew up, however short the step")
