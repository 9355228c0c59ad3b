"""The state of the ocean, and each equation of the model as an operation on it."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Algebra, Equation, Operation, Vector, chain, copy
from qgfem.forms import Physics
from qgfem.forms.discretizations import FiniteVolumes

from .boundaries.data import BoundaryData
from .boundaries.walls import Walls
from .filtering import Filtering
from .modes import vertical_modes
from .setup.prescribed import Prescribed
from .setup.problem import Problem
from .terms.coefficients import UserCoefficients
from .terms.terms import Terms


class Ocean:
    def __init__(self, problem: Problem, algebra: Algebra, prescribed: Prescribed, extrapolate: bool) -> None:
        """`extrapolate` says that the solves follow one another at equal intervals."""
        self.problem, self.algebra, self.prescribed = problem, algebra, prescribed
        self.space, self.physics = problem.space, problem.physics
        self.layers = range(len(self.physics.delta))
        filtered = problem.filter and problem.filter.on
        self.q, self.psi = self.fields(), self.fields()  # the velocity is that of this ψ
        self.q_bar = self.fields() if filtered == "q" else self.q
        self.unfiltered_psi = self.fields() if filtered == "psi" else self.psi
        self.source = self.fields() if problem.has_sources else None  # of ∂q/∂t, held through a step
        self.given = [BoundaryData(problem, prescribed, k) for k in self.layers]
        self.layout = self.q[0].layout
        self.trial, self.test = ufl.TrialFunction(self.layout.space), ufl.TestFunction(self.layout.space)
        self.held = UserCoefficients(algebra, self.space)
        self.walls = walls = Walls(self)
        self.stepped = self.fields() if walls.change_q else self.q  # q, with the paper's wall value
        self.inverted = self.q_bar if filtered == "q" else self.stepped
        self.streams = [self._stream(psi.function - c) for psi, c in zip(self.psi, walls.psi, strict=True)]
        self.u = [forms.transport.velocity(stream, self.physics.orientation) for stream in self.streams]

        self._name_terminals()
        self.terms = Terms(self)
        self.filter_q: list[Operation | None] = [None for _ in self.layers]
        self.filter_psi = list(self.filter_q)
        self.filtering = filtering = Filtering(self, extrapolate) if filtered else None
        if filtering:
            (self.filter_q if filtered == "q" else self.filter_psi)[:] = map(filtering.operation, self.layers)

    def fields(self) -> list[Vector]:
        """One for each layer."""
        return [self.algebra.field(self.space.element) for _ in self.layers]

    def number(self, value: float) -> fem.Constant:
        constant = fem.Constant(self.algebra.mesh, float(value))
        self.held.know("number", constant)
        return constant

    @property
    def state(self) -> dict[str, list[Vector]]:
        return {"q": self.q, "q_filtered": self.q_bar, "psi": self.psi}

    @property
    def memory(self) -> dict[str, list[Vector]]:
        """All fields that the next step depends on."""
        others = {"unfiltered psi": self.unfiltered_psi, "stepped q": self.stepped, "zeta": self.walls.zeta}
        return self.state | {name: x for name, x in others.items() if x and x not in self.state.values()}

    @property
    def numbers(self) -> dict[str, np.ndarray]:
        """The rest of what it depends on, which every rank has."""
        return self.walls.levels.memory if self.walls.levels else {}

    @property
    def forcing(self) -> Sequence[Vector]:
        return self.terms.exact_forcing or self.problem.F

    def refresh(self) -> bool:
        """Take over what the user's forms hold, and say whether any of it has changed."""
        return self.held.refresh(lambda f: self.terms.owners.get(f, "a term"))

    def transport(self, k: int, dq_dt: Expr, q: Expr) -> ufl.Form:
        tendencies = self.terms.tendencies(k, q)
        for extra in filter(None, (self.terms.exact_forcing, self.source)):
            tendencies.append(extra[k].function * self.test * self.space.dx)
        form = forms.transport.residual(
            self.space,
            self.physics,
            k,
            dq_dt=dq_dt,
            q=q,
            u=self.u[k],
            psi=[psi.function for psi in self.unfiltered_psi],
            F=self.forcing[k].function,
            wall=self.walls.viscous(k),
            v=self.test,
            tendencies=tendencies,
        )
        return self.held.adopt(form, "the transport")

    def inversion(self, k: int, psi: Sequence[Expr], q_bar: Expr, wall: Expr = 0) -> ufl.Form:
        return forms.inversion.residual(
            self.space, self.physics, k, psi=psi, q_bar=q_bar, v=self.test, wall=wall
        )

    def modal_inversion(self, m: int, q_bar: Sequence[Expr], physics: Physics, wall: float = 0) -> ufl.Form:
        """One Helmholtz problem, whose trial function is vertical mode m."""
        shapes, weights = vertical_modes(physics)
        psi = [self.number(shapes[k, m]) * self.trial for k in self.layers]
        return sum(
            self.number(weights[m, k])
            * forms.inversion.residual(
                self.space,
                physics,
                k,
                psi=psi,
                q_bar=q_bar[k],
                v=self.test,
                wall=wall and self.number(wall * shapes[k, m]),
            )
            for k in self.layers
        )

    @cached_property
    def diagnose(self) -> Operation:
        """q̄ and ψ from what is stepped, for all layers together."""
        # A direct solve needs no guess, so the modes can pass through the layers' own arrays.
        modes = self.unfiltered_psi if self.algebra.is_direct("inversion") else self.fields()
        q_bar, shapes = [x.function for x in self.inverted], vertical_modes(self.physics)[0]
        equations = [
            Equation(self.modal_inversion(m, q_bar, self.physics), mode, "inversion", f"vertical mode {m}", 0)
            for m, mode in enumerate(modes)
        ]
        layers = {
            psi: sum(float(shapes[k, m]) * mode.function for m, mode in enumerate(modes))
            for k, psi in enumerate(self.unfiltered_psi)
        }
        return chain(
            *self.filter_q,
            self.algebra.solve(*equations),
            self.walls.levels.correct(modes) if self.walls.levels else None,
            self.algebra.assign(layers),
            *self.filter_psi,
            self.walls.finish,
        )

    def start_at_rest(self) -> None:
        """Or on the exact solution, where there is one."""
        if self.problem.exact_psi and self.walls.slip is not None:
            exact = (self.prescribed.values(given.q, self.space.element).array for given in self.given)
            self.start_from_q(np.array([*exact]))
            return
        for k in self.layers:
            copy(self.q_bar[k], self.given[k].filtered_wall.strong)()
            for q in (self.q[k], self.stepped[k]):
                copy(q, self.given[k].wall.strong)()
        if self.problem.exact_psi:
            self.diagnose()

    def start_from_psi(self, psi: Sequence[Vector]) -> None:
        """q is what the inversion gives, unfiltered."""
        for k in self.layers:
            copy(self.psi[k], psi[k])()
        self.walls.flatten(self.psi)
        start = [p.function for p in self.psi]
        equations = [
            Equation(
                self.inversion(k, start, self.trial), self.q[k], "projection", wall=self.given[k].wall.strong
            )
            for k in self.layers
        ]
        self.algebra.solve(*equations)()
        self.start_from_q(np.array([q.array for q in self.q]), self.psi)

    def start_from_q(self, values: np.ndarray, psi: Sequence[Vector] | None = None) -> None:
        """`psi` gives what q does not: the layers' volumes, and the flow round the islands."""
        for q, layer in zip(self.q, values, strict=True):
            q.array[:] = layer
        self.walls.take_q()
        for q_bar, q in zip(self.q_bar, self.q, strict=True):
            copy(q_bar, q)()
        if self.walls.levels:
            self.walls.levels.start(psi)
        self.diagnose()

    def _stream(self, psi: Expr) -> Expr:
        """The stream function whose curl is the velocity."""
        if not isinstance(self.space, FiniteVolumes):
            return psi
        vertices = self.algebra.layout(self.space.stream_element).space
        return self.algebra.define(
            self.space.lift(ufl.TrialFunction(vertices), psi, ufl.TestFunction(vertices)), wall=0
        )

    def _name_terminals(self) -> None:
        """Whatever else a form holds is the user's. Checkpoints depend on these names."""
        for field in fields(self.physics):
            value = getattr(self.physics, field.name)
            for k, entry in enumerate(value if isinstance(value, Sequence) else [value]):
                if isinstance(entry, Expr):
                    self.held.know(f"{field.name} {k}", entry)
        self.held.know("h", self.problem.h)
        self.held.know("t", self.prescribed.t)
        for k, given in enumerate(self.given):
            for name, layers in self.memory.items():
                self.held.know(f"{name} {k}", layers[k].function)
            named = {
                "stream": self.streams[k],
                "F": self.problem.F[k].function,
                "wall": given.wall.weak,
                "filtered wall": given.filtered_wall.weak,
                "exact": given.q,
                "tau": 0 if self.problem.tau is None else self.problem.tau,
            }
            for name, expression in named.items():
                self.held.know(f"{name} {k}", expression)
