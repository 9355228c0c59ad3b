"""The forcing, and the wind as its curl and as its stress: from formulas, or from files."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.case.tables import WindTable
from qgfem.case.values import YEAR
from qgfem.data.windows import Gridded
from qgfem.errors import InputError
from qgfem.forms.discretizations import Discretization
from qgfem.parallel.collective import on_root

from ..parameters import Parameters
from .gridded import Interpolation
from .inputs import Inputs

# The times at which a formula gives the velocity scale. The irrational ones miss the zeros of any cycle.
_FIRST_YEAR = YEAR * np.append([0, 0.25, 0.5, 0.75, 1], np.arange(1, 90) * 0.6180339887 % 1)
_CALM = 1e-20  # Pa/m: a smaller curl is rounding, or the tail of a wind that comes later


class Wind:
    """Each field is times a `factor`, and in the `element` if the wind is not tied to the unknowns."""

    inputs: Inputs

    def curl(self, factor: float, element: Any) -> Vector:
        raise NotImplementedError

    def stress(self, factor: float, element: Any) -> list[Vector]:
        raise NotImplementedError

    def largest_curl(self, element: Any) -> float:
        """It gives the scales, so it must not depend on the run's end. A formula's is of its first year."""
        prescribed, curl = self.inputs.prescribed, self.curl(1.0, element)
        moments = prescribed.at_times(_FIRST_YEAR if curl.function in prescribed.algebra.variables else [0.0])
        sizes = [np.abs(curl.array[np.isfinite(curl.array)]).max(initial=0) for _ in moments]
        prescribed.forget(curl)
        return largest if (largest := self.inputs.domain.largest(np.array(sizes))) > _CALM else 0.0


class FormulaWind(Wind):
    def __init__(self, inputs: Inputs, formulas: Sequence[str], keys: Sequence[str]) -> None:
        self.inputs, self.prescribed, self.key = inputs, inputs.prescribed, keys[0].removesuffix(".tau_x")
        self.tau = [inputs.expression(text, key) for text, key in zip(formulas, keys, strict=True)]
        self.prescribed.formulas += self.tau

    def curl(self, factor: float, element: Any) -> Vector:
        # A stress that is a plain number has no mesh to be differentiated on.
        slopes = [
            tau.dx(axis) if ufl.domain.extract_domains(tau) else 0 for axis, tau in enumerate(self.tau[::-1])
        ]
        return self.prescribed.field(factor * (slopes[0] - slopes[1]), element, self.key)

    def stress(self, factor: float, element: Any) -> list[Vector]:
        return [self.prescribed.field(factor * t, element, self.key) for t in self.tau]


class GriddedWind(Wind):
    """At the unknowns. Of a wind that changes, only the records before and after the present are held."""

    def __init__(self, inputs: Inputs, table: WindTable) -> None:
        from qgfem.data.timeline import between
        from qgfem.data.wind import WindFiles

        self.inputs, comm = inputs, inputs.domain.comm
        self._interpolation = interpolation = Interpolation(inputs.domain, inputs.collector.layout)
        self._files = files = on_root(
            comm, lambda: WindFiles(table, interpolation.places, inputs.case.time.end)
        )
        times, period, notes, largest = comm.bcast(
            files and (files.times, files.period, files.notes, files.largest_curl)
        )
        inputs.notes += notes
        if files and files.warning:
            logging.getLogger("qgfem").warning(files.warning)
        if inputs.case.domain.periodic:
            first = on_root(comm, lambda: files.mean if times is None else files.record(0))
            on_root(comm, lambda: inputs.refuse_gridded_jump(first, interpolation.places, "wind.file", 1))
        self._largest_of_records = None if times is None else largest
        if times is None:
            mean = [Vector(inputs.collector.layout) for _ in range(3)]
            for vector, values in zip(mean, interpolation(lambda: files.mean), strict=True):
                vector.array[:] = values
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
                record = self._interpolation(partial(self._read, k))
                for new, values in zip(self._slots[slot], record, strict=True):
                    new.array[:] = values
            self._held[slot] = k

    def _read(self, k: int) -> list[Gridded]:
        return self._files.record(k)

    def largest_curl(self, element: Any) -> float:
        return super().largest_curl(element) if self._largest_of_records is None else self._largest_of_records

    def _field(self, k: int, factor: float) -> Vector:
        return self.inputs.prescribed.field(factor * self._values[k], self.inputs.element, "wind.file")

    def curl(self, factor: float, element: Any) -> Vector:
        return self._field(0, factor)

    def stress(self, factor: float, element: Any) -> list[Vector]:
        return [self._field(k, factor) for k in (1, 2)]


def wind_of(inputs: Inputs) -> Wind | None:
    """None for a case that gives F itself."""
    table, tau = inputs.case.wind, inputs.case.forcing.tau
    if table is None:
        return FormulaWind(inputs, tau, ["forcing.tau"] * 2) if tau else None
    if table.file:
        return GriddedWind(inputs, table)
    return FormulaWind(inputs, [table.tau_x or "0", table.tau_y or "0"], ["wind.tau_x", "wind.tau_y"])


def forcing_of(
    inputs: Inputs,
    space: Discretization,
    parameters: Parameters,
    wind: Wind | None,
    factor: float,
    islands: bool,
) -> tuple[list[Expr], Expr | None, float]:
    """Each layer's F, the stress if there are `islands`, and the largest |F|. `factor` turns curl τ into F.

    A parameter is the case's field at the nodes and at t = 0, and its change from that is added.
    """
    points, formulas, collector = space.point_element, inputs.case.forcing.F, inputs.collector
    if inputs.case.ocean:
        fields = [inputs.field("0", "wind", points)] * len(formulas)
    else:
        given = [inputs.expression(text, "forcing.F") for text in formulas]
        fields = [inputs.prescribed.field(f, points, "forcing.F") for f in given]
        inputs.prescribed.formulas += given
    if wind:
        fields[0] = wind.curl(factor, points)
    F = [x.function for x in fields]
    # Cell values need the stress on their faces.
    stress = wind.stress(factor, points if space.degree else space.wall_element) if wind and islands else []
    tau = ufl.as_vector([x.function for x in stress]) if stress else None

    def change(key: str, vectors: list[Vector], scale: float = 1.0) -> list[Expr]:
        firsts, values = [Vector(collector.layout) for _ in vectors], collector.whole(vectors)
        for first, vector in zip(firsts, vectors, strict=True):
            first.array[:] = vector.array
            inputs.prescribed.forget(vector)
        symbols = parameters.fields(key, values, (len(vectors),))
        return [scale * (symbol - first.publish()) for symbol, first in zip(symbols, firsts, strict=True)]

    if "forcing.F" in parameters.values:
        if islands:
            raise InputError(
                "parameters['forcing.F']: islands and channels need the stress; give 'forcing.tau' instead"
            )
        nodal = [inputs.field(text, "forcing.F") for text in formulas]
        nodal[0] = wind.curl(factor, space.element) if wind else nodal[0]
        F = [f + more for f, more in zip(F, change("forcing.F", nodal), strict=True)]
    if "forcing.tau" in parameters.values:
        stress = (wind or FormulaWind(inputs, ["0", "0"], ["forcing.tau"] * 2)).stress(1.0, space.element)
        more, v = (
            ufl.as_vector(change("forcing.tau", stress, factor)),
            ufl.TestFunction(collector.layout.space),
        )
        F[0] += inputs.prescribed.algebra.project(space.curl(more, v), space.dx)
        tau = (more if tau is None else tau + more) if islands else None
    # A uniform stress drives a channel, as a curl of this size drives a gyre.
    along = [np.pi * inputs.peak(x) / inputs.domain.sides[1] for x in stress if inputs.case.domain.periodic]
    return F, tau, max(*map(inputs.peak, fields), *along, 0.0)
