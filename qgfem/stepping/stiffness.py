"""How fast the added terms can change q: the spectral radius of their Jacobian, by power iteration."""

import math

from mpi4py import MPI

import numpy as np

from qgfem.model import Ocean

_ITERATIONS = 6
_NUDGE = 1e-4  # of the largest |q|: well above a solver's error, and small enough to be linear


class Stiffness:
    """The Jacobian is taken by differences of the terms themselves, so it knows none of their physics."""

    def __init__(self, ocean: Ocean) -> None:
        self.ocean, algebra, self._rates = ocean, ocean.algebra, ocean.fields()
        parts = ocean.tendency.part(*ocean.tendency.added)
        self._evaluate = algebra.assign(dict(zip(self._rates, parts, strict=True)))
        # Noise that depends on the place alone, so that it is the same on any ranks.
        x, y = (
            axis.array / algebra.comm.allreduce(np.abs(axis.array).max(), MPI.MAX)
            for axis in ocean.layout.coordinates
        )
        self._noise = np.array([np.sin(1e6 * np.sin(129.898 * x + 782.33 * y + k)) for k in ocean.layers])
        self._noise[:, ocean.layout.wall] = 0

    def radius(self, nudge: float = _NUDGE) -> float:
        """At the present state and time, which are left as they were, to the bit."""
        ocean, restore = self.ocean, self.ocean.snapshot()
        q = np.array([x.array for x in ocean.prognostic])
        self._evaluate()
        base, nudge = np.array([x.array for x in self._rates]), nudge * (self._norms(q)[0] or 1)
        z, growth = self._noise, []
        before = self._norms(z)
        for _ in range(_ITERATIONS):
            step = nudge / before[0]
            ahead, behind = ((self._rates_at(q + s * z) - base) / s for s in (step, -step))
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

    def _rates_at(self, q: np.ndarray) -> np.ndarray:
        for x, values in zip(self.ocean.prognostic, q, strict=True):
            x.array[:] = values
        self.ocean.diagnose()
        self._evaluate()
        return np.array([x.array for x in self._rates])

    def _norms(self, z: np.ndarray) -> np.ndarray:
        largest, squares = np.transpose(self.ocean.algebra.comm.allgather((np.abs(z).max(), np.vdot(z, z))))
        return np.array([largest.max(), math.sqrt(squares.sum())])
