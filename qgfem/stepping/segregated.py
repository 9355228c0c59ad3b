"""The paper's step: backward Euler, one layer and one equation at a time."""

from qgfem import forms
from qgfem.algebra import Equation, Operation, chain
from qgfem.errors import InputError
from qgfem.model import Ocean


class Segregated:
    def __init__(self, ocean: Ocean, dt: float) -> None:
        self.ocean = ocean
        for name in ocean.tracers:
            raise InputError(
                f"time.scheme: the segregated scheme does not step {name}; choose the coupled scheme"
            )
        self._inversions = [self._inversion(k) for k in ocean.layers]
        self._dt, self._step = dt, self._build(dt)

    def step(self, time: float, dt: float) -> None:
        """Advance by dt from `time`."""
        self.ocean.prescribed.set_time(time + dt)
        # The operators hold dt, so the one shorter step that lands on the end time has its own.
        (self._step if dt == self._dt else self._build(dt, "'s last step"))()

    def _build(self, dt: float, remark: str = "") -> Operation:
        ocean, update, operations = self.ocean, self.ocean.algebra.update, []
        for k in ocean.layers:
            q_bar, psi = ocean.q_bar[k], ocean.psi[k]
            # Each operation reads the newest values: a layer sees the new ψ above it, and the old ψ below.
            operations += [
                self._transport(k, dt, remark),
                update([q_bar.function]) if q_bar is not ocean.q[k] else None,
                self._inversions[k],
                update([psi.function]) if psi is not ocean.unfiltered_psi[k] else None,
            ]
        return chain(*operations)

    def _transport(self, k: int, dt: float, remark: str) -> Operation:
        ocean = self.ocean
        q, q_old = ocean.trial, ocean.q[k].function
        form = ocean.tendency.residual(k, dq_dt=(q - q_old) / ocean.coefficients.number(dt), q=q)
        label, wall = f"layer {k + 1}{remark}", ocean.reference.data[k].q.strong
        equation = Equation(
            form, ocean.q[k], "transport", label, wall, symmetric=False, extrapolate=not remark
        )
        # Where a parameter moves the wall's q, the prognostic q is a field of its own.
        follow = {ocean.prognostic[k]: q_old} if ocean.prognostic[k] is not ocean.q[k] else {}
        return chain(ocean.algebra.solve(equation), ocean.algebra.assign(follow) if follow else None)

    def _inversion(self, k: int) -> Operation:
        ocean, psi = self.ocean, self.ocean.unfiltered_psi
        layers = [ocean.trial if j == k else psi[j].function for j in ocean.layers]
        form = forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=layers, q_bar=ocean.q_bar[k].function, v=ocean.test
        )
        return ocean.algebra.solve(
            Equation(form, psi[k], "inversion", f"layer {k + 1}", wall=0, extrapolate=True)
        )
