"""An explicit Runge-Kutta step of all layers at once, with no lag between them.

The method is Kinnmark and Gray's five-stage, third-order one, in the low-storage form that Guerra
and Ullrich (2016) give. With R = ∂q/∂t:

    q₁ = q + Δt/5 R(q)     q₂ = q + Δt/5 R(q₁)     q₃ = q + Δt/3 R(q₂)     q₄ = q + 2Δt/3 R(q₃)
    new q = q + Δt/4 R(q) + 3Δt/4 R(q₄)

It is stable for waves up to ωΔt = √15, or 0.77 for each evaluation of R. Three-stage Runge-Kutta
gains 0.58, and Adams-Bashforth 0.72 with a history and a starter.
"""

import math

import numpy as np

from qgfem.algebra import add_multiple, chain, copy
from qgfem.model import Ocean

LARGEST_FREQUENCY = math.sqrt(15)  # the stability limits, times Δt
LARGEST_DECAY = 3.0

_WEIGHTS = np.array([1 / 5, 1 / 5, 1 / 3, 2 / 3, 3 / 4, 1 / 4])
_TIMES = (1 / 5, 1 / 5, 1 / 3, 2 / 3, 1)  # that each stage reaches


class Coupled:
    def __init__(self, ocean: Ocean) -> None:
        self.ocean = ocean
        self._weights = w = np.zeros(len(_WEIGHTS))
        start, base = ocean.fields(), ocean.fields()
        rate = ocean.algebra.field(ocean.space.element)
        stages: list[list] = [[] for _ in _TIMES]
        for k, q in enumerate(ocean.q):
            form = ocean.transport(k, dq_dt=ocean.trial, q=q.function)
            wall = ocean.given[k].wall_rate()
            evaluate = [
                ocean.lift[k],
                ocean.algebra.solve(form, rate, "transport", f"layer {k + 1}", wall=wall),
            ]
            stages[0] += [copy(start[k], q)]
            for s, stage in enumerate(stages):
                stage += [*evaluate, add_multiple(q, (start if s < 4 else base)[k], w[s:], rate)]
            stages[0] += [add_multiple(base[k], start[k], w[5:], rate)]
        self._stages = [chain(*stage) for stage in stages]
        self._diagnose = ocean.diagnose

    def step(self, time: float, dt: float) -> None:
        """Advance by dt from `time`."""
        np.multiply(_WEIGHTS, dt, self._weights)
        self.ocean.prescribed.set_time(time)
        for stage, reached in zip(self._stages, _TIMES, strict=True):
            stage()
            self.ocean.prescribed.set_time(time + reached * dt)
            self._diagnose()
