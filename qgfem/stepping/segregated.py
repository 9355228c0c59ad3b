"""The paper's step: backward Euler, one layer and one equation at a time."""

from dolfinx import fem

from qgfem.algebra import Action, chain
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

    def _build(self, dt: float, remark: str = "") -> Action:
        ocean, actions = self.ocean, []
        for k in ocean.layers:
            # Each action reads the newest values: a layer sees the new ψ above it, and the old ψ below.
            actions += [ocean.lift[k], self._transport(k, dt, remark), ocean.filter[k], self._inversions[k]]
        return chain(*actions)

    def _transport(self, k: int, dt: float, remark: str) -> Action:
        ocean = self.ocean
        q, q_old = ocean.trial, ocean.q[k].function
        form = ocean.transport(k, dq_dt=(q - q_old) / fem.Constant(ocean.algebra.mesh, dt), q=q)
        return ocean.algebra.solve(
            form,
            ocean.q[k],
            "transport",
            f"layer {k + 1}{remark}",
            wall=ocean.given[k].wall.strong,
            symmetric=False,
            extrapolate=not remark,
        )

    def _inversion(self, k: int) -> Action:
        ocean = self.ocean
        psi = [ocean.trial if j == k else ocean.psi[j].function for j in ocean.layers]
        form = ocean.inversion(k, psi, ocean.q_bar[k].function)
        return ocean.algebra.solve(
            form, ocean.psi[k], "inversion", f"layer {k + 1}", wall=0, extrapolate=True
        )
