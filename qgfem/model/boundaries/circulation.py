"""ψ's constant along each wall, from the layers' volumes and the islands' circulations.

In each vertical mode, ψ is the solution that is 0 on every wall, plus a multiple of one homogeneous solution
for each wall. Arrays here are (layer or mode, wall), with the outer wall first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import ufl
from scipy.linalg import block_diag

from qgfem import forms
from qgfem.algebra import Columns, Equation, Operation, Vector, chain, reduction

from ..modes import coupling_matrix, vertical_modes

if TYPE_CHECKING:
    from ..ocean import Ocean


class CirculationConstraints:
    """`totals` is part of the state. It has each layer's ∫ψ, and then for each island, with χ the function
    that is 1 on its wall, ∫(q − y − η)χ less Ro times its circulation. The terms of the transport, tested
    with χ, are the `rates` of those.
    """

    def __init__(self, ocean: "Ocean") -> None:
        self.ocean, self.algebra, self.shores = ocean, ocean.algebra, ocean.problem.shores
        self.shape = (len(ocean.layers), len(self.shores))
        self.has_islands = len(self.shores) > 1
        # The totals, what they are for ψ = 0 on the walls, and what q̄ and q give where they differ.
        self._known = np.zeros((4 if self.has_islands and ocean.problem.filter else 2, *self.shape))
        self.totals, self.rates = self._known[0], np.zeros(self.shape)
        self._modal, self.constants, self.stretching = self._found = np.zeros((3, *self.shape))
        self.outer = self.algebra.variable((len(ocean.layers),))
        ocean.held.know("wall", self.outer)
        self._residuals: dict[int, Operation] = {}
        self._mark, self._row = (self.algebra.field(ocean.space.element) for _ in range(2))

    def each_shore(self, mark: Vector, operation: Operation) -> Iterator[int]:
        """Call the operation with `mark` as each wall's χ."""
        for w, shore in enumerate(self.shores):
            mark.array[:] = 0
            mark.array[shore] = 1
            operation()
            yield w

    def _rows(self, form: ufl.Form, outer: np.ndarray) -> Columns:
        """A symmetric bilinear form tested with each island's χ, after another row for the outer wall."""
        mark, row = self._mark, self._row
        if not self.has_islands:
            return Columns(len(outer), [outer])
        apply = self.algebra.apply({row: ufl.replace(form, {self.ocean.trial: mark.function})})
        return Columns(len(outer), (row.array if w else outer for w in self.each_shore(mark, apply)))

    @cached_property
    def _volume(self) -> np.ndarray:
        self.algebra.apply({self._row: forms.walls.volume(self.ocean.space, self.ocean.test)})()
        return self._row.array.copy()

    @cached_property
    def _masses(self) -> Columns:
        ocean = self.ocean
        return self._rows(ocean.trial * ocean.test * ocean.space.dx, np.zeros(ocean.layout.size))

    @cached_property
    def _sums(self) -> Columns:
        marks = (self._mark.array for _ in self.each_shore(self._mark, chain()))
        return Columns(self.ocean.layout.size, marks)

    def _measured(self, rows: Columns, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self.shores))
        rows.dot(result, values)()
        return self.algebra.comm.allreduce(result)

    def along_shores(self, psi: Sequence[Vector]) -> np.ndarray:
        """The mean over each wall's nodes. Cell values have none, and get 0."""
        counts = self._measured(self._sums, np.ones(self.ocean.layout.size))
        return np.array([self._measured(self._sums, x.array) for x in psi]) / np.maximum(counts, 1)

    def tap(self, k: int, right: Vector) -> Operation:
        """This rank's share of layer k's rates, from the transport's right side."""
        return self._sums.dot(self.rates[k], right.array)

    def correct(self, modes: Sequence[Vector]) -> Operation:
        """Add the homogeneous solutions to modes that are 0 on the walls."""
        ocean, known, size = self.ocean, self._known, self.ocean.layout.size
        measure, add, inverses = [], [], []
        for m, mode in enumerate(modes):
            held = np.array([m > 0 and ocean.problem.conserve_mass] + [True] * (len(self.shores) - 1))
            inverses.append(inverse := np.zeros((len(held),) * 2))
            if held.any():
                rows, solutions = self._homogeneous(m, held)
                matrix = np.transpose([self._measured(rows, x) for x in solutions])[np.ix_(held, held)]
                inverse[np.ix_(held, held)] = (
                    np.linalg.inv(matrix / np.c_[matrix.diagonal()]) / matrix.diagonal()
                )
                measure.append(rows.dot(known[1, m], mode.array))
                add.append(Columns(size, solutions).add(mode.array, mode.array, self._modal[m]))
        for values, layers in zip(known[2:], (ocean.q_bar, ocean.stepped), strict=False):
            measure += [self._masses.dot(out, x.array) for out, x in zip(values, layers, strict=True)]

        each_wall, inverse = np.eye(len(self.shores)), block_diag(*inverses)
        shapes, weights = (np.kron(matrix, each_wall) for matrix in vertical_modes(ocean.physics))
        modal = np.hstack([inverse @ weights, -inverse, inverse @ weights, -inverse @ weights][: len(known)])
        constants = shapes @ modal
        self._response = constants[:, : self.totals.size]
        stretching = np.kron(coupling_matrix(ocean.physics), each_wall) @ constants
        return chain(
            *measure,
            reduction(self.algebra.comm, known[1:]),
            _product(np.vstack([modal, constants, stretching]), known, self._found),
            _product(np.kron(np.eye(len(modes)), each_wall[0]), self.constants, self.outer.value),
            *add,
        )

    def _homogeneous(self, m: int, held: np.ndarray) -> tuple[Columns, list[np.ndarray]]:
        """The rows that give a mode's totals, and its solution for each wall that has a condition."""
        ocean, x = self.ocean, self._row
        physics = replace(ocean.physics, y=0, eta=[0] * len(ocean.layers))
        form = ocean.modal_inversion(m, [0] * len(ocean.layers), physics, wall=1)
        rows = self._rows(-ufl.lhs(form), self._volume)
        solve = self.algebra.solve(Equation(form, x, "inversion", "the walls", wall=self._mark))
        self.algebra.guesses.pop("inversion the walls", None)
        return rows, [x.array * held[w] for w in self.each_shore(self._mark, solve)]

    def start(self, psi: Sequence[Vector] | None) -> None:
        """Take the volumes and the islands' constants from a ψ; or else none, and no circulation."""
        ocean, diagnose = self.ocean, self.ocean.diagnose
        self.totals[:] = 0
        if psi is None:
            for total, q, given in zip(self.totals, ocean.stepped, ocean.given, strict=True):
                total[:] = self._measured(self._masses, q.array - given.wall.strong.array)
            return
        self.totals[:, 0] = self.algebra.comm.allreduce(np.array([self._volume @ x.array for x in psi]))
        if self.has_islands:
            wanted = _from_outer(self.along_shores(psi))
            diagnose()
            response = _from_outer(self._response.reshape(*self.shape, *self.shape))[..., 1:]
            change = np.linalg.solve(
                response.reshape(wanted.size, -1), (wanted - _from_outer(self.constants)).ravel()
            )
            self.totals[:, 1:] += change.reshape(wanted.shape)

    def recover(self) -> None:
        """The outer constants of stored cell values of ψ and q̄. The last layer's would need η."""
        ocean, sums = self.ocean, []
        psi, delta = [x.function for x in ocean.psi], [float(value) for value in ocean.physics.delta]
        for c in (0, 1):
            self.outer.value[:] = c
            for k in ocean.layers[:-1]:
                self._residual(k)()
                sums.append(self.algebra.comm.allreduce(self._row.array.sum()))
        at_0, at_1 = np.reshape(sums, (2, len(psi) - 1))
        self.outer.value[:-1] = upper = at_0 / (at_0 - at_1)
        self.outer.value[-1] = -(delta[:-1] @ upper) / delta[-1]

    def _residual(self, k: int) -> Operation:
        if k not in self._residuals:
            ocean = self.ocean
            form = ocean.inversion(k, [x.function for x in ocean.psi], ocean.q_bar[k].function, self.outer[k])
            self._residuals[k] = self.algebra.apply({self._row: form})
        return self._residuals[k]

    def transports(self, depths: np.ndarray) -> np.ndarray:
        """Between the outer wall and each island, summed over the layers."""
        return depths @ _from_outer(self.constants)

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return {"totals": self.totals, "constants": self.constants, "outer": self.outer.value}


def _from_outer(constants: np.ndarray) -> np.ndarray:
    return constants[:, 1:] - constants[:, :1]


def _product(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> Operation:
    """In SI units the entries differ by more than rounding, so none is dropped."""
    return Columns(x.size, matrix, rounding=0).dot(out, x)
