"""The paper's step: backward Euler, one layer and one equation at a time."""

from qgfem.algebra import Equation, Operation, chain
from qgfem.model import Ocean


class Segregated:
    def __init__(self, ocean: Ocean, dt: float) -> None:
        self.ocean = ocean
        self._inversions = [self._inversion(k) for k in ocean.layers]
        self._dt, self._step = dt, self._build(dt)

    def step(self, time: float, dt: float) -> None:
        """Advance by dt from `time`."""
        self.ocean.prescribed.set_time(time + dt)
        # The operators hold dt, so the one shorter step that lands on the end time has its own.
        (self._step if dt == self._dt else self._build(dt, "'s last step"))()

    def _build(self, dt: float, remark: str = "") -> Operation:
        ocean, operations = self.ocean, []
        for k in ocean.layers:
            # Each operation reads the newest values: a layer sees the new ψ above it, and the old ψ below.
            operations += [
                self._transport(k, dt, remark),
                ocean.filter_q[k],
                self._inversions[k],
                ocean.filter_psi[k],
            ]
        return chain(*operations)

    def _transport(self, k: int, dt: float, remark: str) -> Operation:
        ocean = self.ocean
        q, q_old = ocean.trial, ocean.q[k].function
        form = ocean.transport(k, dq_dt=(q - q_old) / ocean.number(dt), q=q)
        label, wall = f"layer {k + 1}{remark}", ocean.given[k].wall.strong
        return ocean.algebra.solve(
            Equation(form, ocean.q[k], "transport", label, wall, symmetric=False, extrapolate=not remark)
        )

    def _inversion(self, k: int) -> Operation:
        ocean, psi = self.ocean, self.ocean.unfiltered_psi
        layers = [ocean.trial if j == k else psi[j].function for j in ocean.layers]
        form = ocean.inversion(k, layers, ocean.q_bar[k].function)
        return ocean.algebra.solve(
            Equation(form, psi[k], "inversion", f"layer {k + 1}", wall=0, extrapolate=True)
        )
