"""The stress on the ocean, from one file or from one for each component."""

import contextlib
import re
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from qgfem.case.tables import WindTable
from qgfem.case.values import DAY
from qgfem.errors import InputError

from .attributes import refuse_statistics
from .timeline import MONTHS, Timeline
from .variables import Variable, attribute, blaming, factor, grids, listed, text, unit_note
from .windows import Gridded, Places, gap_note, sum_at

_KEY = "wind.file"
# Patterns for the CF standard names, and for the names that common data sets use.
_STANDARD = r"surface_(down|up)ward_({0})_stress|(down|up)ward_({0})_stress_at_sea_water_surface"
_NAMES = {
    "east": ("eastward|x", r"(oce)?tau_?x|tauuo?|utau|ustress|sustr|(avg_)?iews|metss|ewss|uflx"),
    "north": ("northward|y", r"(oce)?tau_?y|tauvo?|vtau|vstress|svstr|(avg_)?inss|mntss|nsss|vflx"),
}
# In Pa. The strongest mean stress on Earth is about 0.4, and that of a hurricane about 15.
_STRONGEST_MEAN, _STRONGEST = 2.0, 30.0
_SAMPLES = 120  # records of a wind that changes, from which its largest stress and curl are taken
_TRADES, _WESTERLIES = (10, 25), (38, 55)  # degrees from the equator


class _Component(NamedTuple):
    path: Path
    records: Timeline
    scale: float  # to Pa on the ocean
    direction: np.ndarray | complex  # as east + i north
    along_grid: bool
    notes: list[str]


