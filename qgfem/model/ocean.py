"""The state of the ocean, and each equation of the model as an action on it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Action, Algebra, Vector, chain, copy
from qgfem.forms.discretizations import FiniteVolumes

from .filtering import Filtering
from .given import Given
from .modes import vertical_modes
from .prescribed import Prescribed
from .problem import Problem


class Ocean:
    def __init__(self, problem: Problem, algebra: Algebra, prescribed: Prescribed, extrapolate: bool) -> None:
        """`extrapolate` says that the solves follow one another at equal intervals."""
        self.problem, self.algebra, self.prescribed = problem, algebra, prescribed
        self.space, self.physics = problem.space, problem.physics
        self.layers = range(len(self.physics.delta))
        self.q, self.psi = self.fields(), self.fields()
        self.q_bar = self.fields() if problem.filter else self.q
        self.given = [Given(problem, prescribed, k) for k in self.layers]
        self.layout = self.q[0].layout
        self.trial, self.test = ufl.TrialFunction(self.layout.space), ufl.TestFunction(self.layout.space)

        self.filter: list[Action | None] = [None for _ in self.layers]
        if problem.filter:
            filtering = Filtering(problem, algebra, self.given)
            self.filter = [filtering.action(k, self.q[k], self.q_bar[k], extrapolate) for k in self.layers]

        # `lift[k]` brings `u[k]` up to date with ψ. The layers take turns at one lifted stream function.
        self.lift: list[Action | None] = [None for _ in self.layers]
        streams = self.psi
        if isinstance(self.space, FiniteVolumes):
            stream = algebra.field(self.space.stream_element)
            s, v = ufl.TrialFunction(stream.layout.space), ufl.TestFunction(stream.layout.space)
            self.lift = [
                algebra.solve(self.space.lift(s, p.function, v), stream, "projection", wall=0)
                for p in self.psi
            ]
            streams = [stream for _ in self.layers]
        self.u = [forms.transport.velocity(stream.function, self.physics.orientation) for stream in streams]

    def fields(self) -> list[Vector]:
        """One for each layer."""
        return [self.algebra.field(self.space.element) for _ in self.layers]

    @property
    def state(self) -> dict[str, list[Vector]]:
        return {"q": self.q, "q_filtered": self.q_bar, "psi": self.psi}

    def transport(self, k: int, dq_dt: Expr, q: Expr) -> ufl.Form:
        psi, given = [p.function for p in self.psi], self.given[k]
        return forms.transport.residual(
            self.space,
            self.physics,
            k,
            dq_dt=dq_dt,
            q=q,
            u=self.u[k],
            psi=psi,
            F=given.F.function,
            wall=given.wall.weak,
            v=self.test,
        )

    def inversion(self, k: int, psi: Sequence[Expr], q_bar: Expr) -> ufl.Form:
        return forms.inversion.residual(self.space, self.physics, k, psi=psi, q_bar=q_bar, v=self.test)

    @cached_property
    def diagnose(self) -> Action:
        """q̄ and ψ from q, for all layers together: one Helmholtz problem for each vertical mode."""
        shapes, weights = vertical_modes(self.physics)
        modes, number = self.fields(), lambda value: fem.Constant(self.algebra.mesh, float(value))
        actions = []
        for m, mode in enumerate(modes):
            psi = [number(shapes[k, m]) * self.trial for k in self.layers]
            form = sum(
                number(weights[m, k]) * self.inversion(k, psi, self.q_bar[k].function) for k in self.layers
            )
            actions.append(self.algebra.solve(form, mode, "inversion", f"vertical mode {m}", wall=0))
        for k in self.layers:
            psi_k = sum(number(shapes[k, m]) * mode.function for m, mode in enumerate(modes))
            actions.append(self.algebra.map(psi_k, self.psi[k]))
        return chain(*self.filter, *actions)

    def start_at_rest(self) -> None:
        """Or on the exact solution, where there is one."""
        for k in self.layers:
            copy(self.q_bar[k], self.given[k].filtered_wall.strong)()
            copy(self.q[k], self.given[k].wall.strong)()
        if self.problem.exact_psi:
            self.diagnose()

    def start_from_psi(self, psi: Sequence[Vector]) -> None:
        """q is what the inversion gives, unfiltered."""
        for k in self.layers:
            copy(self.psi[k], psi[k])()
            self.psi[k].array[self.layout.wall] = 0
        for k in self.layers:
            form = self.inversion(k, [p.function for p in self.psi], self.trial)
            self.algebra.solve(form, self.q[k], "projection", wall=self.given[k].wall.strong)()
        self.start_from_q(np.array([q.array for q in self.q]))

    def start_from_q(self, values: np.ndarray) -> None:
        wall = self.layout.wall
        for k in self.layers:
            self.q[k].array[:] = values[k]
            self.q[k].array[wall] = self.given[k].wall.strong.array[wall]
            copy(self.q_bar[k], self.q[k])()
        self.diagnose()
