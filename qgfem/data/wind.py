"""The stress on the ocean, from one file or from one for each component."""

import re
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from qgfem.case.tables import WindTable
from qgfem.case.values import DAY
from qgfem.errors import InputError

from .timeline import MONTHS, Timeline
from .variables import Variable, attribute, blaming, factor, grids
from .windows import Places

_KEY = "wind.file"
# Patterns for the CF standard names, and for the names that common data sets use.
_STANDARD = r"surface_(down|up)ward_({})_stress"
_NAMES = {
    "east": ("eastward|x", r"(oce)?tau_?x|tauuo?|utau|ustress|sustr|(avg_)?iews|metss|ewss|uflx"),
    "north": ("northward|y", r"(oce)?tau_?y|tauvo?|vtau|vstress|svstr|(avg_)?inss|mntss|nsss|vflx"),
}
# In Pa. The strongest mean stress on Earth is about 0.4, and that of a hurricane about 15.
_STRONGEST_MEAN, _STRONGEST = 2.0, 30.0
_SAMPLES = 12  # of a wind that is followed, for the header and the checks
_TRADES, _WESTERLIES = (10, 25), (38, 55)  # degrees from the equator


class _Component(NamedTuple):
    path: Path
    records: Timeline
    scale: float  # to Pa on the ocean
    along_grid: bool


class WindFiles:
    """`times` are the model's seconds of each record, or None for the mean. They repeat after `period`."""

    def __init__(self, table: WindTable, places: Places, end: float) -> None:
        self.table, paths = table, table.files
        self._parts = [_component(table, way, paths[-k], places) for k, way in enumerate(_NAMES)]
        self.times: np.ndarray | None = None
        self.period: float | None = None
        with blaming(_KEY, paths[0]):
            timing = self._follow(end) if table.time != "mean" else self._describe_mean()
        count = 0 if self.times is None else len(self.times)
        self.mean = self._read(None) if self.times is None else None
        samples = (
            [self.mean] if self.mean is not None else map(self.record, range(0, count, -(-count // _SAMPLES)))
        )
        _, east, north = np.array(list(samples)).swapaxes(0, 1)
        self.warning = _against_the_winds(east.mean(axis=0), places)
        files = " and ".join(dict.fromkeys(part.path.name for part in self._parts))
        names = " and ".join(dict.fromkeys(part.records.name for part in self._parts))
        sign = "on the air, so reversed" if self._parts[0].scale < 0 else "on the ocean"
        self.note = (
            f"{files}: {names}, the stress {sign}, up to {np.hypot(east, north).max():.3g} Pa; {timing}"
        )

    def _describe_mean(self) -> str:
        records = self._parts[0].records
        if records.count == 1:
            return "steady"
        weights = ", weighted by their bounds" * (records.lengths is not None)
        return f"the mean of {records.count:,} times{weights} (wind.time follows them)"

    def _follow(self, end: float) -> str:
        records = [part.records for part in self._parts]
        if records[0].count == 1:
            raise InputError(f'{records[0].name} has one time, so none to follow; set wind.time = "mean"')
        cyclic = self.table.time == "cyclic"
        (times, self.period), (others, _) = (x.cycle() if cyclic else (x.series(), None) for x in records)
        if times.shape != others.shape or not np.allclose(times, others, rtol=0, atol=1):
            raise InputError("its two components have different times; give two of one data set")
        self.times, self._order = np.unique(times, return_index=True)
        if len(self.times) < 2:
            raise InputError('all its times are the same; set wind.time = "mean"')
        if self.period:
            return f"{len(self.times):,} times, repeated every {self.period / DAY:.6g} days"
        if self.times[-1] < end * (1 - 1e-9):
            raise InputError(
                f"its last time is {self.times[-1] / DAY:.6g} days after its first, and the run takes "
                f'{end / DAY:.6g}; give an earlier time.end, a longer record, or wind.time = "cyclic"'
            )
        return f"{len(self.times):,} times over {self.times[-1] / DAY:.6g} days, the first at t = 0"

    def record(self, k: int) -> np.ndarray:
        return self._read(self._order[k])

    def _read(self, k: int | None) -> np.ndarray:
        """curl τ, τˣ and τʸ at the points, in SI units: of one record, or of the mean."""
        result = 0.0
        for turn, (path, records, scale, along_grid) in enumerate(self._parts):
            with blaming(_KEY, path):
                window, stress = records.window, scale * (records.mean() if k is None else records.read(k))
                limit = _STRONGEST_MEAN if k is None and not self.table.units else _STRONGEST
                if (peak := np.nanmax(np.abs(stress), initial=0)) > limit:
                    raise InputError(
                        f"{records.name} reaches {peak:.5g} Pa, which no wind does; "
                        "give its fill value in wind.missing, or its true unit in wind.units"
                    )
                way = 1j**turn * (np.exp(1j * window.angle) if along_grid and window.angle is not None else 1)
                east, north = (stress * way).real, (stress * way).imag
                curl = window.interpolate(window.derivative(north, 1)) - window.interpolate(
                    window.derivative(east, 0)
                )
                result += np.array([curl, window.interpolate(east), window.interpolate(north)])
        return np.asarray(result)


def _component(table: WindTable, way: str, path: Path, places: Places) -> _Component:
    with blaming(_KEY, path):
        variables = _find(netCDF4.Dataset(path), table, way)
        first = variables[0]
        words = f"{attribute(first, 'standard_name')} {attribute(first, 'long_name')}"
        scale = _to_pascals(first, table) * (-1 if (table.positive or _positive(first)) == "up" else 1)
        along_grid = not re.search("(east|north)ward|zonal|meridional", words)
        return _Component(path, Timeline(variables, places, table.missing), scale, along_grid)


def _find(dataset: netCDF4.Dataset, table: WindTable, way: str) -> list[Variable]:
    fields, alone = grids(dataset), len(table.files) == 1
    fix = f"give wind.{way}, one of its own ({', '.join(fields) or 'it has none'})"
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


def _is_accumulated(variable: Variable) -> bool:
    units = attribute(variable, "units")
    return units.endswith(("s", "s**1")) and factor(units, "Pa*s") is not None


def _to_pascals(variable: Variable, table: WindTable) -> float:
    """A variable with no unit is taken to be in Pa."""
    units = table.units or str(getattr(variable, "units", "")).strip() or "Pa"
    if not table.accumulation and (scale := factor(units, "Pa")):
        return scale
    if scale := factor(units, "Pa*s"):
        if table.accumulation:
            return scale / table.accumulation
        raise InputError(
            f"{variable.name} is accumulated over a time, in {units!r}; give that as wind.accumulation: "
            '"1 hour" for ERA5\'s hourly data, "1 day" for its monthly means'
        )
    if table.accumulation:
        raise InputError(f"{variable.name} is in {units!r}, so not accumulated; leave wind.accumulation out")
    kind = (
        "a speed and no stress; give a file of stresses"
        if factor(units, "m/s")
        else "no stress; give wind.units"
    )
    raise InputError(f"{variable.name} is in {units!r}, which is {kind}")


def _positive(variable: Variable) -> str:
    """NCEP's reanalyses and CAM store the stress on the air, and do not say so."""
    said = re.match("surface_(down|up)ward", attribute(variable, "standard_name"))
    from_cam = attribute(variable.group(), "source") == "cam" and variable.name in ("TAUX", "TAUY")
    unsaid = "up" if from_cam or variable.name.lower() in ("uflx", "vflx") else "down"
    return attribute(variable, "positive") or (said[1] if said else unsaid)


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
