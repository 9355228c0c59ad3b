"""A case built on its mesh: an ocean, the scheme that steps it, and its clock and means."""

import math
import time as wall_clock
from collections.abc import Iterable
from typing import Any

from mpi4py import MPI

import numpy as np

from qgfem import meshes
from qgfem.algebra import chain, dot, reduction, warn_of_unused_options
from qgfem.case import Case
from qgfem.diagnostics import integrals
from qgfem.diagnostics.means import Means
from qgfem.diagnostics.observer import Observer
from qgfem.errors import IndicatorError, SolutionError, SolverError
from qgfem.model import Additions, Model
from qgfem.output import Grid
from qgfem.output.netcdf import Schema
from qgfem.output.quantities import SVERDRUP
from qgfem.stepping import Coupled, Limits, Segregated, clock

from .sources import Sources

_BLOWN_UP = 1e4  # times the most q that the start and the forcing can account for


class Integrator(Model):
    def __init__(self, comm: MPI.Comm, case: Case, basin: meshes.Basin | None, additions: Additions) -> None:
        super().__init__(comm, case, basin, additions)
        ocean, domain, places, degree = self.ocean, self.domain, self.collector, case.space.row.degree
        self.grid = Grid(
            places.x,
            places.y,
            places.faces,
            domain.bounds,
            not degree,
            domain.origin,
            degree * ocean.space.collocated,
            ocean.problem.conserve_mass,
        )
        self.schema = Schema(self.grid, case.name, case.layers, case.ocean.depths if case.ocean else None)
        segregated = case.time.scheme == "segregated"
        self.scheme = Segregated(ocean, float(case.time.dt)) if segregated else Coupled(ocean)
        self.limits = Limits(ocean, self.posed.beta, domain.sides, case.time.step_factor)
        self.sources = Sources(additions.sources, ocean, places, self.grid) if additions.sources else None
        self.means = Means(ocean)
        self.observer: Observer | None = None  # of a run into a folder
        self.time, self.steps, self.dt, self.seconds = 0.0, 0, 0.0, 0.0
        self._has_stepped = False
        self.q_scale = 0.0  # the largest |q| at the start
        self._forcing_scale = max(self.inputs.peak(F) for F in ocean.forcing)

        # One reduction a step carries all that the ranks must agree on.
        layers = len(ocean.layers)
        self._shared = np.zeros(3 * layers + 2)
        self._squares, self._integrals, self._energy, self._stop = np.split(self._shared, [layers, -2, -1])
        self._square = chain(*(dot(self._squares[k:], q, q) for k, q in enumerate(ocean.q)))
        self._integrate = integrals.layer_integrals(ocean, self._integrals)
        self._total_energy = integrals.total_energy(ocean, self._energy)
        self._reduce = chain(reduction(comm, self._shared))

    def step(self, stops: Iterable[float], wish_to_stop: bool = False) -> bool:
        """Return whether any rank wishes to stop. An automatic step passes none of the `stops`."""
        began, table = wall_clock.perf_counter(), self.case.time
        if self.ocean.refresh():
            self.limits.watch["stale"] = True
        if self.sources:
            self.sources.update(self.time)
        reached = self.time
        try:
            if table.dt == "auto":
                self.limits.follow_terms(self.time)
                stops = (*stops, table.end, table.average_from)
                dt, reached = clock.automatic_step(self.time, self.limits.automatic_step(), stops)
            else:
                dt, reached = clock.fixed_step(self.time, table.dt, table.end)
            if self.observer:
                self.observer.before_step(reached)
            self.scheme.step(self.time, dt)
        except SolutionError as error:
            raise self._with_advice(error, reached) from None
        if not self._has_stepped:
            self._has_stepped = True
            self.algebra.forget_tables()
            warn_of_unused_options(self.comm)

        weight = min(dt, reached - table.average_from)
        self._shared.fill(0)
        # The enstrophy shows a blow-up as well as the sum of squares does, and saves its pass.
        daring = table.step_factor > 1 and table.dt == "auto"
        (self._integrate if (integrated := daring or weight > 0) else self._square)()
        self._stop[0] = wish_to_stop
        self._reduce()
        bound = _BLOWN_UP * (self.q_scale + reached * self._forcing_scale)
        sizes, whole = (
            (self._integrals, math.prod(self.domain.sides))
            if integrated
            else (self._squares, self.ocean.layout.total)
        )
        for k, size in zip(self.ocean.layers, sizes.tolist(), strict=False):
            if not size <= bound * bound * whole:
                raise self._with_advice(SolutionError(f"the solution blew up in layer {k + 1}"), reached)
        if daring:
            size = math.sqrt(sum(sizes.tolist()[: len(self.ocean.layers)]))
            self.limits.follow_growth(size, dt * self._forcing_scale * math.sqrt(whole))
        if weight > 0:
            self.means.add(weight, self._integrals)
        if self.observer:
            self.observer.after_step(dt, reached, weight)
        self.time, self.dt, self.steps = reached, dt, self.steps + 1
        self.seconds += wall_clock.perf_counter() - began
        return self._stop[0] > 0

    def diagnostics(self) -> dict[str, float]:
        self._shared.fill(0)
        self._integrate()
        self._total_energy()
        self._reduce()
        by_layer = integrals.by_name(self._integrals)
        row = {f"{name}_{k}": value for name, values in by_layer.items() for k, value in enumerate(values, 1)}
        dt = self.dt or (self.limits.automatic_step() if self.case.time.dt == "auto" else self.case.time.dt)
        row |= {"energy": float(self._energy[0]), "cfl": self.limits.courant(dt)}
        if levels := self.ocean.walls.levels:
            ocean = self.case.ocean
            depths = np.array(ocean.depths) / SVERDRUP if ocean else np.array(self.posed.numbers.delta)
            row |= {f"island_transport_{w}": x for w, x in enumerate(levels.transports(depths).tolist(), 1)}
        return {"time": self.time, **row}

    def additions_record(self) -> dict[str, Any]:
        """The fingerprints of the user's terms, indicator and statistics, and the names of the sources."""
        terms = self.ocean.terms
        record = {
            "terms": terms.records,
            "indicator": terms.indicator,
            "sources": list(self.additions.sources),
        }
        return record | {"statistics": self.observer.statistics.records if self.observer else {}}

    def errors(self) -> dict[str, list[float]] | None:
        self.ocean.prescribed.set_time(self.time)
        return integrals.errors(self.ocean) if self.case.exact.psi else None

    def _with_advice(self, error: SolutionError, time: float) -> SolutionError:
        step = "a fixed, smaller time.dt" if self.case.time.dt == "auto" else "a smaller time.dt"
        if isinstance(error, IndicatorError) and self.additions.indicator:
            advice = f"correct the indicator, or try {step}"
        elif isinstance(error, SolverError):
            advice = f"try {step}, a looser solver.tolerance or other PETSc options"
        elif self.case.time.step_factor > 1 and self.case.time.dt == "auto":
            advice = "try a smaller time.step_factor, a filter or a finer mesh"
        else:
            advice = f"try {step}, a filter or a finer mesh"
        if self.additions.terms or self.additions.sources:
            advice += f"; check the signs in {', '.join([*self.additions.terms, *self.additions.sources])}"
        return SolutionError(f"at t = {time:.6g}, {error}: {advice}")
