"""Given functions of place and time, held as fields so that no formula enters a form."""

from collections.abc import Iterable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from qgfem.algebra import Algebra, NodalReduction, Operation, Vector, chain, reduction, terminals
from qgfem.errors import InputError


class Prescribed:
    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.clock = algebra.variable()
        self.t, self._now = ufl.variable(self.clock), self.clock.value
        self._time = 0.0
        self._updates: dict[object, Operation] = {}
        self.formulas: list[Expr] = []  # of the forcing, whose changes a step must follow
        self.longest_step = np.inf  # past which a step would skip given values

    def changes(self, expression: Expr) -> bool:
        return any(t in self.algebra.variables for t in terminals(expand_derivatives(ufl.as_ufl(expression))))

    def field(self, expression: Expr, element: Any, key: str) -> Vector:
        """The expression at the element's nodes. `set_time` keeps it current."""
        changes = self.changes(expression)
        vector = self.algebra.field(element) if changes else Vector(self.algebra.layout(element))
        update = self.algebra.assign({vector: expression})
        update()
        if not self.algebra.comm.allreduce(np.isfinite(vector.array).all(), MPI.LAND):
            raise InputError(f"{key}: it or a derivative is not finite on the basin; give a smooth formula")
        if changes:
            self._updates[vector] = update
        vector.publish()
        return vector

    def values(self, expression: Expr, element: Any) -> Vector:
        """The expression at the element's nodes, now."""
        vector = Vector(self.algebra.layout(element))
        self.algebra.assign({vector: expression})()
        return vector

    def maximum(self, expression: Expr, element: Any) -> Expr:
        """The expression's largest value at the element's nodes, as a function of time."""
        largest, algebra = self.algebra.variable(), self.algebra
        out = algebra.variables.array(largest)
        shares = algebra.reduce(algebra.layout(element), [NodalReduction(expression, out, largest=True)])
        self.follow(chain(shares, reduction(algebra.comm, out, MPI.MAX)))
        return largest

    def follow(self, update: Operation, longest_step: float = np.inf) -> None:
        """Call it now, and whenever the time is set."""
        update()
        self._updates[update], self.longest_step = update, min(self.longest_step, longest_step)

    def forget(self, field: Vector) -> None:
        self._updates.pop(field, None)

    def set_time(self, time: float) -> None:
        if time != self._time:
            self._time = self._now[...] = time
            self.refresh()

    def refresh(self) -> None:
        """For when something else has changed that the fields follow from."""
        for update in self._updates.values():
            update()

    def at_times(self, times: Iterable[float]) -> Iterator[float]:
        """Set each, and then the present one again."""
        present = self._time
        for time in times:
            self.set_time(time)
            yield time
        self.set_time(present)
