"""The wind, as its curl and as its stress: from formulas, or from files."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.case.tables import WindTable
from qgfem.parallel.collective import on_root

from .inputs import Inputs


class FormulaWind:
    def __init__(self, inputs: Inputs, formulas: Sequence[str], keys: Sequence[str]) -> None:
        self.prescribed, self.key = inputs.prescribed, keys[0].removesuffix(".tau_x")
        self.tau = [inputs.expression(text, key) for text, key in zip(formulas, keys, strict=True)]

    def curl(self, factor: float, element: Any) -> Vector:
        # A stress that is a plain number has no mesh to be differentiated on.
        slopes = [
            tau.dx(axis) if ufl.domain.extract_domains(tau) else 0 for axis, tau in enumerate(self.tau[::-1])
        ]
        return self.prescribed.field(factor * (slopes[0] - slopes[1]), element, self.key)

    def stress(self, factor: float, element: Any) -> Expr:
        return ufl.as_vector(
            [self.prescribed.field(factor * t, element, self.key).function for t in self.tau]
        )


class GriddedWind:
    """At the unknowns. Of a wind that changes, only the records before and after the present are held."""

    def __init__(self, inputs: Inputs, table: WindTable) -> None:
        from qgfem.data.timeline import between
        from qgfem.data.wind import WindFiles

        self.inputs, comm, places = inputs, inputs.domain.comm, inputs.places()
        self._files = files = on_root(comm, lambda: WindFiles(table, places, inputs.case.time.end))
        times, period = comm.bcast((files.times, files.period) if files else None)
        if files:
            inputs.notes["wind"] = files.note
            if files.warning:
                logging.getLogger("qgfem").warning(files.warning)
        if times is None:
            mean = [Vector(inputs.collector.layout) for _ in range(3)]
            inputs.collector.scatter(files.mean if files else None, mean)
            self._values = [x.publish() for x in mean]
            return
        algebra, prescribed = inputs.prescribed.algebra, inputs.prescribed
        self._slots = [[algebra.field(inputs.element) for _ in range(3)] for _ in range(2)]
        self._held: list[int | None] = [None, None]
        self._share, self._between = algebra.variable(), partial(between, times, period)
        pairs = zip(*self._slots, strict=True)
        self._values = [(1 - self._share) * a.function + self._share * b.function for a, b in pairs]
        prescribed.follow(self._update, longest_step=float(np.median(np.diff(times))))

    def _update(self) -> None:
        *wanted, self._share.value[...] = self._between(float(self.inputs.prescribed.clock.value))
        for slot, k in enumerate(wanted):
            if k == self._held[slot]:
                continue
            if k == self._held[1]:
                for new, old in zip(*self._slots, strict=True):
                    new.array[:] = old.array
            else:
                record = on_root(self.inputs.domain.comm, partial(self._read, k))
                self.inputs.collector.scatter(record, self._slots[slot])
            self._held[slot] = k

    def _read(self, k: int) -> np.ndarray:
        return self._files.record(k)

    def _field(self, k: int, factor: float) -> Vector:
        return self.inputs.prescribed.field(factor * self._values[k], self.inputs.element, "wind.file")

    def curl(self, factor: float, element: Any) -> Vector:
        return self._field(0, factor)

    def stress(self, factor: float, element: Any) -> Expr:
        return ufl.as_vector([self._field(k, factor).function for k in (1, 2)])


type Wind = FormulaWind | GriddedWind


def wind_of(inputs: Inputs) -> Wind:
    """Of a case in SI units."""
    table = inputs.case.wind
    assert table
    if table.file:
        return GriddedWind(inputs, table)
    return FormulaWind(inputs, [table.tau_x or "0", table.tau_y or "0"], ["wind.tau_x", "wind.tau_y"])
