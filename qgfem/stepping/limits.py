"""The Courant number, and the longest step that the flow, the waves and the viscosity allow."""

import math

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from qgfem.algebra import chain
from qgfem.forms import stability
from qgfem.model import Ocean
from qgfem.model.modes import coupling_matrix

from .coupled import LARGEST_DECAY, LARGEST_FREQUENCY

_MARGIN = 0.95
# Radians a step. Basin modes hold much of the energy, so they must be accurate and not only stable.
_WAVE_PHASE = 0.5


class Limits:
    def __init__(
        self, ocean: Ocean, beta: float, sides: tuple[float, float], largest_laplacian: float
    ) -> None:
        """`sides` are of a box round the basin, and `largest_laplacian` bounds the eigenvalues of −Δ."""
        algebra, space, physics = ocean.algebra, ocean.space, ocean.physics
        self._mesh, self._degree = algebra.mesh.ufl_domain(), space.degree
        Ro, Re, sigma = float(physics.Ro), float(physics.Re), float(physics.sigma)

        relief = 0.0
        if isinstance(eta := physics.eta[-1], fem.Function):
            relief = sum(algebra.comm.allreduce((sign * eta.x.array).max(), MPI.MAX) for sign in (1, -1))
        self.wave_frequency = (beta / (math.pi * math.hypot(1 / sides[0], 1 / sides[1])) + relief) / (2 * Ro)
        self._friction = (sigma + np.abs(coupling_matrix(physics)).sum(axis=1).max() / Re) / Ro
        self._decay = largest_laplacian / Re + self._friction

        crossed = [algebra.field(space.point_element) for _ in range(2)]
        rate = stability.crossing_rate(self._mesh, ufl.as_vector([c.function for c in crossed]))
        v = ufl.TestFunction(crossed[0].layout.space)
        self._extremes, actions = np.zeros((len(ocean.layers), 2)), []
        for k in ocean.layers:
            actions.append(ocean.lift[k])
            for component, out in zip(stability.cells_crossed(self._mesh, ocean.u[k]), crossed, strict=True):
                actions.append(algebra.project(component * v * space.dx, out, space.dx))
            actions.append(algebra.map(rate, algebra.scratch(crossed[0].layout), self._extremes[k]))
        self._measure = chain(*actions)

    def _crossing_rate(self) -> float:
        self._measure()
        return max(self._extremes[:, 0].tolist())

    def courant(self, dt: float) -> float:
        """How many unknowns the fastest flow passes in a step."""
        return dt * self._crossing_rate() * max(self._degree, 1)

    def stable_step(self) -> float:
        """Of the coupled scheme."""
        frequency = stability.advective_frequency(self._mesh, self._degree, self._crossing_rate())
        waves, decay = (frequency + self.wave_frequency) / LARGEST_FREQUENCY, self._decay / LARGEST_DECAY
        # Between its two axes the region of stability bulges: this curve follows its edge to the margin.
        return (waves**1.5 + decay**1.5) ** (-1 / 1.5)

    def automatic_step(self) -> float:
        return min(_MARGIN * self.stable_step(), _WAVE_PHASE / self.wave_frequency)

    def stable_segregated_step(self) -> float:
        """Its waves and friction are forward Euler in effect: past this, a wave grows by 12% a step."""
        return 1 / max(self.wave_frequency / _WAVE_PHASE, self._friction / 2)