class WindFiles:
    """`times` are the model's seconds of each record, or None for the mean. They repeat after `period`.

    A wind is a sum of two parts, each with the fields curl τ, τˣ and τʸ in SI units.
    """

    def __init__(self, table: WindTable, places: Places, end: float) -> None:
        with contextlib.ExitStack() as opened:
            self._parts = [
                _component(table, way, table.files[-k], places, opened) for k, way in enumerate(_NAMES)
            ]
            self._survey(table, places, end)
            if self.times is not None:  # the run goes on reading them
                weakref.finalize(self, opened.pop_all().close)

    def _survey(self, table: WindTable, places: Places, end: float) -> None:
        self.table, parts = table, self._parts
        self.times: np.ndarray | None = None
        self.period: float | None = None
        self._gaps = 0.0
        with blaming(_KEY, parts[0].path):
            if parts[0].along_grid != parts[1].along_grid:
                raise InputError(
                    "one component is along the grid's axes and the other is not; "
                    'set wind.components = "grid" or "geographic"'
                )
            timing = self._follow(end) if table.time != "mean" else []
        if self.times is None:
            self.mean = []
            for part in parts:
                with blaming(_KEY, part.path):
                    mean, notes = part.records.mean()
                self.mean.append(self._fields(part, self._checked(part, mean, None)))
                timing += notes
            samples = [sum_at(self.mean, places)]
            timing += ['Set wind.time = "cyclic" or "series" to follow the records.'] * bool(timing)
        else:
            self._check_records(end)
            samples = self._samples(places)
        curl, east, north = np.swapaxes(samples, 0, 1)
        self.largest_curl = float(np.abs(curl).max())
        self.warning = _against_the_winds(east.mean(axis=0), places)
        sign = "on the air, so reversed" if parts[0].scale < 0 else "on the ocean"
        files, names = listed(x.path.name for x in parts), listed(x.records.name for x in parts)
        source = (
            f"The wind is from {files}: {names}, "
            f"the stress {sign}, up to {np.hypot(east, north).max():.3g} Pa."
        )
        rest = [note for part in parts for note in (*part.notes, *part.records.notes())]
        self.notes = list(dict.fromkeys([source, *timing, *gap_note(self._gaps), *rest]))

    def _follow(self, end: float) -> list[str]:
        records = [part.records for part in self._parts]
        if records[0].count == 1 or records[1].count == 1:
            raise InputError('it has only one record, so it cannot change in time; set wind.time = "mean"')
        (times, self.period, start), (others, *_) = (
            x.time.cycle() if self.table.time == "cyclic" else (x.time.series(), None, "its first record")
            for x in records
        )
        if times.shape != others.shape or not np.allclose(times, others, rtol=0, atol=1):
            raise InputError("its two components have different times; give two files of one data set")
        self.times, self._order = np.unique(times, return_index=True)
        if len(self.times) < 2:
            raise InputError('all its times are the same; set wind.time = "mean"')
        time, count = records[0].time, len(self.times)
        held = 0 if time.intervals is None else (time.intervals.max() - time.times.max()) * time.unit
        if not self.period and self.times[-1] + held < end * (1 - 1e-9):
            raise InputError(
                f"its last time is {self.times[-1] / DAY:.6g} days after its first, and the run takes "
                f'{end / DAY:.6g}; give an earlier time.end, a longer record, or wind.time = "cyclic"'
            )
        course = (
            f"They repeat every {self.period / DAY:.6g} days"
            if self.period
            else f"They span {self.times[-1] / DAY:.6g} days"
        )
        notes = [
            f"It follows {count:,} records{records[0].period()}, each placed {time.placing}. "
            f"{course}, and t = 0 is {start}."
        ]
        if count < len(times):
            notes.append(
                f"Records that repeat the time of an earlier one are left out: {len(times) - count:,}."
            )
        steps = np.diff(self.times, append=[self.times[0] + self.period] if self.period else [])
        if steps.max() > 1.5 * np.median(steps):
            notes.append(
                f"It is interpolated across {steps.max() / DAY:.4g} days without a record, "
                f"after {records[0].describe(self._order[steps.argmax()])}."
            )
        return notes

    def _check_records(self, end: float) -> None:
        """Read all that the run will need, so that a bad one does not stop it halfway."""
        assert self.times is not None
        needed = [*self._order[: np.searchsorted(self.times, end, side="right") + 1]]
        for k in needed + [self._order[-1]] * bool(self.period):
            for part in self._parts:
                self._stress(part, k)

    def _samples(self, places: Places) -> list[np.ndarray]:
        """Records from the whole file, however long the run is. Only those that it needs must be good."""
        count, samples = len(self._order), []
        for k in np.unique(np.linspace(0, count - 1, _SAMPLES).round().astype(int)):
            with contextlib.suppress(InputError) if k else contextlib.nullcontext():
                samples.append(sum_at(self.record(k), places))
        return samples

    def record(self, k: int) -> list[Gridded]:
        """The one at `times[k]`."""
        return [self._fields(part, self._stress(part, self._order[k])) for part in self._parts]

    def _stress(self, part: _Component, k: int) -> np.ndarray:
        with blaming(_KEY, part.path):
            values = part.records.read(k)
        return self._checked(part, values, k)

    def _checked(self, part: _Component, values: np.ndarray, k: int | None) -> np.ndarray:
        """In Pa, from the values of a record or of the mean."""
        stress, records = part.scale * values, part.records
        limit = _STRONGEST_MEAN if k is None and not self.table.units else _STRONGEST
        with blaming(_KEY, part.path):
            try:
                self._gaps = max(self._gaps, records.window.gap_share(stress))
                if (peak := np.nanmax(np.abs(stress))) > limit:
                    raise InputError(
                        f"it reaches {peak:.5g} Pa, which no wind does; "
                        "give its fill value in wind.missing, or its true unit in wind.units"
                    )
            except InputError as error:
                raise InputError(f"{records.name if k is None else records.describe(k)}: {error}") from None
        return stress

    def _fields(self, part: _Component, stress: np.ndarray) -> Gridded:
        window, turned = part.records.window, stress * part.direction
        with blaming(_KEY, part.path):
            slopes = window.derivative(turned.imag, 1), window.derivative(turned.real, 0)
            curl = window.filled(slopes[0]) - window.filled(slopes[1])
            return window.gridded(curl, window.filled(turned.real), window.filled(turned.imag))


