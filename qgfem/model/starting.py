"""Putting an ocean into a state: its reference's, or one that is given by q or by ψ."""

from collections.abc import Collection, Sequence

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Symbol, Vector, chain

from .boundaries.circulation import by_layer
from .ocean import Ocean


class Start:
    """The state that some `given` variables stand for. They are definitions, so a start has a derivative.

    The `names` are q or psi or both, and any of the state's tracers and numbers. ψ alone gives the q of its
    unfiltered inversion. Beside q it gives only the layers' volumes, and the transports between the walls.

    Each of the `assignments` sets some variables to a symbol, or to 0 for None, and the ocean follows.
    """

    def __init__(self, ocean: Ocean, names: Collection[str]) -> None:
        self._ocean, algebra, constraints = ocean, ocean.algebra, ocean.inversion.constraints
        symbols = ocean.state.symbols | {"psi": ocean.state.symbols["q"]}
        self.given = {name: [*map(algebra.like, symbols[name])] for name in sorted(names)}
        if "q" in names:
            q, psi = [self._prognostic(k, x) for k, x in enumerate(self.given["q"])], self.given.get("psi")
        else:
            q, psi = self._inverted(self.given["psi"])
        first: dict = dict(zip(symbols["q"], q, strict=True))
        self.assignments: list[dict[Symbol, Symbol | None]] = [first]
        if constraints and constraints.volume is not None:
            first[constraints.volume] = constraints.volumes(psi) if psi else None
        if constraints and (circulation := constraints.circulation) is not None:
            if psi:
                first[circulation], own = None, [x.function for x in ocean.psi]
                self.assignments.append({circulation: constraints.circulations_for(psi, own)})
            else:
                pairs = zip(q, ocean.reference.at_rest, strict=True)
                anomalies = [algebra.pointwise(x - rest.function, ocean.space.element) for x, rest in pairs]
                first[circulation] = constraints.circulations_without_flow(anomalies)
        for name in (name for name in self.given if name not in ("q", "psi")):
            first |= zip(symbols[name], self.given[name], strict=True)
        self._operations = [
            algebra.combine({x: [] if value is None else [(1, value)] for x, value in values.items()})
            for values in self.assignments
        ]

    def fields(self, name: str) -> list[Vector]:
        return [self._ocean.algebra.variables.fields[x] for x in self.given[name]]

    def __call__(self, **values: np.ndarray) -> None:
        """Arrays here have this rank's values, by layer. What is not among them was put in `given`."""
        ocean = self._ocean
        for name, layers in values.items():
            put(self.fields(name), layers)
        ocean.reference.first_q()
        for operation in self._operations:
            operation()
            put(ocean.q_bar, values_of(ocean.prognostic))  # as a guess
            ocean.diagnose()

    def _prognostic(self, k: int, q: Expr) -> Expr:
        """Whatever q's wall value."""
        ocean, wall = self._ocean, self._ocean.reference.data[k].q.strong
        if ocean.q[k] is not ocean.prognostic[k]:
            return ocean.algebra.project(q * ocean.test * ocean.space.dx, ocean.space.dx, wall)
        value = ocean.layout.on_wall(wall.function, q)  # type: ignore[union-attr]
        return q if value is q else ocean.algebra.pointwise(value, ocean.space.element)

    def _inverted(self, psi: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
        """q, and ψ made constant along each wall."""
        ocean, algebra, components = self._ocean, self._ocean.algebra, self._ocean.problem.components
        means, (of_means, shifts) = by_layer(algebra, psi, components.averages), _levelling(ocean)
        constants = [algebra.linear_map({means: rows}) for rows in of_means]
        shift, level, q = algebra.linear_map({means: shifts}), [], []
        for k, x in enumerate(psi):
            inside = algebra.pointwise(ocean.layout.on_wall(0, x - shift[k]), ocean.space.element)
            level.append(algebra.combination(inside, components.marks.T, constants[k], overwrite=True))
        for k, data in enumerate(ocean.reference.data):
            wall = components.wall_value(constants[k])
            form = forms.inversion.residual(
                ocean.space, ocean.physics, k, psi=level, q_bar=ocean.trial, v=ocean.test, wall=wall
            )
            q.append(algebra.define(form, wall=data.q.strong))
        return q, level


def _levelling(ocean: Ocean) -> tuple[np.ndarray, np.ndarray]:
    """Matrices from ψ's means on the walls: to each layer's constants there, and to what it loses inside."""
    problem, shape = ocean.problem, (len(ocean.layers), ocean.problem.components.islands + 1)
    constants = np.eye(np.prod(shape)).reshape(*shape, -1)
    # A channel's transport stays as it is.
    shifts = constants[:, 0] * (problem.components.is_channel and not problem.conserve_mass)
    constants -= shifts[:, None]
    constants[:, 0] *= problem.conserve_mass
    barotropic = np.array([float(delta) for delta in ocean.physics.delta]) @ constants[:, 0]
    return constants - barotropic, shifts + barotropic


def from_reference(ocean: Ocean) -> None:
    """At rest, ψ is 0 to the bit."""
    values = ocean.reference.first_q()
    if ocean.reference.has_flow:
        Start(ocean, ["q"])(q=values)
        return
    for layers in (ocean.prognostic, ocean.q, ocean.q_bar):
        put(layers, values)


def as_stored(ocean: Ocean, q: np.ndarray, q_bar: np.ndarray, psi: np.ndarray) -> None:
    """Take a run's fields as they are, and find from them the rest of what an unfiltered ocean keeps."""
    put(ocean.psi, psi)
    if constraints := ocean.inversion.constraints:
        put(ocean.q, q_bar)
        on_walls = map(ocean.problem.components.means, psi)
        constraints.by_wall[:] = [*on_walls] if ocean.layout.continuous else _recovered(ocean)
        ocean.algebra.update([constraints.outer])()
    put(ocean.q, q)
    ocean.algebra.update(ocean.walls.zeta)()


def values_of(layers: list) -> np.ndarray:
    return np.array([x.array for x in layers])


def put(layers: list, values: np.ndarray) -> None:
    for x, layer in zip(layers, values, strict=True):
        x.array[:] = layer


def _recovered(ocean: Ocean) -> np.ndarray:
    """The walls' constants with which cell values of ψ and q̄ solve the inversion."""
    constraints, psi, rows = ocean.inversion.constraints, [x.function for x in ocean.psi], ocean.fields()
    assert constraints
    residuals = [
        forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=psi, q_bar=q.function, v=ocean.test, wall=c
        )
        for k, (q, c) in enumerate(zip(ocean.q, ocean.walls.psi, strict=True))
    ]
    apply = chain(
        ocean.algebra.update([constraints.outer]),
        ocean.algebra.apply(dict(zip(rows, residuals, strict=True))),
    )

    def residual(constants: np.ndarray | float) -> np.ndarray:
        constraints.by_wall[:] = constants
        apply()
        return values_of(rows)

    base, size = residual(0), ocean.algebra.comm.allreduce(np.abs(values_of(ocean.psi)).max(), MPI.MAX) or 1
    changes = [(residual(size * unit) - base) / size for unit in np.eye(constraints.by_wall.shape[1])]
    sums = np.array([[(change * base).sum(axis=1), (change * change).sum(axis=1)] for change in changes])
    products, squares = ocean.algebra.comm.allreduce(sums).transpose(1, 2, 0)
    found, delta = -products / squares, np.array([float(value) for value in ocean.physics.delta])
    found[-1, 0] = -(delta[:-1] @ found[:-1, 0]) / delta[-1]  # which needs no η
    return found
