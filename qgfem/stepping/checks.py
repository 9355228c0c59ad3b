"""The check of an automatic step after it is taken, for terms whose limit is not known beforehand.

Two cheap signs come from the stages. The two at t + Δt/5 differ by Δq, and their rates by ΔR, so that
z = Δt ΔR/Δq estimates the fastest mode that is present. And a rate that has grown severalfold within the
step shows a term that has only just begun to act. Either sign may mislead, so it only asks for a verdict:
the step is taken again, with the stiffness measured at each of its stages.
"""

import math
from contextlib import suppress

from mpi4py import MPI

import numpy as np
import ufl

from qgfem.algebra import NodalReduction, Operation, chain, reduction
from qgfem.errors import SolutionError
from qgfem.model import Ocean

from .coupled import FIRST_SHARE, LARGEST_DECAY, LARGEST_FREQUENCY, WEIGHTS, Coupled
from .limits import Limits

_HUGE = 1e100
_GROWTH = 3  # of the largest rate within one step
_NOISE = 10  # times the solvers' tolerance: a smaller relative Δq says nothing
_FINE_NUDGE = 1e-7  # a stage may have passed a kink only just
_SHORTEST = 1 / 4  # of a step that has failed: its repeat is no shorter
_SLACK = 1.25  # a step this far over the stable one, which has its own margins, has failed
_DISTRUST, _FORGIVENESS = 2, 0.998  # what multiplies a sign's threshold after a false alarm, and at each step


class StepCheck:
    def __init__(self, ocean: Ocean, scheme: Coupled, limits: Limits) -> None:
        self._ocean, self._scheme, self._limits, algebra = ocean, scheme, limits, ocean.algebra
        self._noise = (_NOISE * algebra.tolerance) ** 2
        self._sums, self._maxima = np.zeros((len(scheme.registers), 4)), np.zeros((len(scheme.registers), 2))
        copies, sums, maxima = {}, [], []
        for layers, products, largest in zip(
            scheme.registers.values(), self._sums, self._maxima, strict=True
        ):
            columns, rates = [], []
            for registers in layers:
                q, start, base = (x.function for x in registers)
                copies[second := algebra.field(q.ufl_element())] = q
                dq = second.function - start - WEIGHTS[0] / FIRST_SHARE * (base - start)
                dR = (q - start) / WEIGHTS[2] - (second.function - start) / WEIGHTS[1]
                columns.append([dq * dq, dq * dR, dR * dR, start * start])
                rates.append([abs(base - start) / FIRST_SHARE, abs(q - base) / WEIGHTS[4]])
            sums += [NodalReduction(sum(f), products[k:]) for k, f in enumerate(zip(*columns, strict=True))]
            maxima += [
                NodalReduction(_largest(f), largest[k:], True) for k, f in enumerate(zip(*rates, strict=True))
            ]
        self._compare = chain(
            algebra.reduce(ocean.layout, maxima), reduction(algebra.comm, self._maxima, MPI.MAX)
        )
        estimate = chain(algebra.reduce(ocean.layout, sums), reduction(algebra.comm, self._sums))
        self._after: list[Operation | None] = [None, algebra.assign(copies), estimate, None, self._compare]
        limits.watch |= {"thresholds": [1.0, 1.0]}

    def step(self, time: float, dt: float, is_seen: bool) -> float | None:
        """Take the step. If it fails, undo it and return the length to try instead.

        A state that `is_seen` goes into the output before any next step, so its own rate is checked too.
        """
        try:
            self._scheme.step(time, dt, self._after)
            signs = self._signs(is_seen)
        except SolutionError:
            signs = [math.nan, math.nan]
        thresholds = self._limits.watch["thresholds"]
        if signs[0] <= thresholds[0] and signs[1] <= thresholds[1]:
            thresholds[:] = max(thresholds[0] * _FORGIVENESS, 1), max(thresholds[1] * _FORGIVENESS, 1)
            return None
        self._scheme.undo(time)
        stable = 0.0 if math.isnan(sum(signs)) else self._stable_at_stages(time, dt)
        if dt <= _SLACK * stable:
            thresholds[:] = [x * _DISTRUST ** (sign > x) for sign, x in zip(signs, thresholds, strict=True)]
            return None
        if not math.isnan(sum(signs)):
            self._scheme.undo(time)
        return max(stable, _SHORTEST * dt)

    def _signs(self, is_seen: bool) -> list[float]:
        """The two, each over its limit. They are NaN if a stage is not finite."""
        stiffness, growth = 0.0, 0.0
        for squares, product, rates, size in self._sums.tolist():
            if not math.isfinite(squares + rates):
                return [math.nan] * 2
            if squares > self._noise * size:
                decay, modulus = -product / squares, math.sqrt(rates / squares)
                stiffness = max(stiffness, decay / LARGEST_DECAY, modulus / LARGEST_FREQUENCY)
        maxima = self._maxima.tolist()
        if is_seen:
            maxima += self._at_the_end()
        for (first, last), size in zip(maxima, self._sums[:, 3].tolist() * 2, strict=False):
            if last >= _HUGE:
                return [math.nan] * 2
            if last * last * self._ocean.layout.total > self._noise * size:
                growth = max(growth, last / (_GROWTH * first) if first else math.inf)
        return [stiffness, growth]

    def _at_the_end(self) -> list[list[float]]:
        """The same maxima, from the last stage once more: with the rate of the new state."""
        restore = self._ocean.snapshot()
        self._scheme.stages[-1]()
        self._compare()
        restore()
        return self._maxima.tolist()

    def _stable_at_stages(self, time: float, dt: float) -> float:
        """Take the step again, and return the shortest stable step that any stage has."""
        limits, radii, steps = self._limits, [0.0], [math.inf]

        def measure() -> None:
            radii.append(limits.stiffness.radius(_FINE_NUDGE) if limits.stiffness else 0.0)
            steps.append(limits.stable_step(radii[-1]))

        with suppress(SolutionError):
            measure()
            self._scheme.step(time, dt, [None, *[measure] * 4])
        stable = min(steps) if len(steps) == 6 else 0.0
        if dt > _SLACK * stable:
            limits.raise_radius(max(radii), _SHORTEST * dt)
        return stable


def _largest(values: tuple) -> ufl.core.expr.Expr:
    """Of the layers' values at a node. What is not a number counts as huge."""
    total, largest = sum(values), values[0]
    for value in values[1:]:
        largest = ufl.max_value(largest, value)
    return ufl.conditional(ufl.lt(total, _HUGE), largest, _HUGE)
