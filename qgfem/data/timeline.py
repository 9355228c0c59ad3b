"""A field of a file through time: its records, their weights in a mean, and when each holds."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import cftime
import numpy as np

from qgfem.case.values import DAY
from qgfem.errors import InputError

from .axes import window_of
from .variables import Variable, attribute, factor, values
from .windows import Places

YEAR = 365 * DAY
MONTHS = "jan(uary)? feb(ruary)? mar(ch)? apr(il)? may june? july? "
MONTHS += "aug(ust)? sep(tember)? oct(ober)? nov(ember)? dec(ember)?"
_MONTH_DAYS = np.array([31.0, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_TIME = r"t|.*time.*|months?|season|year|date|step"
_MERGED = "expver"  # ERA5 has each time under one version or the other


class Timeline:
    """`variables` is one variable, or one for each month."""

    def __init__(
        self, variables: Sequence[Variable], places: Places, missing: float | None, reach: float = 0
    ):
        self.variables, self.missing, first = variables, missing, variables[0]
        self.name = first.name if len(variables) == 1 else f"{first.name} to {variables[-1].name}"
        self.window, self._file = window_of(first, places, reach), first.group().variables
        sizes = dict(zip(first.dimensions, first.shape, strict=True))
        others = {name: size for name, size in sizes.items() if name not in self.window.dimensions}
        for name, size in others.items():
            if size == 0 or (size > 1 and name != _MERGED and not self._is_time(name)):
                raise InputError(f"{first.name} has {size} values along {name}; give a file with one of them")
        self._times = {name: size for name, size in others.items() if size > 1 and name != _MERGED}
        self._versions = others.get(_MERGED, 1)
        self.count = len(variables) * int(np.prod(list(self._times.values())))
        self._axis = self._file.get(*self._times) if len(self._times) == len(variables) == 1 else None

    def _is_time(self, name: str) -> bool:
        axis = self._file.get(name)
        marked = axis is not None and (
            " since " in attribute(axis, "units") or attribute(axis, "axis") == "t"
        )
        return marked or bool(re.fullmatch(_TIME, name.lower()))

    def read(self, k: int) -> np.ndarray:
        """On the window's grid."""
        which, *moment = np.unravel_index(k, (len(self.variables), *self._times.values()))
        variable, chosen = self.variables[int(which)], dict(zip(self._times, moment, strict=True))

        def read(spans: Mapping[str, slice]) -> np.ndarray:
            merged = None
            for version in range(self._versions):
                index = {**chosen, **spans, _MERGED: version}
                block = values(
                    variable, tuple(index.get(name, 0) for name in variable.dimensions), self.missing
                )
                merged = block if merged is None else np.where(np.isnan(merged), block, merged)
            stored = [name for name in variable.dimensions if name in spans]
            return np.asarray(merged).transpose([stored.index(name) for name in spans])

        return self.window.take(read)

    def mean(self) -> np.ndarray:
        """Of the values that are not masked, read one record after another."""
        total, time = np.zeros((2, *map(len, self.window.axes)))
        for k, weight in enumerate(np.ones(self.count) if self.lengths is None else self.lengths):
            known = ~np.isnan(record := self.read(k))
            np.add(total, weight * record, out=total, where=known)
            time += weight * known
        return np.divide(total, time, out=np.full_like(total, np.nan), where=time > 0)

    @cached_property
    def lengths(self) -> np.ndarray | None:
        """Of each record's interval, where the file bounds them."""
        bounds = self._file.get(getattr(self._axis, "bounds", None))
        if bounds is None or bounds.shape != (self.count, 2):
            return None
        lengths = np.abs(np.diff(values(bounds))[:, 0])
        return lengths if (lengths > 0).all() else None

    @cached_property
    def _unit(self) -> float | None:
        """The seconds in a unit of the time axis."""
        unit = attribute(self._axis, "units").partition(" since ")[0] if self._axis is not None else ""
        return {"month": YEAR / 12, "year": YEAR}.get(unit.removesuffix("s")) or factor(unit, "s")

    def series(self) -> np.ndarray:
        """Each record's seconds after the earliest."""
        if not self._unit or not np.isfinite(seconds := self._unit * values(self._axis)).all():
            raise InputError(
                f'{self.name} has no axis of times with a unit; set wind.time = "mean" or "cyclic"'
            )
        return seconds - seconds.min()

    def cycle(self) -> tuple[np.ndarray, float]:
        """Each record's seconds into the cycle, and its length. A year starts on 1 January."""
        units = attribute(self._axis, "units") if self._axis is not None else ""
        numbers = (
            values(self._axis) if self._axis is not None and self._axis.dtype is not str else np.zeros(0)
        )
        if self._unit and (length := getattr(self._axis, "cycle_length", None)):  # as ROMS has it
            return self._unit * (numbers % length), self._unit * float(length)
        if " since " in units and not units.startswith(("month", "year")):
            years = _years(numbers, units, attribute(self._axis, "calendar") or "standard")
            if np.ptp(years) * self.count / (self.count - 1) > 0.7:
                period = max(1, round(np.ptp(years) * self.count / (self.count - 1)))
                return YEAR * ((years - np.floor(years.min())) % period), YEAR * period
        elif self.count == 12 and self._unit in (None, YEAR / 12):
            months = numbers - 1 if sorted(numbers) == [*range(1, 13)] else np.arange(12)
            if start := re.search(r"since *-?\d+-(\d+)", units):
                months = numbers + int(start[1]) - 1
            return DAY * (np.cumsum(_MONTH_DAYS) - _MONTH_DAYS / 2)[np.floor(months).astype(int) % 12], YEAR
        if not self._unit:
            raise InputError(
                f'{self.name} has neither twelve months nor times with a unit; set wind.time = "mean"'
            )
        seconds = self.series() + (0 if " since " in units else self._unit * numbers.min())
        period = np.ptp(seconds) * self.count / (self.count - 1)
        period = YEAR if abs(period / YEAR - 1) < 0.005 else period  # months are not all equal
        return seconds % period, period


def _years(numbers: np.ndarray, units: str, kind: str) -> np.ndarray:
    """Each time as its year and the share of that year which has passed."""
    zero = bool(re.search(r"since *0+-", units))  # the usual year of a climatology, which few calendars have
    kind = "proleptic_gregorian" if zero and kind in ("standard", "gregorian") else kind
    try:
        dates = cftime.num2date(
            numbers, re.sub(r"(?<=\d)t(?=\d)", " ", units), kind, has_year_zero=zero or None
        )
    except (ValueError, OverflowError) as error:
        raise InputError(f'its times cannot be read ({error}); set wind.time = "mean"') from None
    starts = [date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0) for date in dates]
    return np.array(
        [
            a.year + (date - a) / (a.replace(year=a.year + 1) - a)
            for date, a in zip(dates, starts, strict=True)
        ]
    )


def between(times: np.ndarray, period: float | None, time: float) -> tuple[int, int, float]:
    """The records before and after a time, and the share of the second."""
    time, last = time % period if period else min(time, times[-1]), len(times) - 1
    k = int(np.searchsorted(times, time, side="right")) - 1
    if period and k in (-1, last):
        return last, 0, (time - times[last]) % period / (times[0] + period - times[last])
    k = min(k, last - 1)
    return k, k + 1, (time - times[k]) / (times[k + 1] - times[k])
