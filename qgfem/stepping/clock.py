"""When steps end and outputs fall due. Both follow from the time alone, so a resumed run agrees."""

import math
from collections.abc import Iterable

_ROUNDING = 1e-13  # relative: closer than this, two times are one


def multiple_after(time: float, interval: float) -> float:
    """The next multiple of the interval, without the last digit's rounding: 3 × 0.1 is 0.3."""
    return float(f"{(math.floor(time / interval * (1 + 2 * _ROUNDING)) + 1) * interval:.15g}")


def fixed_step(time: float, dt: float, end: float) -> tuple[float, float]:
    """The next step and the time that it reaches. It is short only beside an end between multiples."""
    reached = multiple_after(time, dt)
    if reached > end * (1 - _ROUNDING):
        reached = end
    return dt if abs(reached - time - dt) < 4 * _ROUNDING * reached else reached - time, reached


def automatic_step(time: float, longest: float, stops: Iterable[float]) -> tuple[float, float]:
    """The same, for equal steps up to the nearest stop."""
    ahead = sorted(stop for stop in stops if stop > time)
    # Stops that differ only by rounding are met by one step.
    stop = max(stop for stop in ahead if stop <= ahead[0] * (1 + _ROUNDING))
    steps = math.ceil((stop - time) / longest)
    return (stop - time) / steps, stop if steps == 1 else time + (stop - time) / steps


class Schedule:
    """Falls due at the first step that reaches each multiple of an interval."""

    def __init__(self, interval: float, time: float) -> None:
        self.interval = interval
        self.next = multiple_after(time, interval)

    @property
    def earliest(self) -> float:
        return self.next * (1 - _ROUNDING)

    def passes(self, time: float) -> bool:
        if time < self.earliest:
            return False
        self.next = multiple_after(time, self.interval)
        return True
