"""An explicit Runge-Kutta step of all layers at once, with no lag between them.

The method is Kinnmark and Gray's five-stage, third-order one, in the low-storage form that Guerra
and Ullrich (2016) give. With q the state and R = ∂q/∂t:

    q₁ = q + Δt/5 R(q)     q₂ = q + Δt/5 R(q₁)     q₃ = q + Δt/3 R(q₂)     q₄ = q + 2Δt/3 R(q₃)
    new q = q + Δt/4 R(q) + 3Δt/4 R(q₄)

It is stable for waves up to ωΔt = √15, or 0.77 for each evaluation of R. Three-stage Runge-Kutta
gains 0.58, and Adams-Bashforth 0.72 with a history and a starter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qgfem.algebra import Operation, Vector, chain
from qgfem.model import Ocean

LARGEST_FREQUENCY = math.sqrt(15)  # the stability limits, times Δt
LARGEST_DECAY = 3.0

WEIGHTS = (1 / 5, 1 / 5, 1 / 3, 2 / 3, 3 / 4)  # of the newest R in each stage
FIRST_SHARE = 1 / 4  # of R(q) in the new q
TIMES = (1 / 5, 1 / 5, 1 / 3, 2 / 3, 1)  # that each stage reaches


class Registers(NamedTuple):
    """What a step stores of one field."""

    x: Vector  # the newest stage
    start: Vector
    base: Vector  # q + Δt/4 R(q)


class Coupled:
    """It steps whatever the ocean's state holds. `registers` has each field's, by layer."""

    def __init__(self, ocean: Ocean) -> None:
        self._set_time, algebra, state = ocean.prescribed.set_time, ocean.algebra, ocean.state
        self._dt, self._reach = dt, reach = algebra.variable(), algebra.variable()
        self.registers = {
            name: [Registers(x, *(algebra.field(x.function.ufl_element()) for _ in range(2))) for x in layers]
            for name, layers in state.fields.items()
        }
        first: dict = {}
        middle, last = {}, {}
        for x, start, base in (r for layers in self.registers.values() for r in layers):
            q, R = x.function, state.tendency[x.function]
            first |= {x: q + reach * R, start: q, base: q + FIRST_SHARE * dt * R}
            middle[x] = start.function + reach * R
            last[x] = base.function + reach * R
        numbers = {y: state.tendency[y] for y in state.numbers.values() if y in state.tendency}
        begin, go_on, finish = (algebra.assign(x, update=numbers.values()) for x in (first, middle, last))
        self.stages, self._diagnose = [begin, go_on, go_on, go_on, finish], ocean.diagnose
        self._starts = [(r.x.array, r.start.array) for layers in self.registers.values() for r in layers]
        self._has_begun = False  # whether the last step got so far as to store its start
        for y, R in numbers.items():
            self.stages = [*map(chain, self.stages, self._stages_of(y.value, R.value))]

    def _stages_of(self, y: np.ndarray, R: np.ndarray) -> list[Operation]:
        """The same stages, for a part of the state that is no field."""
        start, base = y.copy(), y.copy()
        self._starts.append((y, start))

        def begin() -> None:
            start[:], base[:] = y, y + FIRST_SHARE * self._dt.value * R
            go_on()

        def go_on() -> None:
            y[:] = start + self._reach.value * R

        def finish() -> None:
            y[:] = base + self._reach.value * R

        return [begin, go_on, go_on, go_on, finish]

    def step(self, time: float, dt: float, after: Sequence[Operation | None] = (None,) * 5) -> None:
        """Advance by dt from `time`. `after` has what to call once each stage is complete."""
        set_time, reach = self._set_time, self._reach.value
        self._dt.value[...] = dt
        self._has_begun = False
        set_time(time)
        for stage, weight, reached, call in zip(self.stages, WEIGHTS, TIMES, after, strict=True):
            reach[...] = weight * dt
            stage()
            self._has_begun = True
            set_time(time + reached * dt)
            self._diagnose()
            if call:
                call()

    def undo(self, time: float) -> None:
        """Go back to the start of the last step, which was at `time`."""
        for x, start in self._starts if self._has_begun else ():
            x[:] = start
        self._set_time(time)
        self._diagnose()
