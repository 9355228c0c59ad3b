"""A time axis: the interval that each record stands for, and its place in a series or in a cycle."""

import contextlib
import math
import re
import warnings
from typing import Any

import cftime
import numpy as np

from qgfem.case.values import DAY, YEAR
from qgfem.errors import InputError

from .variables import Variable, attribute, factor, text, values

NEW_YEAR = "1 January"  # what t = 0 is in a cycle of seasons
_MONTH_STARTS = DAY * np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_UDUNITS_MONTH = 365.242198781 * DAY / 12
_CALENDARS = {"": "standard", "gregorian": "standard", "utc": "standard", "tai": "standard"}
_CALENDARS |= {days: f"{days}_day" for days in ("360", "365", "366")}
_LONGEST_GAP = 0.3  # years: a record that lacks more of its last year is not a cycle of whole years
_TAKE_MEAN = 'set wind.time = "mean"'


def split_units(variable: Variable | None) -> tuple[str, str]:
    """The unit of time, and the date from which it counts, if there is one."""
    unit, *date = re.split("(?i) (?:since|after|from|ref) ", text(variable, "units"), maxsplit=1)
    return unit, "".join(date)


class TimeAxis:
    """Of `count` records, which may have no `axis`. `times` and `intervals` are in its unit."""

    def __init__(self, axis: Variable | None, count: int, is_instant: bool) -> None:
        self.axis, self.count = axis, count
        unit, self._epoch = split_units(axis)
        seconds = factor(unit, "s") if unit else None
        # Files mean calendar months and years, and not the fixed lengths that UDUNITS gives them.
        self._months = next((n for n in (1, 12) if math.isclose(seconds or 0, n * _UDUNITS_MONTH)), 0)
        self.unit = self._months * YEAR / 12 or seconds or 0.0  # in seconds
        self.calendar = _CALENDARS.get(name := attribute(axis, "calendar"), name)
        is_number = axis is not None and getattr(axis.dtype, "kind", "") in ("f", "i", "u")
        self.times = values(axis) if is_number else np.full(count, np.nan)
        self.is_climatology = bool(text(axis, "climatology"))
        self.bounds_attribute = "climatology" if self.is_climatology else "bounds"
        self.intervals = self._intervals()
        self.placing = "at its time stamp"
        if self.intervals is not None and not is_instant:
            self.times, self.placing = self.intervals.mean(axis=1), "at the middle of its time bounds"
        elif self._months == 1 and not is_instant and (self.times % 1 == 0).all():
            self.times = self.times + 0.5 - self._first_month() % 1
            self.placing = "at the middle of its month"

    @property
    def lengths(self) -> np.ndarray | None:
        return None if self.intervals is None else np.diff(self.intervals)[:, 0]

    def _intervals(self) -> np.ndarray | None:
        """Of each record, if its bounds make sense. Those of a climatology are in their first year."""
        bounds = (
            None
            if self.axis is None
            else self.axis.group().variables.get(text(self.axis, self.bounds_attribute))
        )
        if bounds is None or bounds.shape != (self.count, 2) or (self.is_climatology and not self.unit):
            return None
        ends = np.sort(values(bounds))
        try:
            if split_units(bounds)[1] and split_units(bounds) != split_units(self.axis):
                unit, epoch = split_units(bounds)
                ends = self._numbers(self._dates(ends * (factor(unit, "s") or np.nan), epoch))
            lengths = np.diff(ends)[:, 0]
            # Some programs write a climatology's bounds as ordinary ones.
            self.is_climatology |= np.ptp(ends[:, 0]) * self.unit < YEAR < lengths.min() * self.unit / 1.01
            if self.is_climatology:
                ends[:, 1] = self._first_ends(ends)
                fits = np.diff(ends).sum() < 1.02 * min(np.ptp(ends), YEAR / self.unit)  # without overlap
            else:
                fits = (np.abs(self.times - ends.mean(axis=1)) <= 0.51 * lengths).all()
        except InputError:
            return None
        return ends if fits and (np.diff(ends) > 0).all() else None

    def _first_ends(self, ends: np.ndarray) -> np.ndarray:
        """A climatology's bounds run from the start of an interval in one year to its end in another."""
        if self._months:
            return ends[:, 1] - (np.ceil(np.diff(ends)[:, 0] * self._months / 12) - 1) * 12 / self._months

        def first(start: Any, end: Any) -> Any:
            month = end.replace(day=1)  # since not every year has 29 February
            dates = (month.replace(year=start.year + k) + (end - month) for k in (0, 1))
            return next((date for date in dates if date > start), start)

        return self._numbers([first(*pair) for pair in self._dates(ends * self.unit)])

    def _dates(self, seconds: np.ndarray, epoch: str = "") -> np.ndarray:
        epoch = epoch or self._epoch
        if text(self.axis, "month_lengths") or not np.isfinite(seconds).all():
            raise InputError(f"its times have gaps, or a calendar of their own; {_TAKE_MEAN}")
        zero = bool(re.match("0+-", epoch))  # the usual year of a climatology, which few calendars have
        kind = "proleptic_gregorian" if zero and self.calendar == "standard" else self.calendar
        try:
            with warnings.catch_warnings(action="ignore"):
                return cftime.num2date(seconds, f"seconds since {epoch}", kind, has_year_zero=zero or None)
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(f"its times cannot be read as dates ({error}); {_TAKE_MEAN}") from None

    def _numbers(self, dates: Any) -> np.ndarray:
        start = self._dates(np.zeros(1))[0]
        return np.vectorize(lambda date: (date - start).total_seconds())(dates) / self.unit

    def _first_month(self) -> float:
        """The date that the axis counts from, in months since the year 0."""
        date = re.match(r"(-?\d+)(?:-(\d+))?(?:-(\d+))?", self._epoch)
        year, month, day = map(int, date.groups("1")) if date else (0, 1, 1)
        return 12 * year + month - 1 + (day - 1) / 31

    def date(self, k: int) -> str:
        """Of a record, or "" if it has none."""
        if self._epoch and self._months and np.isfinite(self.times[k]):
            year, month = divmod(int(self._first_month() + self._months * self.times[k]), 12)
            return f"{year:04}-{month + 1:02}"
        with contextlib.suppress(InputError):
            if self._epoch and self.unit:
                return str(self._dates(self.times[[k]] * self.unit)[0])[:16].removesuffix(" 00:00")
        return ""

    def series(self) -> np.ndarray:
        """Each record's seconds after the earliest."""
        if not self.unit or not np.isfinite(self.times).all():
            raise InputError(f'it has no complete axis of times with a unit; {_TAKE_MEAN} or "cyclic"')
        return self.unit * (self.times - self.times.min())

    def cycle(self) -> tuple[np.ndarray, float, str]:
        """Each record's seconds into the cycle, the cycle's length, and what t = 0 is.

        A record that only closes the cycle gets the time of the first.
        """
        if self.unit and (length := text(self.axis, "cycle_length")):  # as ROMS has it
            if not re.fullmatch(r"[1-9]\d*(\.\d*)?|0\.0*[1-9]\d*", length):
                raise InputError(f"its cycle_length, {length}, is not a positive number; {_TAKE_MEAN}")
            seconds = self.series() + self.unit * self.times.min()
            return seconds % (period := self.unit * float(length)), period, "the time 0 of its axis"
        if self._epoch and self.unit:
            years = self._years()
            if self._span(years) > 1 - _LONGEST_GAP:
                return *self._whole_years(years), NEW_YEAR
        elif self.count == 12 and (not self.unit or self._months == 1):
            self.placing = "at the middle of its month, since there are twelve and they have no dates"
            numbers = np.floor(self.times)  # of months, or of dates such as 199007 and 19900715
            said = (x for x in (numbers, numbers % 100, numbers // 100 % 100) if set(x) == {*range(1, 13)})
            return _in_year(next(said, np.arange(1, 13)) - 0.5), YEAR, NEW_YEAR
        if not self.unit:
            raise InputError(f"it has neither twelve months nor times with a unit; {_TAKE_MEAN}")
        seconds = self.series() + (0 if self._epoch else self.unit * self.times.min())
        period = self._span(seconds)
        period = YEAR if abs(period / YEAR - 1) < 0.005 else period  # months are not all equal
        return (
            seconds % (period or 1),
            period,
            "its first record" if self._epoch else "the time 0 of its axis",
        )

    def _span(self, times: np.ndarray) -> float:
        """With the interval that follows the last."""
        return float(np.ptp(times) * self.count / (self.count - 1))

    def _years(self) -> np.ndarray:
        """Each time as its year, plus the share of that year which has passed."""
        if self._months:
            self.series()
            years, months = np.divmod(self._first_month() + self._months * self.times, 12)
            return years + _in_year(months) / YEAR
        dates = self._dates(self.times * self.unit)
        starts = [date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0) for date in dates]
        pairs = zip(dates, starts, strict=True)
        return np.array([a.year + (date - a) / (a.replace(year=a.year + 1) - a) for date, a in pairs])

    def _whole_years(self, years: np.ndarray) -> tuple[np.ndarray, float]:
        if self.is_climatology:
            return YEAR * (years % 1), YEAR
        span, first = self._span(years), years.min()
        # A last record on the first one's date does not count, and a leap year moves that date a little.
        step = span / self.count
        slack = min(step / 4, 3 / 365)
        period = max(1, math.ceil(np.ptp(years) - max(slack, 1.5 / 365)) if step < 0.75 else round(span))
        if period - span > _LONGEST_GAP:
            raise InputError(
                f"its times cover {span:.3g} years, so the seasons would not match when it repeats; "
                'give whole years, or set wind.time = "series"'
            )
        years = np.where(years > first + period - slack, first, years)
        return YEAR * ((years - np.floor(first)) % period), YEAR * period


def _in_year(months: np.ndarray) -> np.ndarray:
    """Seconds since 1 January, from months."""
    return np.interp(months, np.arange(13), _MONTH_STARTS)