def _component(
    table: WindTable, way: str, path: Path, places: Places, opened: contextlib.ExitStack
) -> _Component:
    with blaming(_KEY, path):
        variables = _find(opened.enter_context(netCDF4.Dataset(path)), table, way)
        first, records = variables[0], Timeline(variables, places, table.missing)
        scale, notes = _to_pascals(records, table)
        if getattr(table, way) is None:
            refuse_statistics(first, f"wind.{way}", allowed=["sum"] * _is_accumulated(first, table.units))
        standard_name, other = text(first, "standard_name"), _NAMES["north" if way == "east" else "east"][0]
        if re.fullmatch(_STANDARD.format(other), standard_name):
            raise InputError(f"{first.name} is a {standard_name}; give wind.{way} the other component")
        if standard_name and not re.fullmatch(_STANDARD.format(_NAMES[way][0]), standard_name):
            notes.append(
                f"{first.name} has the standard name {standard_name}, and is taken as the wind's stress."
            )
        positive, who = (table.positive, "the case says") if table.positive else _positive(first)
        notes += [f"Its sign is positive {positive}ward, as {who}."] * bool(who)
        direction, along_grid = records.window.x_direction, False
        if not isinstance(direction, float):
            along_grid, who = _is_along_grid(first, table)
            if direction is None and along_grid and (who or len(records.window.dimensions) == 2):
                raise InputError(
                    f"{first.name} seems to be along the grid's axes, but the file does not say which way "
                    "its x axis points; give its dimensions the attribute axis, "
                    'or set wind.components = "geographic" if it is eastward and northward'
                )
            along_grid &= direction is not None
            notes.append(
                "Its components are taken "
                + ("along the grid's axes, and turned" if along_grid else "as eastward and northward")
                + (f", as {who}." if who else ". The file does not say; wind.components overrules this.")
            )
        turn: Any = direction if along_grid else 1.0
        turn = turn * (1j if way == "north" else 1 + 0j)
        return _Component(path, records, -scale if positive == "up" else scale, turn, along_grid, notes)


def _is_along_grid(variable: Variable, table: WindTable) -> tuple[bool, str]:
    """And who says so. Models call their x "zonal" wherever it points, so a long name counts least."""
    if table.components:
        return table.components == "grid", "the case says"
    labels = {
        "standard name": attribute(variable, "standard_name"),
        "name": variable.name.lower(),
        "long name": attribute(variable, "long_name"),
    }
    for kind, label in labels.items():
        if re.search(r"_[xy]_stress|\b([xyij]|xi|eta)[- ](axis|direction|component)", label):
            return True, f"its {kind} says"
        if re.search("(east|north)ward|zonal|meridional", label):
            return False, f"its {kind} says"
    return True, ""


def _find(dataset: netCDF4.Dataset, table: WindTable, way: str) -> list[Variable]:
    fields, alone = grids(dataset), len(table.files) == 1
    fix = f"set wind.{way} to one of the file's ({', '.join(fields) or 'it has none'})"
    if (given := getattr(table, way)) is not None:
        if given not in fields:
            raise InputError(f"there is no gridded variable {given!r}; {fix}")
        return [fields[given]]

    def named(way: str) -> list[Variable]:
        ways, usual = _NAMES[way]
        standard = [
            x for x in fields.values() if re.fullmatch(_STANDARD.format(ways), attribute(x, "standard_name"))
        ]
        by_name = [
            x for name, x in fields.items() if re.fullmatch(f"{usual}|{_STANDARD.format(ways)}", name.lower())
        ]
        # A stress goes before its accumulation over a forecast.
        stresses = ([x for x in group if not _is_accumulated(x)] for group in (standard, by_name))
        return next(filter(None, (*stresses, standard, by_name)), [])

    found, opposite = named(way), named("north" if way == "east" else "east")
    months = [
        x for month in MONTHS.split() for name, x in fields.items() if re.fullmatch(month, name.lower())
    ]
    if len(found) == 1:
        return found
    if not found and (len(months) == 12 or len(fields) == 1):
        if not (alone or opposite):
            return months or list(fields.values())
        raise InputError(
            'it has one component of the stress; give wind.file = ["east.nc", "north.nc"], in that order'
        )
    raise InputError(f"cannot tell which variable is the {way}ward stress; {fix}")


