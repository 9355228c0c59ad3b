"""The time means of the statistics, and the eddy statistics, from samples of the steps."""

from typing import Any

import numpy as np

from qgfem.algebra import Vector, chain
from qgfem.forms.statistics import EDDIES, of_tracer
from qgfem.model import Ocean

from .statistics import Statistics

# The first samples are of every step. Then they thin out, until they cost little of a run.
_SAMPLES_AT_EACH_STRIDE = 200


class Eddies:
    """By Welford's updates, so that a variance is not the small difference of two large sums."""

    def __init__(self, ocean: Ocean, statistics: Statistics, stride: int) -> None:
        self.statistics, self._longest_stride, algebra = statistics, stride, ocean.algebra
        sampled = {"q": ocean.q, "psi": ocean.psi, **ocean.tracers, **statistics.fields}
        # What stands for q in each eddy statistic.
        carried = dict.fromkeys(EDDIES, "q") | {name: c for c in ocean.tracers for name in of_tracer(c)}
        self.kinds = kinds = EDDIES | {name: x for c in ocean.tracers for name, x in of_tracer(c).items()}
        self.means, self.sums = ({name: ocean.fields() for name in names} for names in (sampled, kinds))
        self.numbers = {name: np.zeros_like(values) for name, values in statistics.numbers.items()}
        self.counts: dict[str, Any] = {"samples": 0, "duration": 0.0, "steps since": 0, "time since": 0.0}
        self._share, self._weight = share, weight = algebra.variable(), algebra.variable()
        updates = []
        for k in ocean.layers:
            new = {name: x[k].function - self.means[name][k].function for name, x in sampled.items()}
            eddy = {name: new[name] for name in ("psi", "u", "v")}
            values = {x[k]: x[k].function + share * new[name] for name, x in self.means.items()}
            values |= {
                x[k]: x[k].function + weight * kinds[n].value(q=new[carried[n]], **eddy)
                for n, x in self.sums.items()
            }
            updates.append(algebra.assign(values))
        self._sample = chain(statistics.update(*statistics.fields), statistics.integrate, *updates)

    def add(self, weight: float) -> None:
        """After each step of the window."""
        counts = self.counts
        counts["steps since"] += 1
        counts["time since"] += weight
        if counts["steps since"] < min(
            1 + counts["samples"] // _SAMPLES_AT_EACH_STRIDE, self._longest_stride
        ):
            return
        span = counts["time since"]
        counts |= {"samples": counts["samples"] + 1, "duration": counts["duration"] + span}
        counts |= {"steps since": 0, "time since": 0.0}
        self._share.value[...] = share = span / counts["duration"]
        self._weight.value[...] = span * (1 - share)
        self._sample()
        for name, mean in self.numbers.items():
            mean += share * (self.statistics.numbers[name] - mean)

    @property
    def memory(self) -> dict[str, list[Vector]]:
        """For a checkpoint."""
        named = {f"sampled {name}": x for name, x in (self.means | self.sums).items()}
        return named if self.counts["samples"] else {}
