"""An explicit Runge-Kutta step of all layers at once, with no lag between them.

The method is Kinnmark and Gray's five-stage, third-order one, in the low-storage form that Guerra
and Ullrich (2016) give. With q the state and R = ∂q/∂t:

    q₁ = q + Δt/5 R(q)     q₂ = q + Δt/5 R(q₁)     q₃ = q + Δt/3 R(q₂)     q₄ = q + 2Δt/3 R(q₃)
    new q = q + Δt/4 R(q) + 3Δt/4 R(q₄)

It is stable for waves up to ωΔt = √15, or 0.77 for each evaluation of R. Three-stage Runge-Kutta
gains 0.58, and Adams-Bashforth 0.72 with a history and a starter.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qgfem.algebra import Algebra, Operation, Symbol, Vector, adjoint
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


class RungeKuttaStages:
    """Of some variables, each with its rate."""

    def __init__(self, algebra: Algebra, rates: Mapping[Symbol, Symbol]) -> None:
        reach, share = algebra.variable(), algebra.variable()
        self._reach, self._share = reach.value, share.value
        self.start, self.base = ({x: algebra.like(x) for x in rates} for _ in range(2))
        first: dict = {}
        middle, last = {}, {}
        for x, R in rates.items():
            start, base = self.start[x], self.base[x]
            first |= {x: [(1, x), (reach, R)], start: [(1, x)], base: [(1, x), (share, R)]}
            middle[x] = [(1, start), (reach, R)]
            last[x] = [(1, base), (reach, R)]
        begin, go_on, finish = map(algebra.combine, (first, middle, last))
        self.stages = [begin, go_on, go_on, go_on, finish]

    def take(self, k: int, dt: float) -> None:
        self._reach[...], self._share[...] = WEIGHTS[k] * dt, FIRST_SHARE * dt
        self.stages[k]()


class Coupled(RungeKuttaStages):
    """It steps whatever the ocean's state holds. `registers` has each field's, by layer."""

    def __init__(self, ocean: Ocean) -> None:
        super().__init__(ocean.algebra, ocean.state.tendency)
        self._set_time, self._diagnose = ocean.prescribed.set_time, ocean.diagnose
        fields, array = ocean.algebra.variables.fields, ocean.algebra.variables.array
        self.registers = {
            name: [
                Registers(x, fields[self.start[x.function]], fields[self.base[x.function]]) for x in layers
            ]
            for name, layers in ocean.state.fields.items()
        }
        self._starts = [(array(x), array(start)) for x, start in self.start.items()]
        self._has_begun = False  # whether the last step got so far as to store its start

    def advance(self, k: int, time: float, dt: float) -> None:
        """Take stage k of the step from `time`, and bring the ocean up to date with it."""
        self.take(k, dt)
        self._has_begun = True
        self._set_time(time + TIMES[k] * dt)
        self._diagnose()

    def step(self, time: float, dt: float, after: Sequence[Operation | None] = (None,) * 5) -> None:
        """Advance by dt from `time`. `after` has what to call once each stage is complete."""
        self._has_begun = False
        self._set_time(time)
        for k, call in enumerate(after):
            self.advance(k, time, dt)
            if call:
                call()

    def undo(self, time: float) -> None:
        """Go back to the start of the last step, which was at `time`."""
        for x, start in self._starts if self._has_begun else ():
            x[:] = start
        self._set_time(time)
        self._diagnose()


class AdjointStages:
    """The transposes of the stages. `gradient` has J's with respect to the variables, and to what else
    the rates read. The stages take it from the end of a step to its start, and are called last first.
    """

    def __init__(
        self, algebra: Algebra, rates: Mapping[Symbol, Symbol], gradient: Mapping[Symbol, Symbol]
    ) -> None:
        reach, share = algebra.variable(), algebra.variable()
        self._reach, self._share = reach.value, share.value
        of_rate, at_end = ({x: algebra.like(x) for x in rates} for _ in range(2))
        of_stage = adjoint(algebra, [(R, of_rate[x]) for x, R in rates.items()], gradient)
        begin: dict[Symbol, list] = {}
        go_on = {gradient[x]: [(1, gradient[x]), (1, more)] for x, more in of_stage.items()}
        for x in rates:
            begin |= {at_end[x]: [(1, gradient[x])], of_rate[x]: [(reach, gradient[x])]}
            go_on[of_rate[x]] = [(share, at_end[x]), *[(reach, of_stage.get(x))] * (x in of_stage)]
        self._begin, self._go_on = algebra.combine(begin), algebra.combine(go_on)

    def take(self, k: int, dt: float) -> None:
        """The ocean must be as it was before stage k."""
        if k == len(WEIGHTS) - 1:
            self._reach[...] = WEIGHTS[k] * dt
            self._begin()
        self._reach[...], self._share[...] = WEIGHTS[k - 1] * dt, FIRST_SHARE * dt * (k == 1)
        self._go_on()
