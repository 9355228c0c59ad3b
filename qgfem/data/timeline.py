"""A field of a file through time: its records, and their mean."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from qgfem.errors import InputError

from .attributes import cell_methods, remarks
from .axes import window_of
from .dates import TimeAxis, split_units
from .variables import Variable, attribute, listed, text, values
from .windows import Places

MONTHS = "jan(uary)? feb(ruary)? mar(ch)? apr(il)? may june? july? "
MONTHS += "aug(ust)? sep(tember)? oct(ober)? nov(ember)? dec(ember)?"
_TIME = r"t|.*time.*|months?|season|year|date|step"
_MERGED = "expver"  # ERA5 has each time under one version or the other


class Timeline:
    """`variables` is one variable, or one for each month."""

    def __init__(
        self, variables: Sequence[Variable], places: Places, missing: float | None, reach: float = 0
    ):
        self.variables, self.missing, first = variables, missing, variables[0]
        self.name = first.name if len(variables) == 1 else f"{first.name} to {variables[-1].name}"
        self.window = window_of(first, places, reach)
        sizes = dict(zip(first.dimensions, first.shape, strict=True))
        others = {name: size for name, size in sizes.items() if name not in self.window.dimensions}
        for name, size in others.items():
            if size == 0 or (size > 1 and name != _MERGED and not self._is_time(name)):
                raise InputError(f"{first.name} has {size} values along {name}; give a file with one of them")
        self._times = {name: size for name, size in others.items() if size > 1 and name != _MERGED}
        self._versions = others.get(_MERGED, 1)
        self.count = len(variables) * int(np.prod(list(self._times.values())))
        axis = self._axis(*self._times) if len(self._times) == len(variables) == 1 else None
        names = {"time", *self._times}
        self.methods = {method for axes, method, _ in cell_methods(first) if names & {*axes}}  # in time
        self.time = TimeAxis(axis, self.count, is_instant=self.methods == {"point"})
        self.divisors = np.ones(self.count)  # of each record

    def _axis(self, dimension: str) -> Variable | None:
        """The coordinate along a dimension that best gives the time at which a record holds."""
        file, named = self.variables[0].group().variables, text(self.variables[0], "coordinates").split()
        found = [file[x] for x in (dimension, *named) if x in file and file[x].dimensions == (dimension,)]
        return max(
            found, key=lambda x: (bool(split_units(x)[1]), text(x, "standard_name") == "time"), default=None
        )

    def _is_time(self, dimension: str) -> bool:
        axis = self._axis(dimension)
        return bool(
            split_units(axis)[1] or attribute(axis, "axis") == "t" or re.fullmatch(_TIME, dimension.lower())
        )

    def describe(self, k: int) -> str:
        """A record, as a message names it."""
        if len(self.variables) == self.count:
            return self.variables[k].name
        date = self.time.date(k)
        return f"record {k + 1:,} of {self.name}" + f" ({date})" * bool(date)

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

        return self.window.take(read) / self.divisors[k]

    def mean(self) -> tuple[np.ndarray, list[str]]:
        """Of the values that are not masked, read one record after another; and sentences on it."""
        total, time = np.zeros((2, *map(len, self.window.axes)))
        lengths, empty = self.time.lengths, []
        for k, weight in enumerate(np.ones(self.count) if lengths is None else lengths):
            known = ~np.isnan(record := self.read(k))
            np.add(total, weight * record, out=total, where=known)
            time += weight * known
            empty += [k] * (not known.any())
        weights = "with equal weights" if lengths is None else "weighted by the lengths of their time bounds"
        along = f" along {listed(self._times)}" if self._times else ""
        notes = [f"It is the mean of {self.count:,} records{along}{self.period()}, {weights}."]
        if empty:
            notes.append(
                f"Empty records are left out: {len(empty):,}, starting with {self.describe(empty[0])}."
            )
        mean = np.divide(total, time, out=np.full_like(total, np.nan), where=time > 0)
        return mean, notes * (self.count > 1)

    def period(self) -> str:
        """A clause with the dates of the first and last records, if they have any."""
        time = self.time
        first, last = (time.date(int(k)) for k in (time.times.argmin(), time.times.argmax()))
        calendar = f" in the {time.calendar} calendar" * (time.calendar != "standard")
        return (
            " of a climatology" if time.is_climatology else f" from {first} to {last}{calendar}" * bool(first)
        )

    def notes(self) -> list[str]:
        """Sentences on the grid, and on what the file says that was not used."""
        axis = [] if self.time.axis is None else [self.time.axis]
        used = [f"{x.name}:{self.time.bounds_attribute}" for x in axis if self.time.intervals is not None]
        merged = [f"Its versions along {_MERGED} are merged."] * (self._versions > 1)
        return [
            self.window.note,
            *merged,
            *remarks(self.variables[0], [*self.window.coordinates, *axis], used),
        ]


def between(times: np.ndarray, period: float | None, time: float) -> tuple[int, int, float]:
    """The records before and after a time, and the share of the second."""
    time, last = time % period if period else min(time, times[-1]), len(times) - 1
    k = int(np.searchsorted(times, time, side="right")) - 1
    if period and k in (-1, last):
        return last, 0, (time - times[last]) % period / (times[0] + period - times[last])
    k = min(k, last - 1)
    return k, k + 1, (time - times[k]) / (times[k + 1] - times[k])
