"""A case built on its mesh: an ocean, the scheme that steps it, and its clock and means."""

import math
import time as wall_clock
from collections.abc import Iterable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from qgfem import meshes
from qgfem.algebra import NodalReduction, Operation, Vector, chain, reduction, warn_of_unused_options
from qgfem.case import Case
from qgfem.case.messages import time_text
from qgfem.diagnostics import integrals
from qgfem.diagnostics.means import Means
from qgfem.diagnostics.observer import Observer
from qgfem.diagnostics.statistics import Statistics
from qgfem.errors import IndicatorError, SolutionError, SolverError, TracerError
from qgfem.forms.statistics import FIELDS
from qgfem.model import Additions, Model
from qgfem.output import Grid
from qgfem.output.netcdf import Schema
from qgfem.stepping import AutomaticSteps, Coupled, Limits, Segregated, clock
from qgfem.stepping.culprit import fastest_term

from . import grids
from .sources import Sources

_BLOWN_UP = 1e4  # times the most q that the start and the forcing can account for


class Integrator(Model):
    def __init__(self, comm: MPI.Comm, case: Case, basin: meshes.Basin | None, additions: Additions) -> None:
        super().__init__(comm, case, basin, additions)
        ocean, domain, self._areas = self.ocean, self.domain, Vector(self.ocean.layout)
        self._find_areas = self.algebra.apply({self._areas: ocean.test * ocean.space.dx})
        built_in = {name: FIELDS[name] for name in ("u", "v", *case.output.extra)}
        self.statistics = Statistics(ocean, built_in, additions.statistics)
        self.parameters.refuse_unused()
        segregated = case.time.scheme == "segregated"
        self.scheme = Segregated(ocean, float(case.time.dt)) if segregated else Coupled(ocean)
        # Only q is watched for the noise of a long step, and a tracer goes unstable sooner.
        self._step_factor = min(case.time.step_factor, 1) if self.problem.tracers else case.time.step_factor
        self.limits = Limits(ocean, domain.sides, self._step_factor)
        self._automatic = None
        if isinstance(self.scheme, Coupled) and case.time.dt == "auto":
            self._automatic = AutomaticSteps(ocean, self.scheme, self.limits, domain.bounds)
        self.sources = (
            Sources(additions.sources, ocean, self.collector, self.grid) if additions.sources else None
        )
        self.means = Means(ocean)
        self.observer: Observer | None = None  # of a run into a folder
        self.first_names: dict[str, str] = {}  # in the run's files, of terms that were renamed on resuming
        self.time, self.steps, self.dt, self.seconds = 0.0, 0, 0.0, 0.0
        self._has_stepped, self._reached = False, 0.0  # by the step that is being taken
        self.q_scale = 0.0  # the largest |q| at the start
        self.tracer_scales = dict.fromkeys(ocean.tracers, 0.0)  # likewise
        self._largest_F, self._find_largest_F = np.zeros(len(ocean.layers)), chain()
        if any(name.startswith("forcing.") for name in self.parameters.declared):
            sizes = [abs(F) for F in ocean.problem.F]
            self._find_largest_F = self.algebra.maxima(sizes, ocean.space.dx, self._largest_F)
        self._forcing_scale = self._largest_forcing()

        # One reduction a step carries all that the ranks must agree on.
        layers = len(ocean.layers)
        self._shared = np.zeros(3 * layers + 2 + len(ocean.tracers))
        self._squares, self._integrals, self._tracers, self._energy, self._stop = np.split(
            self._shared, [layers, 3 * layers, -2, -1]
        )
        squares = [NodalReduction(q.function**2, self._squares[k:]) for k, q in enumerate(ocean.q)]
        self._square = self.algebra.reduce(ocean.layout, squares)
        self._integrate = integrals.layer_integrals(ocean, self._integrals)
        self._reduce = chain(reduction(comm, self._shared))
        squares = [
            NodalReduction(sum(c.function**2 for c in layers), self._tracers[k:])
            for k, layers in enumerate(ocean.tracers.values())
        ]
        self._square_tracers = self.algebra.reduce(ocean.layout, squares) if squares else chain()

    @cached_property
    def own_schema(self) -> Schema:
        """Of this rank's part of the files. Collective."""
        self._find_areas()
        return grids.schema_of(self, self._areas)

    @cached_property
    def schema(self) -> Schema:
        """Whole on rank 0, for a user's Python. Collective."""
        return grids.gathered(self.comm, self.own_schema)

    @property
    def grid(self) -> Grid:
        return self.schema.grid

    def _largest_forcing(self) -> float:
        """Of |F|, during the run. A parameter may have changed it from the case's."""
        self._find_largest_F()
        known = self.problem.largest_forcing, self.ocean.reference.largest_forcing()
        return max(*known, *self._largest_F.tolist())

    def set_time(self, time: float) -> None:
        self.time = time
        self.ocean.prescribed.set_time(time)

    def refresh(self) -> None:
        """Take over what the user has changed."""
        if self.ocean.refresh():
            self.limits.watch["stale"] = True
            if self._automatic:
                self._automatic.scales.forget()
            if any("." in name for name in self.parameters.declared):  # one of the case's own
                self.limits.follow_parameters()
                self._forcing_scale = max(self._forcing_scale * bool(self.steps), self._largest_forcing())

    def step(
        self,
        stops: Iterable[float],
        wants_to_stop: bool = False,
        end: float | None = None,
        before: Operation | None = None,
    ) -> bool:
        """Return whether any rank wants to stop. An automatic step passes none of the `stops`.

        An `end` replaces the case's, and nothing is then averaged. `before` is called after the sources.
        """
        began, table, time = wall_clock.perf_counter(), self.case.time, self.time
        end, average_from = (table.end, table.average_from) if end is None else (end, end)
        self.refresh()
        if self.sources:
            self.sources.update(time)
        if before:
            before()
        self._reached = time
        try:
            if self._automatic:
                dt, reached = self._automatic.step(time, (*stops, end, average_from), self._announce)
            else:
                dt, reached = clock.fixed_step(time, float(table.dt), end)
                self._announce(reached)
                self.scheme.step(time, dt)
            self.ocean.prescribed.set_time(reached)
            weight = min(dt, reached - average_from)
            self._check_size(dt, weight > 0, wants_to_stop)
        except SolutionError as error:
            raise self._with_advice(error) from None
        if not self._has_stepped:
            self._has_stepped = True
            self.algebra.backend.forget_tables()
            warn_of_unused_options(self.comm)
        if weight > 0:
            self.means.add(weight, self._integrals)
        if self.observer:
            self.observer.after_step(time, dt, reached, weight)
        self.time, self.dt, self.steps = reached, dt, self.steps + 1
        self.seconds += wall_clock.perf_counter() - began
        return self._stop[0] > 0

    def _announce(self, reached: float) -> None:
        self._reached = reached
        if self.observer:
            self.observer.before_step(self.time, reached, is_first=not self.steps)

    def _check_size(self, dt: float, is_averaged: bool, wants_to_stop: bool) -> None:
        """The enstrophy shows a blow-up as well as the sum of squares does, and saves its pass."""
        above_cfl_limit = self._automatic and self._step_factor > 1
        self._shared.fill(0)
        if above_cfl_limit or is_averaged:
            self._integrate()
            sizes, whole = self._integrals, math.prod(self.domain.sides)
        else:
            self._square()
            sizes, whole = self._squares, self.ocean.layout.total
        self._stop[0] = wants_to_stop
        self._square_tracers()
        self._reduce()
        bound = _BLOWN_UP * (self.q_scale + self._reached * self._forcing_scale)
        squares = sizes.tolist()[: len(self.ocean.layers)]
        for k, size in enumerate(squares):
            if not size <= bound * bound * whole:
                raise SolutionError(f"the solution blew up in layer {k + 1}")
        for (name, first), size in zip(self.tracer_scales.items(), self._tracers.tolist(), strict=True):
            bound = _BLOWN_UP * (first + self._reached * self.problem.tracers[name].largest_source)
            if not size <= bound * bound * self.ocean.layout.total:
                raise TracerError(f"the tracer {name} blew up")
        if above_cfl_limit:
            speed = math.sqrt(2 * max(sum(sizes.tolist()[len(squares) :]), 0))  # the root of Σ∫|u|²
            rate = self._forcing_scale * math.sqrt(whole) + self.limits.mean_gradient * speed
            self.limits.follow_growth(math.sqrt(sum(squares)), dt * rate)

    @cached_property
    def _total_energy(self) -> Operation:
        return integrals.total_energy(self.ocean, self._energy)

    @cached_property
    def _other_integrals(self) -> integrals.OtherIntegrals:
        return integrals.OtherIntegrals(self)

    def diagnostics(self) -> dict[str, float]:
        self._shared.fill(0)
        self._integrate()
        self._total_energy()
        self._reduce()
        by_layer = integrals.by_name(self._integrals)
        row = {f"{name}_{k}": value for name, values in by_layer.items() for k, value in enumerate(values, 1)}
        dt = self.dt or (self.limits.automatic_step() if self.case.time.dt == "auto" else self.case.time.dt)
        row |= {"energy": float(self._energy[0]), "cfl": self.limits.courant(dt)}
        row |= self._other_integrals.row()
        for name, parameter in self.parameters.declared.items():
            if not parameter.shape:
                row[f"parameter_{name.replace('.', '_')}"] = float(parameter.value)
        return {"time": self.time, **row}

    def errors(self) -> dict[str, list[float]] | None:
        return self.ocean.reference.errors(self.ocean.stored)

    def _with_advice(self, error: SolutionError) -> SolutionError:
        step = "a fixed, smaller time.dt" if self.case.time.dt == "auto" else "a smaller time.dt"
        if isinstance(error, IndicatorError) and self.additions.indicator:
            advice = f"correct the indicator, or try {step}"
        elif isinstance(error, SolverError):
            advice = f"try {step}, a looser solver.tolerance or other PETSc options"
        elif self._step_factor > 1 and self.case.time.dt == "auto":
            advice = "try a smaller time.step_factor, a filter or a finer mesh"
        else:
            advice = f"try {step}, a filter or a finer mesh"
        if self.additions.terms or self.additions.sources:
            advice += f"; check the signs in {', '.join([*self.additions.terms, *self.additions.sources])}"
        dt = self._reached - self.time
        term = type(error) is SolutionError and fastest_term(self.ocean, self.scheme, self.time, dt)
        culprit = f", and the term {term!r} grew fastest" if term else ""
        reached = time_text(self._reached, si=self.case.ocean is not None)
        return SolutionError(f"at t = {reached}, {error}{culprit}: {advice}")
