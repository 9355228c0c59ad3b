"""One ocean: its state, and the definitions that lead from there to the state's rate of change."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Operation, Vector
from qgfem.forms.discretizations import FiniteVolumes

from .boundaries.conditions import wall_condition
from .boundaries.data import WallValue
from .boundaries.walls import Walls
from .filtering import Filtering
from .inversion import Inversion
from .parameters import Parameters
from .reference import Rest
from .setup.prescribed import Prescribed
from .setup.problem import Problem
from .state import PrognosticState
from .tendency import Tendency
from .terms.coefficients import UserCoefficients
from .terms.derived import DerivedFields
from .terms.layers import DiscreteLayer, joined


class Ocean:
    """`memory` and `numbers` hold the state and all that is kept of what follows from it, by name.

    `stored` has the fields that every run writes.
    """

    def __init__(
        self, problem: Problem, prescribed: Prescribed, parameters: Parameters, reference: Rest
    ) -> None:
        self.problem, self.prescribed, self.parameters = problem, prescribed, parameters
        self.algebra, self.space, self.physics = prescribed.algebra, problem.space, problem.physics
        self.reference, element = reference, self.space.element
        self.layers, self.layout = range(len(self.physics.delta)), self.algebra.layout(element)
        self.trial, self.test = ufl.TrialFunction(self.layout.space), ufl.TestFunction(self.layout.space)
        self.coefficients = UserCoefficients(self.algebra, self.space)
        self._name_given()
        self.derived = DerivedFields(problem, prescribed, self.coefficients)

        self.state = PrognosticState(self.algebra)
        self.prognostic = self.state.add_field("q", element, len(self.layers))
        self.tracers = {
            name: self.state.add_field(name, element, len(self.layers)) for name in problem.tracers
        }
        self._define_flow()
        self._define_tendency()

    def _define_flow(self) -> None:
        """From the prognostic q, through the filter, the inversion and the walls, to the velocity."""
        problem, algebra, physics, data = self.problem, self.algebra, self.physics, self.reference.data
        q = [self.reference.with_wall_value(k, x.function) for k, x in enumerate(self.prognostic)]
        q_bar, self.indicators, on = q, [], problem.filter and problem.filter.on
        if problem.filter:
            filtering = Filtering(
                problem.filter, self.derived, self.parameters, extrapolate=problem.segregated
            )
            eta = [
                eta - self.derived.seams.correction for eta in physics.eta
            ]  # so q − η does not jump at a seam
            self.indicators = a = [filtering.indicator(k, q[k], eta[k], data[k].q) for k in self.layers]
        if on == "q":
            q_bar = [filtering.filtered(k, q[k], a[k], eta[k], x.q_filtered, x) for k, x in enumerate(data)]
        self.inversion = inversion = Inversion(problem, algebra, self.coefficients, self.state, q, q_bar)
        psi, constraints = inversion.psi, inversion.constraints
        if on == "psi":
            psi = [filtering.filtered(k, psi[k], a[k], 0, WallValue(0, 0), data[k]) for k in self.layers]
        condition = wall_condition(self.space, problem.slip, self.trial, self.test)
        self.walls = walls = Walls(problem, algebra, condition, data, inversion)
        q = walls.true_q(q, q_bar)

        self.memory = {f"prognostic {name}": layers for name, layers in self.state.fields.items()}
        self.q, self.q_bar = self._keep("q", q), self._keep("q_filtered", q_bar if on == "q" else q)
        self.psi, self.unfiltered_psi = self._keep("psi", psi), self._keep("unfiltered psi", inversion.psi)
        self._keep("zeta", walls.zeta)
        self._keep("rest", self.reference.defined)
        kept = {"constants": constraints.constants, "outer": constraints.outer} if constraints else {}
        self.numbers = {name: algebra.keep(x).value for name, x in kept.items()}
        self.numbers |= {name: x.value for name, x in self.state.numbers.items()}
        self.stored = {"q": self.q, "q_filtered": self.q_bar, "psi": self.psi} | self.tracers
        for k in self.layers:
            walls.values[self.q_bar[k].function] = data[k].q_filtered.weak + physics.eta[k]
            walls.values[q[k]] = walls.q(k)
        self.streams = [self._stream(k, psi[k]) for k in self.layers]
        self.u = [forms.transport.velocity(stream, physics.orientation) for stream in self.streams]

    def _define_tendency(self) -> None:
        """The rate of change of each variable of the state."""
        problem, reference, state = self.problem, self.reference, self.state
        for name, layers in state.fields.items():
            for k, x in enumerate(layers):
                self.coefficients.know(f"prognostic {name} {k}", x.function)
        self.sources = {name: self.fields() for name in problem.sources}  # each is held through a step
        sources = {name: [x.function for x in layers] for name, layers in self.sources.items()}
        sources |= reference.forcing(problem.built_in | dict(problem.terms), self.derived, self.parameters)
        self.tendency = tendency = Tendency(
            self.layers_of(DiscreteLayer),
            self.derived,
            reference.data,
            problem.built_in,
            problem.terms,
            sources,
        )
        state.set_tendency("q", tendency.rates)
        for name, layers in self.tracers.items():
            state.set_tendency(name, tendency.of_tracer(name, layers, problem))
        if (constraints := self.inversion.constraints) and constraints.circulation is not None:
            state.tendency[constraints.circulation] = constraints.rates(tendency.rates, tendency.sums)

    def fields(self) -> list[Vector]:
        """One for each layer."""
        return [self.algebra.field(self.space.element) for _ in self.layers]

    def layers_of[T: DiscreteLayer](self, kind: type[T], **more: Any) -> Sequence[T]:
        """What terms and statistics are given."""
        problem, seams, x = self.problem, self.derived.seams, ufl.SpatialCoordinate(self.algebra.mesh)[0]
        shared = {"x": x, "y": seams.y, "t": self.prescribed.t, "h": problem.h, "v": self.test, **more}
        shared |= {"derived": self.derived, "parameters": self.parameters, "walls": self.walls}
        return joined(
            [
                kind(
                    self.space,
                    replace(self.physics, y=seams.planetary),
                    k,
                    q=seams.continued(self.q[k].function),
                    q_filtered=seams.continued(self.q_bar[k].function),
                    psi=self.unfiltered_psi[k].function,
                    u=self.u[k],
                    stream=forms.transport.stream(self.streams[k], self.physics.orientation),
                    F=problem.F[k],
                    tau=None if k else problem.tau,
                    wall=self.walls.viscous(k),
                    tracers={name: layers[k].function for name, layers in self.tracers.items()},
                    **shared,
                )
                for k in self.layers
            ]
        )

    @cached_property
    def diagnose(self) -> Operation:
        """Bring all that is kept up to date with the state."""
        return self.algebra.update(self.algebra.graph.kept)

    def refresh(self) -> bool:
        """Take over the user's coefficients and parameters, and say whether any has changed."""
        coefficients, parameters = self.coefficients.refresh(), self.parameters.refresh()
        if coefficients or parameters:
            self.prescribed.refresh()
        if parameters and parameters & self._diagnosed_from:
            self.diagnose()
        return bool(coefficients or parameters)

    @cached_property
    def _diagnosed_from(self) -> set[Expr]:
        return self.algebra.graph.ancestors(self.algebra.graph.kept)

    def arrays(self) -> list[np.ndarray]:
        """Of the state, of all that is kept, and of the solvers' guesses."""
        vectors = [x for layers in self.memory.values() for x in layers]
        vectors += [guess.x for guess in self.algebra.backend.guesses.values()]
        return [*(x.array for x in dict.fromkeys(vectors)), *self.numbers.values()]

    def snapshot(self) -> Operation:
        """What puts those back as they are now, to the bit."""
        saved = [(array, array.copy()) for array in self.arrays()]

        def restore() -> None:
            for array, values in saved:
                np.copyto(array, values)

        return restore

    def _keep(self, name: str, symbols: Sequence[Expr]) -> list[Vector]:
        vectors = [self.algebra.keep(symbol) for symbol in symbols]
        if vectors and vectors not in self.memory.values():
            self.memory[name] = vectors
        for k, symbol in enumerate(symbols):
            self.coefficients.know(f"{name} {k}", symbol)
        return vectors

    def _stream(self, k: int, psi: Expr) -> Expr:
        """The stream function whose curl is the velocity."""
        if not isinstance(self.space, FiniteVolumes):
            return psi
        vertices, grid = self.algebra.layout(self.space.stream_element).space, self.algebra.structured_grid
        # What is lifted vanishes on every wall. In a channel the rest is a uniform flow, which stays exact.
        wall = inside = self.walls.psi[k]
        if (ends := self.inversion.ends) and grid and not grid.uniform:
            inside = self.problem.components.wall_value(ends[k], self.derived.centres()[1])
        form = self.space.lift(ufl.TrialFunction(vertices), psi - inside, ufl.TestFunction(vertices))
        self.coefficients.know(f"stream {k}", stream := self.algebra.define(form, wall=0))
        return stream + wall if ends else stream

    def _name_given(self) -> None:
        """Whatever else a form holds is the user's."""
        problem, know = self.problem, self.coefficients.know
        for field in fields(self.physics):
            value = getattr(self.physics, field.name)
            for k, entry in enumerate(value if isinstance(value, Sequence) else [value]):
                know(f"{field.name} {k}", entry if isinstance(entry, Expr) else 0)
        know("h", problem.h)
        know("metric", problem.metric)
        know("number", 0 if problem.slip is None else problem.slip)
        know("t", self.prescribed.t)
        for k, data in enumerate(self.reference.data):
            know(f"F {k}", problem.F[k])
            know(f"wall {k}", data.q.weak)
            know(f"filtered wall {k}", data.q_filtered.weak)
            know(f"tau {k}", 0 if problem.tau is None else problem.tau)
        for name, parameter in self.parameters.declared.items():
            for symbol in parameter.symbols:
                know(name, symbol)
