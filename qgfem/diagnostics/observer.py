"""What a run gathers beside its state: statistics, their means, values at points, and budgets."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qgfem.algebra import Vector
from qgfem.forms import Statistic
from qgfem.forms.statistics import EDDIES, FIELDS
from qgfem.output.quantities import Quantity
from qgfem.stepping.clock import Schedule

from .budgets import Budgets
from .eddies import Eddies
from .points import Points
from .statistics import Statistics

if TYPE_CHECKING:
    from qgfem.simulation.integrator import Integrator

_STRIDES = {"coupled": 16, "segregated": 64}  # the most steps between samples


class Observer:
    """It never changes the state. Every method is collective."""

    def __init__(self, integrator: "Integrator") -> None:
        self.integrator, ocean, case, own = (
            integrator,
            integrator.ocean,
            integrator.case,
            integrator.additions.statistics,
        )
        built_in = {name: FIELDS[name] for name in ("u", "v", *case.output.extra)}
        self.statistics = statistics = Statistics(ocean, built_in, own)
        asked = {name: FIELDS[name] for name in case.output.extra} | dict(own)
        self.stored = _quantities({name: x for name, x in asked.items() if name in statistics.fields})
        self.counted = _quantities({name: own[name] for name in statistics.numbers})
        self._update = statistics.update(*self.stored)
        self._fields = ocean.state | {name: statistics.fields[name] for name in self.stored}
        self.eddies: Eddies | None = Eddies(ocean, statistics, _STRIDES[case.time.scheme])
        self._points = Points(integrator, self._fields) if case.output.points else None
        self._sources = {name: ocean.fields() for name in integrator.additions.sources}
        self._budgets = Budgets(ocean, self._sources)
        self._columns, self._is_due = self._budgets.columns({}), False
        self._alarm: Schedule | None = None
        self._rows: list[dict[str, float]] = []

    def before_step(self, reached: float) -> None:
        integrator = self.integrator
        self._alarm = self._alarm or Schedule(integrator.case.output.diagnostics_every, integrator.time)
        self._is_due = self._alarm.rings(reached) or reached >= integrator.case.time.end
        if self._is_due or not integrator.steps:
            for name, layers in self._sources.items():
                assert integrator.sources
                integrator.collector.scatter(integrator.sources.rates.get(name), layers)
            integrator.ocean.prescribed.set_time(integrator.time)
            self._budgets.begin()

    def after_step(self, dt: float, reached: float, weight: float) -> None:
        """The integrator's clock has not moved yet."""
        integrator = self.integrator
        if self._is_due or not integrator.steps:
            ends = zip(
                (integrator.time, reached),
                self._budgets.end(dt),
                (not integrator.steps, self._is_due),
                strict=True,
            )
            for time, values, wanted in ends:
                self._rows += [
                    {"time": time, **dict(zip(self._columns, values.tolist(), strict=True))}
                ] * wanted
        if weight > 0 and self.eddies:
            self.eddies.add(weight)

    def take_budgets(self) -> list[dict[str, float]]:
        """The rows that are not yet written."""
        rows, self._rows = self._rows, []
        return rows

    def fields(self) -> dict[str, list[Vector]]:
        self.integrator.ocean.prescribed.set_time(self.integrator.time)
        self._update()
        return self._fields

    def numbers(self) -> dict[str, float]:
        if self.counted:
            self.integrator.ocean.prescribed.set_time(self.integrator.time)
            self.statistics.integrate()
        layers = self.statistics.numbers.items()
        return {f"{name}_{k}": x for name, values in layers for k, x in enumerate(values.tolist(), 1)}

    def at_points(self) -> dict[str, float] | None:
        return self._points.row() if self._points and self.fields() else None

    def means(self) -> tuple[dict[str, np.ndarray], dict[str, Quantity]]:
        """The fields for mean.nc, whole on rank 0, and what they are."""
        if not (self.eddies and self.eddies.counts["samples"]):
            return {}, {}
        gather, duration = self.integrator.collector.gather, self.eddies.counts["duration"]
        fields = {name: gather(self.eddies.means[name]) for name in self.stored}
        fields |= {name: gather(sums) / duration for name, sums in self.eddies.sums.items()}
        return fields, self.stored | _quantities(EDDIES)

    def mean_numbers(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in self.eddies.numbers.items()} if self.eddies else {}

    def save(self) -> dict[str, Any] | None:
        return {"counts": dict(self.eddies.counts), "numbers": self.mean_numbers()} if self.eddies else None

    def restore(self, saved: dict[str, Any] | None, first_names: dict[str, str]) -> None:
        """A checkpoint of format 1 has no samples, so its run goes on without."""
        self._columns = self._budgets.columns(first_names)
        if saved is None or self.eddies is None:
            self.eddies = None
            return
        self.eddies.counts |= saved["counts"]
        for name, values in saved["numbers"].items():
            self.eddies.numbers[name][:] = values


def _quantities(statistics: dict[str, Statistic]) -> dict[str, Quantity]:
    return {name: Quantity(x.long_name or name.replace("_", " "), x.units) for name, x in statistics.items()}