def _is_accumulated(variable: Variable, given: str | None = None) -> bool:
    units = given or text(variable, "units")
    return units not in ("", "Pa") and factor(units, "Pa s") is not None


def _to_pascals(records: Timeline, table: WindTable) -> tuple[float, list[str]]:
    """The factor, and sentences on it. Sums over their own time bounds get their divisors."""
    variable, time = records.variables[0], records.time
    units = table.units or text(variable, "units") or "Pa"
    if not table.accumulation and (scale := factor(units, "Pa")):
        return scale, unit_note(variable, table.units, scale, "Pa")
    if scale := factor(units, "Pa s"):
        notes = unit_note(variable, table.units, scale, "Pa s")
        if period := table.accumulation:
            return scale / period, [
                *notes,
                f"It is accumulated, and divided by {period:g} s, as the case says.",
            ]
        # A mean of sums, or sums that overlap, are not sums over each record's own interval.
        ends = None if time.intervals is None else time.intervals[time.times.argsort()].ravel()
        if records.methods == {"sum"} and time.unit and ends is not None and (np.diff(ends) >= 0).all():
            records.divisors = time.unit * np.asarray(time.lengths)
            return scale, [*notes, "It is accumulated, and divided by the lengths of its time bounds."]
        raise InputError(
            f"{variable.name} is accumulated over a time, in {units!r}; give that as wind.accumulation: "
            '"1 hour" for ERA5\'s hourly data, "1 day" for its monthly means'
        )
    if table.accumulation:
        raise InputError(f"{variable.name} is in {units!r}, so not accumulated; leave wind.accumulation out")
    kind = (
        "a speed and not a stress; give a file of stresses"
        if factor(units, "m/s")
        else "not a unit of stress; give its true unit in wind.units"
    )
    raise InputError(f"{variable.name} is in {units!r}, which is {kind}")


def _positive(variable: Variable) -> tuple[str, str]:
    """ "down" or "up", and who says so, unless it goes without saying."""
    said = re.match(
        "(?:surface_)?(down|up)ward", attribute(variable, "standard_name") or variable.name.lower()
    )
    if (own := attribute(variable, "positive")) in ("down", "up"):
        return own, "its attribute positive says" + ", against its name" * bool(said and said[1] != own)
    if said:
        return said[1], "its name says" * (said[1] == "up")
    from_cam = attribute(variable.group(), "source") == "cam" and variable.name in ("TAUX", "TAUY")
    if from_cam or variable.name.lower() in ("uflx", "vflx"):
        return "up", "is the custom of NCEP's reanalyses and of CAM"
    return "down", f"is usual, since positive = {own!r} is neither up nor down" * bool(own)


def _against_the_winds(east: np.ndarray, places: Places) -> str:
    if places.lonlat is None:
        return ""
    latitude = np.abs(places.lonlat[1])
    bands = [
        sign * east[(a <= latitude) & (latitude <= b)] for (a, b), sign in ((_TRADES, -1), (_WESTERLIES, 1))
    ]
    means = [band.mean() for band in bands if len(band)]
    return (
        "warning: wind.file has easterlies near 45° or westerlies near 15°, the reverse of Earth's winds; "
        'if it holds the stress on the air, set wind.positive = "up", and otherwise "down"'
    ) * bool(means and max(means) < 0)
