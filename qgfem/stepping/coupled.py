"""An explicit Runge-Kutta step of all layers at once, with no lag between them.

The method is Kinnmark and Gray's five-stage, third-order one, in the low-storage form that Guerra
and Ullrich (2016) give. With R = ∂q/∂t:

    q₁ = q + Δt/5 R(q)     q₂ = q + Δt/5 R(q₁)     q₃ = q + Δt/3 R(q₂)     q₄ = q + 2Δt/3 R(q₃)
    new q = q + Δt/4 R(q) + 3Δt/4 R(q₄)

It is stable for waves up to ωΔt = √15, or 0.77 for each evaluation of R. Three-stage Runge-Kutta
gains 0.58, and Adams-Bashforth 0.72 with a history and a starter.
"""

import math
from functools import partial

import numpy as np

from qgfem.algebra import Operation, chain, reduction
from qgfem.model import Ocean

LARGEST_FREQUENCY = math.sqrt(15)  # the stability limits, times Δt
LARGEST_DECAY = 3.0

_WEIGHTS = (1 / 5, 1 / 5, 1 / 3, 2 / 3, 3 / 4)  # of the newest R in each stage
_FIRST_SHARE = 1 / 4  # of R(q) in the new q
_TIMES = (1 / 5, 1 / 5, 1 / 3, 2 / 3, 1)  # that each stage reaches


class Coupled:
    def __init__(self, ocean: Ocean) -> None:
        self.ocean, algebra = ocean, ocean.algebra
        self._dt, self._reach = dt, reach = algebra.variable(), algebra.variable()
        first: dict = {}
        middle, last = {}, {}
        levels = ocean.walls.levels
        islands = levels if levels and levels.has_islands else None
        for k, (q, start, base) in enumerate(zip(ocean.stepped, ocean.fields(), ocean.fields(), strict=True)):
            form = ocean.transport(k, dq_dt=ocean.trial, q=ocean.q[k].function)
            tap = partial(islands.tap, k) if islands else None
            R = algebra.define(form, "transport", f"layer {k + 1}", wall=ocean.given[k].wall_rate(), tap=tap)
            first |= {q: q.function + reach * R, start: q.function, base: q.function + _FIRST_SHARE * dt * R}
            middle[q] = start.function + reach * R
            last[q] = base.function + reach * R
        self._stages = [algebra.assign(first), *[algebra.assign(middle)] * 3, algebra.assign(last)]
        if islands:
            sum_rates = reduction(algebra.comm, islands.rates)
            numbers = self._stages_of(islands.totals[:, 1:], islands.rates[:, 1:])
            self._stages = [chain(a, sum_rates, b) for a, b in zip(self._stages, numbers, strict=True)]
        self._diagnose = ocean.diagnose

    def _stages_of(self, y: np.ndarray, R: np.ndarray) -> list[Operation]:
        """The same stages, for the part of the state that is no field."""
        start, base = y.copy(), y.copy()

        def first() -> None:
            start[:], base[:] = y, y + _FIRST_SHARE * self._dt.value * R
            advance(start)

        def advance(origin: np.ndarray) -> None:
            y[:] = origin + self._reach.value * R

        return [first, *[partial(advance, start)] * 3, partial(advance, base)]

    def step(self, time: float, dt: float) -> None:
        """Advance by dt from `time`."""
        set_time, reach = self.ocean.prescribed.set_time, self._reach.value
        self._dt.value[...] = dt
        set_time(time)
        for stage, weight, reached in zip(self._stages, _WEIGHTS, _TIMES, strict=True):
            reach[...] = weight * dt
            stage()
            set_time(time + reached * dt)
            self._diagnose()
