"""Whether two cases describe the same ocean, however each spells its fields."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qgfem.case.case import Case
from qgfem.case.changes import differences
from qgfem.case.formulas.formula import parse
from qgfem.errors import InputError
from qgfem.meshes._projection import Origin, to_lonlat

from .windows import Places, sum_at

# Each field, and the keys that give it.
FIELDS = {
    "forcing": ("forcing.", "wind."),
    "bottom": ("physics.topography", "ocean.topography"),
    "exact": ("exact.",),
}
_MOMENTS = np.array([0, 0.1415926, 0.6180339, 1])  # of the run
_FORMULAS, _GRIDS = 1e-6, 0.03  # how far two may differ. A grid has an error of its own
_MOST_POINTS = 2000
_PHYSICS = ("physics.", "ocean.", "wind.", "forcing.", "walls.", "exact.", "domain.periodic")
# The scales are for the header alone, and the biharmonic viscosity is a closure.
_NOT_PHYSICS = ("ocean.length", "ocean.velocity", "ocean.hyperviscosity", "physics.Re4")


class Probe(NamedTuple):
    """Points that span the basin."""

    x: np.ndarray
    y: np.ndarray
    origin: Origin | None
    has_islands: bool


def same_values(name: str, first: Case, second: Case, probe: Probe) -> bool:
    chosen = np.random.default_rng(0).permutation(probe.x.size)[:_MOST_POINTS]
    probe = probe._replace(x=probe.x.ravel()[chosen], y=probe.y.ravel()[chosen])
    times = _MOMENTS * min(first.time.end, second.time.end)
    try:
        (a, exact_a), (b, exact_b) = (_Sampler(case, probe, times).sample(name) for case in (first, second))
    except InputError:  # a file that is gone cannot be shown to be the same
        return False
    allowed = _FORMULAS if exact_a and exact_b else _GRIDS
    return len(a) == len(b) and all(
        x.shape == y.shape and np.linalg.norm(x - y) <= allowed * np.linalg.norm(y)
        for x, y in zip(a, b, strict=True)
    )


class _Sampler:
    """Arrays are (..., time, point)."""

    def __init__(self, case: Case, probe: Probe, times: np.ndarray) -> None:
        self.case, self.probe, self.times = case, probe, times
        self.places = Places.of(probe.x, probe.y, probe.origin)

    def sample(self, name: str) -> tuple[list[np.ndarray], bool]:
        """The values, and whether they are a formula's."""
        case, medium = self.case, self.case.ocean or self.case.physics
        assert medium
        if name == "exact":
            return [self._of(text) for text in case.exact.psi or ()], True
        if name == "bottom":
            if isinstance(bottom := medium.topography or "0", str):
                return [self._of(bottom)[0]], True
            from .bottom import read_bottom

            height, _ = read_bottom(bottom, self.places, "", sum(case.ocean.depths) if case.ocean else None)
            return [*sum_at([height], self.places)], False
        forcing = np.array([self._of(text) for text in case.forcing.F])
        wind = self._gridded() if case.wind and case.wind.file else self._stress()
        forcing[0] += wind[0]
        return [forcing, *[wind[1:]] * self.probe.has_islands], not (case.wind and case.wind.file)

    def _of(self, text: str, east: float = 0, north: float = 0) -> np.ndarray:
        x, y = self.probe.x + east, self.probe.y + north
        lon, lat = to_lonlat(x, y, self.probe.origin) if self.probe.origin else (0.0, 0.0)
        values = {"x": x, "y": y, "t": self.times[:, None], "lon": lon, "lat": lat}
        return np.nan_to_num(parse(text, values).evaluate(**values))

    def _stress(self) -> np.ndarray:
        """curl τ, τˣ and τʸ."""
        wind, h = self.case.wind, 1e-6 * np.ptp(self.probe.x)
        east, north = (wind.tau_x or "0", wind.tau_y or "0") if wind else self.case.forcing.tau or ("0", "0")
        curl = self._of(north, h) - self._of(north, -h) - self._of(east, 0, h) + self._of(east, 0, -h)
        return np.array([curl / (2 * h), self._of(east), self._of(north)])

    def _gridded(self) -> np.ndarray:
        from .timeline import between
        from .wind import WindFiles

        assert self.case.wind
        files = WindFiles(self.case.wind, self.places, 0)
        if files.times is None:
            return np.stack([sum_at(files.mean, self.places)] * len(self.times), axis=1)

        def record(k: int) -> np.ndarray:
            return sum_at(files.record(k), self.places)

        moments = (between(files.times, files.period, time) for time in self.times)
        return np.stack([(1 - w) * record(a) + w * record(b) for a, b, w in moments], axis=1)


def other_physics(case: Case, reference: Case, probe: Probe) -> list[str]:
    """Each key in which the two solve other equations, whatever their meshes, filters and schemes."""
    if bool(case.ocean) != bool(reference.ocean):
        return ["only one of them is in SI units"]
    same = cache(lambda name: same_values(name, case, reference, probe))
    return [
        f"{key} is {own} and not {wanted}"
        for key, own, wanted in differences(case, reference)
        if key.startswith(_PHYSICS) and key not in _NOT_PHYSICS
        if not any(same(name) for name, keys in FIELDS.items() if key.startswith(keys))
    ]
