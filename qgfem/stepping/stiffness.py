"""How fast the added terms can change q: the spectral radius of their Jacobian, by power iteration."""

import math

from mpi4py import MPI

import numpy as np

from qgfem.algebra import chain
from qgfem.model import Ocean
from qgfem.model.starting import put, values_of

_ITERATIONS = 6
_NUDGE = 1e-4  # of the largest |q|: well above a solver's error, and small enough to be linear


class Stiffness:
    """The Jacobian is taken by differences of the terms themselves, so it knows none of their physics."""

    def __init__(self, ocean: Ocean) -> None:
        self.ocean, algebra, state = ocean, ocean.algebra, ocean.state
        parts = ocean.tendency.part(*ocean.tendency.added)
        # A term that reads another variable, which the flow carries, may swing with it.
        read = algebra.graph.ancestors(parts)
        others = [x for x in state.vectors if x not in ocean.prognostic and x.function in read]
        self._fields, self._own = [*ocean.prognostic, *others], len(parts)
        self._rates = [algebra.field(x.function.ufl_element()) for x in self._fields]
        self._evaluate = algebra.assign(dict(zip(self._rates, parts, strict=False)))
        carried = {
            out: state.tendency[x.function] for out, x in zip(self._rates[self._own :], others, strict=True)
        }
        self._carry = algebra.assign(carried) if carried else chain()
        # Noise that depends on the place alone, so that it is the same on any ranks.
        x, y = (
            axis.array / algebra.comm.allreduce(np.abs(axis.array).max(), MPI.MAX)
            for axis in ocean.layout.coordinates
        )
        self._noise = np.array(
            [np.sin(1e6 * np.sin(129.898 * x + 782.33 * y + k)) for k in range(len(self._fields))]
        )
        self._noise[: self._own, ocean.layout.wall] = 0

    def radius(self, nudge: float = _NUDGE) -> float:
        """At the present state and time, which are left as they were, to the bit."""
        restore, self._base = self.ocean.snapshot(), values_of(self._fields)
        self._carry()
        self._evaluate()
        base, own = values_of(self._rates), self._own
        # Each variable is measured by its own size.
        sizes = [self._norms(x)[0] or 1 for x in (self._base[:own], *self._base[own:])]
        scale = np.c_[sizes[:1] * own + sizes[1:]]
        z, growth = self._noise, []
        before = self._norms(z)
        for _ in range(_ITERATIONS):
            step = nudge / before[0]
            ahead, behind = (
                (self._rates_at(self._base + s * scale * z) - base) / (s * scale) for s in (step, -step)
            )
            # Where a term jumps, only one side sees it. A jump does not limit the step.
            z = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
            after = self._norms(z)
            growth.append(after / before)
            if not 0 < (before := after)[0] < math.inf:
                break
        restore()
        # The largest entry shows a local mode soonest, and two iterations span a wave's swing.
        radius = np.max(np.prod(growth[-2:], axis=0) ** 0.5)
        return float(radius) if math.isfinite(radius) else 0.0

    def _rates_at(self, values: np.ndarray) -> np.ndarray:
        """How the other variables change by themselves is among the known limits, so it is left out."""
        put(self._fields, np.vstack([values[: self._own], self._base[self._own :]]))
        self.ocean.diagnose()
        self._carry()
        put(self._fields[self._own :], values[self._own :])
        self._evaluate()
        return values_of(self._rates)

    def _norms(self, z: np.ndarray) -> np.ndarray:
        comm = self.ocean.algebra.comm
        return np.array(
            [comm.allreduce(np.abs(z).max(), np.maximum), math.sqrt(comm.allreduce(np.vdot(z, z)))]
        )
