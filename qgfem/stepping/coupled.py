"""An explicit Runge-Kutta step of all layers at once, with no lag between them.

The method is Kinnmark and Gray's five-stage, third-order one, in the low-storage form that Guerra
and Ullrich (2016) give. With R = ∂q/∂t:

    q₁ = q + Δt/5 R(q)     q₂ = q + Δt/5 R(q₁)     q₃ = q + Δt/3 R(q₂)     q₄ = q + 2Δt/3 R(q₃)
    new q = q + Δt/4 R(q) + 3Δt/4 R(q₄)

It is stable for waves up to ωΔt = √15, or 0.77 for each evaluation of R. Three-stage Runge-Kutta
gains 0.58, and Adams-Bashforth 0.72 with a history and a starter.
"""

import math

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
        first, middle, last = {}, {}, {}
        for k, (q, start, base) in enumerate(zip(ocean.q, ocean.fields(), ocean.fields(), strict=True)):
            form = ocean.transport(k, dq_dt=ocean.trial, q=q.function)
            R = algebra.define(form, "transport", f"layer {k + 1}", wall=ocean.given[k].wall_rate())
            first |= {q: q.function + reach * R, start: q.function, base: q.function + _FIRST_SHARE * dt * R}
            middle[q] = start.function + reach * R
            last[q] = base.function + reach * R
        self._stages = [algebra.assign(first), *[algebra.assign(middle)] * 3, algebra.assign(last)]
        self._diagnose = ocean.diagnose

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
