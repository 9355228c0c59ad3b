"""What a run gathers beside its state: statistics, their means, values at points, and budgets."""

from typing import Any

import numpy as np

from qgfem.algebra import Vector
from qgfem.forms import Statistic
from qgfem.forms.statistics import fields_in
from qgfem.model import Model
from qgfem.model.starting import values_of
from qgfem.stepping.clock import Schedule

from .budgets import Budgets
from .eddies import Eddies
from .points import Points
from .statistics import Statistics

# The most steps between samples.
_EDDY_STRIDES = {"coupled": 16, "segregated": 64}
_BUDGET_STRIDES = {"coupled": 4, "segregated": 16}


class Observer:
    """It never changes the state, and reads it at the ocean's own time. Every method is collective.

    `stored` has the statistics that go in fields.nc, and `counted` those that are numbers.
    """

    def __init__(self, model: Model, statistics: Statistics) -> None:
        self._case, self.statistics = model.case, statistics
        ocean, case, own = model.ocean, model.case, model.additions.statistics
        built_in = fields_in(ocean.physics.orientation)
        asked = {name: built_in[name] for name in case.output.extra} | dict(own)
        self.stored = {name: x for name, x in asked.items() if name in statistics.fields}
        self.counted = {name: own[name] for name in statistics.numbers}
        self._update = statistics.update(*self.stored)
        self._fields = ocean.stored | {name: statistics.fields[name] for name in self.stored}
        self.eddies: Eddies | None = Eddies(ocean, statistics, _EDDY_STRIDES[case.time.scheme])
        self._points = Points(model, self._fields) if case.output.points else None
        self._budgets = Budgets(ocean, _BUDGET_STRIDES[case.time.scheme], case.output.diagnostics_every)
        self._schedule: Schedule | None = None
        self._wanted = (False, False)  # a row of the budgets at the start of the step, and at its end
        self._rows: list[dict[str, float]] = []

    def before_step(self, time: float, reached: float, is_first: bool) -> None:
        """Before each try of a step."""
        self._schedule = self._schedule or Schedule(self._case.output.diagnostics_every, time)
        self._wanted = is_first, reached >= min(self._schedule.earliest, self._case.time.end)
        self._budgets.begin(any(self._wanted), is_first)

    def after_step(self, time: float, dt: float, reached: float, weight: float) -> None:
        assert self._schedule
        has_row = any(self._wanted)
        self._budgets.end(dt, has_row, has_row and self._schedule.passes(reached))
        if self._wanted[0]:
            self._rows.append({"time": time} | self._budgets.row(dt, at_start=True))
        if self._wanted[1]:
            self._rows.append({"time": reached} | self._budgets.row(dt, at_start=False))
        if weight > 0 and self.eddies:
            self.eddies.add(weight)

    def take_budgets(self) -> list[dict[str, float]]:
        """The rows that are not yet written."""
        rows, self._rows = self._rows, []
        return rows

    def fields(self) -> dict[str, list[Vector]]:
        self._update()
        return self._fields

    def numbers(self) -> dict[str, float]:
        if self.counted:
            self.statistics.integrate()
        layers = self.statistics.numbers.items()
        return {f"{name}_{k}": x for name, values in layers for k, x in enumerate(values.tolist(), 1)}

    def at_points(self) -> dict[str, float] | None:
        return self._points.row() if self._points and self.fields() else None

    def means(self) -> tuple[dict[str, np.ndarray], dict[str, Statistic]]:
        """This rank's part of the fields for mean.nc, as (layer, point), and what they are."""
        if not (self.eddies and self.eddies.counts["samples"]):
            return {}, {}
        duration = self.eddies.counts["duration"]
        fields = {name: values_of(self.eddies.means[name]) for name in self.stored}
        fields |= {name: values_of(sums) / duration for name, sums in self.eddies.sums.items()}
        return fields, self.stored | self.eddies.kinds

    def mean_numbers(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in self.eddies.numbers.items()} if self.eddies else {}

    def save(self) -> dict[str, Any] | None:
        if not self.eddies:
            return None
        counts = dict(self.eddies.counts)
        return {"counts": counts, "numbers": self.mean_numbers(), "budgets": self._budgets.save()}

    def restore(self, saved: dict[str, Any] | None, first_names: dict[str, str]) -> None:
        """A checkpoint of format 1 has no samples, so its run goes on without."""
        self._budgets.restore((saved or {}).get("budgets"), first_names)
        if saved is None or self.eddies is None:
            self.eddies = None
            return
        self.eddies.counts |= saved["counts"]
        for name, values in saved["numbers"].items():
            self.eddies.numbers[name][:] = values
