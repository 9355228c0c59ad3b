"""A case's formulas and gridded files, checked on the basin and turned into fields."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.case import Case, GriddedFile
from qgfem.case.changes import data_digests
from qgfem.case.formulas.formula import parse
from qgfem.data.windows import Gridded, Places, sum_at
from qgfem.errors import InputError
from qgfem.meshes._projection import to_lonlat
from qgfem.parallel.collective import on_root

from ..collector import Collector
from .domain import Domain
from .gridded import Interpolation
from .prescribed import Prescribed

# Fractions of the run at which a formula is checked. The irrational ones miss the zeros of a cycle.
_MOMENTS = (0, 0.1415926, 0.5, 0.6180339, 1)
_SEAM = 1e-3  # of its largest size: by how much a field may differ between the two ends of a periodic axis
_SEAM_LINES = 129  # across a seam, along which a gridded field is checked


class Inputs:
    def __init__(self, case: Case, domain: Domain, prescribed: Prescribed, collector: Collector) -> None:
        self.case, self.domain, self.prescribed, self.collector = case, domain, prescribed, collector
        self.element = collector.layout.space.ufl_element()
        self.times = [moment * case.time.end for moment in _MOMENTS]
        self.notes: list[str] = []  # sentences on how the data files were read, the same on all ranks

    @cached_property
    def digests(self) -> dict[str, list[str]]:
        """Of the data files, as they were when this was first asked for. Collective."""
        return on_root(self.domain.comm, lambda: data_digests(self.case), share=True)

    def expression(self, text: str, key: str, may_jump: bool = False) -> Expr:
        """The formula in UFL, if it is finite on the basin and periodic with it."""
        largest = self.largest(text, key, self.domain.samples)
        if not may_jump:
            self._refuse_jump(text, key, largest)
        x, y = ufl.SpatialCoordinate(self.domain.mesh)
        variables = self._variables(x, y, self.prescribed.t)
        return parse(text, variables).to_ufl(**variables)

    def _refuse_jump(self, text: str, key: str, largest: float) -> None:
        formula, bounds = parse(text, ("x", "y", "t", "lon", "lat")), np.reshape(self.domain.bounds, (2, 2))
        for axis in range(len(self.case.domain.periodic or "")):
            places = np.meshgrid(
                bounds[axis], np.linspace(bounds[1 - axis, 0], bounds[1 - axis, 1], 997), indexing="ij"
            )
            for t in self.times:
                variables = self._variables(places[axis], places[1 - axis], t)
                first, last = np.broadcast_to(formula.evaluate(**variables), places[0].shape)
                if (jump := np.abs(last - first).max()) > _SEAM * largest:
                    raise _not_periodic(key, axis, jump)

    def refuse_gridded_jump(self, parts: Sequence[Gridded], places: Places, key: str, first: int = 0) -> None:
        """From the field `first` on. Each may change across a seam about as much as between other nodes."""
        domain, degree = self.case.domain, max(self.case.space.row.degree, 1)
        for axis in range(len(domain.periodic or "")):
            counts = [degree * ((domain.nx, domain.ny)[k] or 0) if k == axis else _SEAM_LINES for k in (0, 1)]
            x, y = np.meshgrid(
                *(np.linspace(a.min(), a.max(), n) for a, n in zip(places[:2], counts, strict=True))
            )
            fields = sum_at(parts, Places.of(x.ravel(), y.ravel(), self.domain.origin))[first:]
            for field in fields.reshape(-1, *x.shape):
                jump = np.abs(field.take(0, 1 - axis) - field.take(-1, 1 - axis)).max()
                if jump > 2 * np.abs(np.diff(field, axis=1 - axis)).max() + _SEAM * np.abs(field).max():
                    raise _not_periodic(key, axis, jump)

    def largest(self, text: str, key: str, points: np.ndarray) -> float:
        """Of the formula's size at the points, during the run."""
        formula = parse(text, ("x", "y", "t", "lon", "lat"))
        if (formula.uses("lon") or formula.uses("lat")) and not self.domain.origin:
            raise InputError(
                f"{key}: it uses lon or lat, but the basin has no place on the globe; give domain.origin"
            )
        largest, fault = 0.0, None
        for t in self.times if formula.uses("t") else self.times[:1]:
            values = np.broadcast_to(
                formula.evaluate(**self._variables(points[0], points[1], t)), points[0].shape
            )
            if len(bad := np.flatnonzero(~np.isfinite(values))):
                fault = "x = {:g}, y = {:g}".format(*points[:, bad[0]]) + f", t = {t:g}" * formula.uses("t")
                break
            largest = max(largest, np.abs(values).max(initial=0))
        if fault := next(filter(None, self.domain.comm.allgather(fault)), None):
            raise InputError(
                f"{key}: the formula is not finite at {fault}; give one that is finite on the whole basin"
            )
        return self.domain.largest(np.array(largest))

    def field(self, text: str, key: str, element: Any = None) -> Vector:
        """By default at the unknowns."""
        return self.prescribed.field(self.expression(text, key), element or self.element, key)

    def topography(self, source: str | GriddedFile, key: str, total_depth: float | None) -> Vector:
        if isinstance(source, str):
            return self.field(source, key)
        from qgfem.data.bottom import read_bottom

        comm, interpolation = self.domain.comm, Interpolation(self.domain, self.collector.layout)
        found = on_root(comm, lambda: read_bottom(source, interpolation.places, key, total_depth))
        on_root(comm, lambda: self.refuse_gridded_jump(found[:1], interpolation.places, key))
        self.notes += comm.bcast(found and found[1])
        vector = Vector(self.collector.layout)
        vector.array[:] = interpolation(lambda: found[:1])[0]
        vector.publish()
        return vector

    def peak(self, vector: Vector) -> float:
        """The largest size of a field, during the run."""
        sizes = [np.abs(vector.array).max(initial=0) for _ in self.prescribed.at_times(self.times)]
        return self.domain.largest(np.array(sizes))

    def at_nodes(self, text: str, key: str) -> np.ndarray:
        """A formula in x and y, whole on every rank, and shaped as one layer in fields.nc."""
        x, y = self.collector.whole(self.collector.layout.coordinates)
        variables = self._variables(x, y, 0)
        try:
            formula = parse(text, ("x", "y", *(("lon", "lat") if self.domain.origin else ())))
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        values = np.broadcast_to(formula.evaluate(**variables), x.shape)
        if "." in key:  # the case's forcing or topography
            self._refuse_jump(text, key, np.abs(values).max())
        return values

    def _variables(self, x: Any, y: Any, t: Any) -> dict[str, Any]:
        lon, lat = to_lonlat(x, y, self.domain.origin) if self.domain.origin else (0.0, 0.0)
        return {"x": x, "y": y, "t": t, "lon": lon, "lat": lat}


def _not_periodic(key: str, axis: int, jump: float) -> InputError:
    return InputError(
        f"{key}: it differs by {jump:.3g} between the two ends of the periodic {'xy'[axis]} axis; "
        "give one that is periodic too"
    )
