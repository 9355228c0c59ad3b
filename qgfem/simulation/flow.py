"""A case built on its mesh: an ocean, the scheme that steps it, and its clock and means."""

import time as wall_clock
from collections.abc import Iterable

from mpi4py import MPI

import numpy as np

from qgfem import forms, meshes
from qgfem.algebra import Algebra, chain, dot, reduction, warn_of_unused_options
from qgfem.case import Case
from qgfem.errors import SolutionError
from qgfem.forms.discretizations import FiniteVolumes, Galerkin
from qgfem.forms.indicators import Indicator
from qgfem.model import Collector, Domain, Inputs, Ocean, Prescribed, diagnostics, pose
from qgfem.output import Grid
from qgfem.stepping import Coupled, Limits, Segregated, clock

from . import sizing
from .means import Means

_BLOWN_UP = 1e4  # times the most q that the start and the forcing can account for


class Flow:
    def __init__(
        self, comm: MPI.Comm, case: Case, basin: meshes.Basin | None, indicator: Indicator | None
    ) -> None:
        self.comm, self.case = comm, case
        self.domain = domain = Domain(comm, case, basin)
        mesh, degree = domain.mesh.ufl_domain(), sizing.degree(case)
        space = Galerkin(mesh, degree) if degree else FiniteVolumes(mesh)
        self.algebra = algebra = Algebra(
            domain.mesh,
            domain.lattice,
            case.solver.tolerance,
            case.solver.assembly == "plain",
            case.solver.method == "petsc",
        )
        self.collector = places = Collector(domain, algebra.layout(space.element))
        self.grid = Grid(places.x, places.y, places.faces, domain.bounds, not degree, domain.origin)
        self.inputs = Inputs(case, domain, Prescribed(algebra), self.collector)
        self.posed = pose(self.inputs, space, indicator)

        segregated = case.time.scheme == "segregated"
        self.ocean = ocean = Ocean(
            self.posed.problem, algebra, self.inputs.prescribed, extrapolate=segregated
        )
        self.scheme = Segregated(ocean, float(case.time.dt)) if segregated else Coupled(ocean)
        laplacian = algebra.largest(forms.stability.largest_wavenumber_squared(mesh, degree))
        self.limits = Limits(ocean, self.posed.beta, domain.sides, laplacian)
        self.means = Means(ocean)
        self.time, self.steps, self.dt, self.seconds = 0.0, 0, 0.0, 0.0
        self._has_stepped = False
        self.q_scale = 0.0  # the largest |q| at the start
        self._forcing_scale = max(self.inputs.peak(given.F) for given in ocean.given)

        # One reduction a step carries all that the ranks must agree on.
        layers = len(ocean.layers)
        self._shared = np.zeros(3 * layers + 2)
        self._squares, self._integrals, self._energy, self._stop = np.split(self._shared, [layers, -2, -1])
        self._square = chain(*(dot(self._squares[k:], q, q) for k, q in enumerate(ocean.q)))
        self._integrate = diagnostics.layer_integrals(ocean, self._integrals)
        self._total_energy = diagnostics.total_energy(ocean, self._energy)
        self._reduce = chain(reduction(comm, self._shared))

    def step(self, stops: Iterable[float], wish_to_stop: bool = False) -> bool:
        """Return whether any rank wishes to stop. An automatic step passes none of the `stops`."""
        began, table = wall_clock.perf_counter(), self.case.time
        if table.dt == "auto":
            stops = (*stops, table.end, table.average_from)
            dt, reached = clock.automatic_step(self.time, self.limits.automatic_step(), stops)
        else:
            dt, reached = clock.fixed_step(self.time, table.dt, table.end)
        try:
            self.scheme.step(self.time, dt)
        except SolutionError as error:
            raise SolutionError(f"at t = {reached:.6g}, {error}: {self._advice(str(error))}") from None
        if not self._has_stepped:
            self._has_stepped = True
            warn_of_unused_options(self.comm)

        weight = min(dt, reached - table.average_from)
        self._shared.fill(0)
        self._square()
        if weight > 0:
            self._integrate()
        self._stop[0] = wish_to_stop
        self._reduce()
        bound = _BLOWN_UP * (self.q_scale + reached * self._forcing_scale)
        for k, squares in enumerate(self._squares.tolist()):
            if not squares <= bound * bound * self.ocean.layout.total:
                raise SolutionError(
                    f"at t = {reached:.6g}, the solution blew up in layer {k + 1}: {self._advice('')}"
                )
        if weight > 0:
            self.means.add(weight, self._integrals)
        self.time, self.dt, self.steps = reached, dt, self.steps + 1
        self.seconds += wall_clock.perf_counter() - began
        return self._stop[0] > 0

    def diagnostics(self) -> dict[str, float]:
        self._shared.fill(0)
        self._integrate()
        self._total_energy()
        self._reduce()
        names = [f"{name}_{k + 1}" for name in ("enstrophy", "kinetic_energy") for k in self.ocean.layers]
        row = dict(zip(names, self._integrals.tolist(), strict=True))
        dt = self.dt or (self.limits.automatic_step() if self.case.time.dt == "auto" else self.case.time.dt)
        return {"time": self.time, **row, "energy": float(self._energy[0]), "cfl": self.limits.courant(dt)}

    def errors(self) -> dict[str, list[float]] | None:
        self.ocean.prescribed.set_time(self.time)
        return diagnostics.errors(self.ocean) if self.case.exact.psi else None

    def _advice(self, cause: str) -> str:
        step = "a fixed, smaller time.dt" if self.case.time.dt == "auto" else "a smaller time.dt"
        if "indicator" in cause and self.case.filter.kind == "custom":
            return f"correct the indicator, or try {step}"
        return f"try {step}, " + (
            "a looser solver.tolerance or other PETSc options"
            if "solver" in cause
            else "a filter or a finer mesh"
        )
