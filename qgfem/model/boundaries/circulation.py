"""ψ's constant along each wall, from the layers' volumes and the islands' circulations.

In each vertical mode, ψ is the solution that is 0 on every wall, plus a multiple of one homogeneous solution
for each wall. Numbers here are ordered by layer or mode, and then by wall, with the outer wall first.

Cell values have no nodes on a wall. Their χ is 0 in every cell, so only fluxes through the wall count.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from scipy.sparse import csr_array, vstack
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Algebra, Equation, bilinear_part, chain

from ..modes import VerticalModes
from ..setup.problem import Problem
from ..state import PrognosticState


class CirculationConstraints:
    """They add two variables to the state. "volume" has each layer's ∫ψ. With χ the function that is 1 on
    an island's wall, "circulation" has ∫(q − y − η)χ less Ro times the circulation round the island.

    `modes` are the given ones with the homogeneous solutions added. `constants` has ψ on every wall, and
    `outer` on the outer one.
    """

    def __init__(
        self,
        problem: Problem,
        algebra: Algebra,
        state: PrognosticState,
        vertical: VerticalModes,
        modes: Sequence[Expr],
        q: Sequence[Expr],
        q_bar: Sequence[Expr],
    ) -> None:
        self._problem, self._algebra, self._vertical = problem, algebra, vertical
        self.components, layers, walls = problem.components, len(modes), problem.components.islands + 1
        self._mark, self._row = (algebra.field(problem.space.element) for _ in range(2))
        self._unit = algebra.variable((walls,))  # the same χ, for the forms of cell values
        # Which of the walls each variable speaks of, and how it enters each mode.
        totals: dict[Expr, np.ndarray] = {}
        self.volume = self.circulation = None
        if problem.conserve_mass:
            self.volume = state.add_numbers("volume", layers)
            totals[self.volume] = np.kron(vertical.weights, np.eye(walls)[:, :1])
        if walls > 1:
            self.circulation = state.add_numbers("circulation", layers * (walls - 1))
            totals[self.circulation] = np.kron(vertical.weights, np.eye(walls)[:, 1:])
            for k in (k for k in range(layers) if q[k] is not q_bar[k]):  # the filter leaves the circulation
                share = np.kron(vertical.weights[:, [k]], np.eye(walls))
                totals |= {
                    algebra.linear_map({f[k]: self._masses}): s * share for f, s in ((q_bar, 1), (q, -1))
                }

        self.modes, parts, self._response = list(modes), {}, np.zeros((layers * walls, layers * (walls - 1)))
        for m, mode in enumerate(modes):
            if not (held := np.array([m > 0 and problem.conserve_mass] + [True] * (walls - 1))).any():
                continue
            rows, solutions, inverse = self._homogeneous(m, held)
            matrices = {x: inverse @ matrix[m * walls : (m + 1) * walls] for x, matrix in totals.items()}
            factors = algebra.linear_map(matrices | {algebra.linear_map({mode: rows}): -inverse})
            self.modes[m] = algebra.combination(mode, solutions.T, factors, overwrite=vertical.is_direct)
            parts[factors] = np.kron(vertical.shapes[:, [m]], np.eye(walls))
            if walls > 1:
                means = np.transpose(
                    [self.components.means(solutions[[w]].toarray()[0]) for w in range(walls)]
                )
                self._response += np.kron(vertical.shapes[:, [m]], means) @ matrices[self.circulation]
        self.constants = algebra.linear_map(parts)
        self.outer = algebra.linear_map({self.constants: np.kron(np.eye(layers), np.eye(walls)[0])})

    def rates(self, solutions: Sequence[Expr], sides: Sequence[ufl.Form]) -> Expr:
        """Of "circulation": the terms tested with each χ. The `solutions` are ∂q/∂t, with these `sides`."""
        algebra, marks = self._algebra, self.components.marks[1:]
        if self._problem.space.degree:
            loads = [algebra.load(rate, marks) for rate in solutions]
        else:
            chi = self.components.wall_value([0, 1])
            loads = [algebra.integral(forms.walls.flux_through(form, chi)) for form in sides]
        return _joined(algebra, loads, marks.shape[0])

    def _tested(self, bilinear: ufl.Form, outer: np.ndarray) -> csr_array:
        """A symmetric bilinear form tested with each island's χ, after another row for the outer wall."""
        if not self.components.islands:
            return csr_array([outer])
        form = ufl.replace(bilinear, {bilinear.arguments()[1]: self._mark.function})
        if not self._problem.space.degree:
            form = forms.walls.flux_through(bilinear, self.components.wall_value([0, 1]))
        each = self.components.each(self._mark, self._algebra.apply({self._row: form}))
        return csr_array([self._row.array.copy() if w else outer for w in each])

    @cached_property
    def _areas(self) -> np.ndarray:
        self._algebra.apply({self._row: forms.walls.volume(self._problem.space, self._vertical.v)})()
        return self._row.array.copy()

    @cached_property
    def _masses(self) -> csr_array:
        mass = self._vertical.trial * self._vertical.v * self._problem.space.dx
        return self._tested(mass, np.zeros(self._row.layout.size))

    def _homogeneous(self, m: int, held: np.ndarray) -> tuple[csr_array, csr_array, np.ndarray]:
        """The rows that give a mode's totals, its solution for each wall that has a condition, and the
        factors of those solutions that change the totals by 1.
        """
        algebra, components, solutions = self._algebra, self.components, []
        form = self._vertical.homogeneous(m, components.wall_value(self._unit))
        rows = self._tested(-bilinear_part(form), self._areas)
        solve = algebra.solve(Equation(form, self._row, "inversion", "the walls", wall=self._mark))
        algebra.backend.guesses.pop("inversion the walls", None)
        for w in components.each(self._mark, chain()):
            self._unit.value[:] = np.arange(len(held)) == w
            solve()
            solutions.append(csr_array([self._row.array * held[w]]))
        matrix, inverse = (rows @ vstack(solutions).T).toarray(), np.zeros((len(held),) * 2)
        if components.islands and not self._problem.space.degree:  # the wall's own value is in its flux too
            matrix[1, 1] -= rows[[1]].sum()
        matrix = algebra.comm.allreduce(matrix)
        matrix = matrix[np.ix_(held, held)]
        inverse[np.ix_(held, held)] = np.linalg.inv(matrix / np.c_[matrix.diagonal()]) / matrix.diagonal()
        return rows, vstack(solutions, format="csr"), inverse

    @property
    def by_wall(self) -> np.ndarray:
        """The present `constants`, as (layer, wall)."""
        return self.constants.value.reshape(len(self.modes), -1)

    def transports(self, depths: np.ndarray) -> np.ndarray:
        """Between the outer wall and each island, summed over the layers."""
        return depths @ _from_outer(self.by_wall)

    def volumes(self, psi: Sequence[Expr]) -> Expr:
        return by_layer(self._algebra, psi, csr_array([self._areas]))

    def circulations_without_flow(self, anomalies: Sequence[Expr]) -> Expr:
        """With none round any island. `anomalies` has each layer's q − y − η."""
        return by_layer(self._algebra, anomalies, self._masses[1:])

    def circulations_for(self, psi: Sequence[Expr], without: Sequence[Expr]) -> Expr:
        """Those that give ψ's transports between the walls, where circulations of 0 give `without`."""
        shape, count = self.by_wall.shape, self.by_wall.size
        response = _from_outer(self._response.reshape(*shape, -1)).reshape(count - shape[0], -1)
        matrix = np.linalg.solve(response, _from_outer(np.eye(count).reshape(*shape, -1)).reshape(-1, count))
        wanted, found = (by_layer(self._algebra, x, self.components.averages) for x in (psi, without))
        return self._algebra.linear_map({wanted: matrix, found: -matrix})


def by_layer(algebra: Algebra, fields: Sequence[Expr], rows: csr_array) -> Expr:
    """The rows times each layer's field, in one vector of numbers."""
    return _joined(algebra, [algebra.linear_map({x: rows}) for x in fields], rows.shape[0])


def _joined(algebra: Algebra, numbers: Sequence[Expr], count: int) -> Expr:
    each = np.eye(len(numbers))
    return algebra.linear_map({x: np.kron(each[:, [k]], np.eye(count)) for k, x in enumerate(numbers)})


def _from_outer(constants: np.ndarray) -> np.ndarray:
    return constants[:, 1:] - constants[:, :1]
