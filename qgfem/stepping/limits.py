"""The Courant number, and the longest step that the flow, the waves and the viscosity allow."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from qgfem.algebra import Vector
from qgfem.forms import stability
from qgfem.model import Ocean
from qgfem.model.modes import coupling_matrix
from qgfem.model.parameters import value_of

from .coupled import LARGEST_DECAY, LARGEST_FREQUENCY
from .stiffness import Stiffness

_MARGIN = 0.95
_UNDERESTIMATE = 1.25  # a few power iterations fall short of the radius, which also grows between estimates
_LONGEST_INTERVAL = 128  # in steps; four times that for terms that take under a fifth of the step's room
_AFTER_A_REPEAT = 4  # steps until the next estimate
# Radians a step. Basin modes hold much of the energy, so they must be accurate and not only stable.
_WAVE_PHASE = 0.5
_WEAK_WAVES = 4  # times the step in which the forcing takes a resting ocean to the limit of advection
_TINY = 1e-100  # the rate of an ocean in which nothing happens
# What multiplies a factor above 1 after a suspect step, and after any other.
_RETREAT, _RECOVERY = 0.85, 1.0003


class Limits:
    def __init__(self, ocean: Ocean, sides: tuple[float, float], factor: float) -> None:
        """`sides` are of a box round the basin, and `factor` lengthens the limit of advection."""
        self._ocean, self._sides, algebra, space = ocean, sides, ocean.algebra, ocean.space
        mesh, self._degree, self._factor = algebra.mesh.ufl_domain(), space.degree, factor
        self._advection = stability.advective_frequency(mesh, space.degree, 1, space.collocated)
        self._laplacian = algebra.largest(
            stability.largest_wavenumber_squared(mesh, space.degree, space.collocated)
        )
        if ocean.problem.slip is not None and not space.degree:
            assert algebra.structured_grid
            width = min(widths.min() for widths in algebra.structured_grid.widths)
            self._laplacian *= stability.slip_stiffening(ocean.problem.shortest_slip or 0, width)
        self._eta = Vector(ocean.layout)
        self._find_eta = algebra.assign({self._eta: ocean.physics.eta[-1]})
        self.follow_parameters()
        self._only_damps = ocean.tendency.added == ["stabilization"] and not ocean.problem.terms

        flows = [u + ufl.as_vector([U, 0]) for u, U in zip(ocean.u, ocean.physics.U, strict=False)] or ocean.u
        rates = [stability.crossing_rate(mesh, stability.cells_crossed(mesh, u)) for u in flows]
        self._rates = np.zeros(len(rates))
        self._measure = algebra.maxima(rates, space.dx, self._rates)
        # What is known of the added terms, and how far the factor can be trusted. A checkpoint keeps it.
        self.watch: dict[str, Any] = {"radius": 0.0, "wait": 0, "interval": 1, "stale": False}
        self.watch |= {"factor": factor, "size": None}

    def follow_parameters(self) -> None:
        """Work out the limits that depend on the physics, and not on the flow."""
        ocean, physics = self._ocean, self._ocean.physics
        Ro, Re, sigma = map(value_of, (physics.Ro, physics.Re, physics.sigma))
        self._find_eta()
        eta = self._eta.array
        highest, lowest = np.max(ocean.algebra.comm.allgather([eta.max(), -eta.min()]), axis=0).tolist()
        planetary = ocean.problem.beta * stability.rossby_frequency(self._sides, ocean.layout.periodic)
        stretching = np.abs(coupling_matrix(physics)).sum(axis=1).max()
        shear = np.ptp([value_of(U) for U in physics.U] or 0) * math.sqrt(stretching / Ro) / 2
        self.wave_frequency = (planetary + (highest + lowest) / 2) / Ro + shear
        # Of the part of q that the enstrophy leaves out, and that the eddies can draw on.
        tilts = coupling_matrix(physics) @ [value_of(U) for U in physics.U] if physics.U else 0
        self.mean_gradient = float(np.abs(ocean.problem.beta * ocean.layout.periodic[1] - tilts).max())
        self._friction = (sigma + stretching / Re) / Ro
        kappa = max([tracer.diffusivity for tracer in ocean.problem.tracers.values()], default=0)
        self._decay = max(self._laplacian / Re + self._friction, self._laplacian * kappa)
        # Where waves do not limit the step, one from rest could end in a flow that is too fast for it.
        acceleration = ocean.problem.largest_forcing * min(self._sides) / (math.pi * Ro)
        spin_up = math.sqrt(acceleration * math.sqrt(self._laplacian))
        self._slowest = max(self.wave_frequency / _WAVE_PHASE, _TINY)
        if spin_up > _WEAK_WAVES * self._slowest:
            self._slowest = spin_up

    @cached_property
    def stiffness(self) -> Stiffness | None:
        return Stiffness(self._ocean) if self._ocean.tendency.added else None

    def _crossing_rate(self) -> float:
        self._measure()
        return max(self._rates.tolist())

    def follow_terms(self) -> None:
        """Once a step. An estimate costs three steps, so it comes less often while it changes little."""
        watch = self.watch
        afresh, watch["stale"] = watch["stale"], False  # the user has changed what a term holds
        watch["wait"] -= 1
        if self.stiffness is None or (watch["wait"] > 0 and not afresh):
            return
        before = watch["radius"]
        slight = 0 < before * self.stable_step() < 0.2 * LARGEST_DECAY
        interval = min(2 * watch["interval"], _LONGEST_INTERVAL * (4 if slight else 1))
        watch["radius"] = max(self.stiffness.radius(), 0.9 * before * (not afresh))
        if (watch["radius"] - before) * self.stable_step() > 0.1 * LARGEST_DECAY:
            interval = max(watch["interval"] // 2, 1)
        watch["wait"] = watch["interval"] = interval

    def raise_radius(self, radius: float, shortest: float) -> None:
        """To one that a stage has met, but not so far that the step would be under `shortest`.

        A stage that has run away may meet any stiffness.
        """
        watch, radius = self.watch, min(radius, LARGEST_DECAY / (_UNDERESTIMATE * shortest))
        if radius > watch["radius"]:
            watch["radius"], watch["interval"] = radius, 1
            watch["wait"] = min(watch["wait"], _AFTER_A_REPEAT)

    def follow_growth(self, size: float, allowed: float) -> None:
        """After a step with a factor above 1: `size` is the root of Σ∫q², and the forcing can add `allowed`.

        Such a step may be unstable where the flow is fastest. The noise would not blow up, since it shortens
        the step itself, but it makes enstrophy long before it shows.
        """
        watch = self.watch
        suspect = watch["size"] is not None and size > watch["size"] + allowed
        factor = watch["factor"] * (_RETREAT if suspect else _RECOVERY)
        watch["factor"], watch["size"] = min(max(factor, 1), self._factor), size

    def courant(self, dt: float) -> float:
        """How many unknowns the fastest flow passes in a step."""
        return dt * self._crossing_rate() * max(self._degree, 1)

    def stable_step(self, radius: float | None = None) -> float:
        """Of the coupled scheme. `radius` is that of the added terms, by default as last estimated."""
        radius = self.watch["radius"] if radius is None else radius
        frequency = self._advection * self._crossing_rate() / self.watch["factor"]
        waves, decay = (frequency + self.wave_frequency) / LARGEST_FREQUENCY, self._decay / LARGEST_DECAY
        added = _UNDERESTIMATE * radius / LARGEST_DECAY
        if self._only_damps:
            decay, added = decay + added, 0
        # Between its two axes the region of stability bulges: this curve follows its edge to the margin.
        built_in = (waves**1.5 + decay**1.5) ** (1 / 1.5)
        # Other added terms may damp or carry, so they take their share outright.
        return 1 / (built_in + added or _TINY)

    def automatic_step(self) -> float:
        return min(
            _MARGIN * self.stable_step(),
            1 / self._slowest,
            self._ocean.prescribed.longest_step,
        )

    def stable_segregated_step(self) -> float:
        """Its waves and friction are forward Euler in effect: past this, a wave grows by 12% a step."""
        return 1 / max(self.wave_frequency / _WAVE_PHASE, self._friction / 2, _TINY)
