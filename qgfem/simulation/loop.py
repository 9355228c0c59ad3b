"""The time loop."""

import math
from collections.abc import Callable, Iterator, Mapping

from qgfem.stepping.clock import Schedule

from .integrator import Integrator


def march(
    integrator: Integrator, intervals: Mapping[str, float], wants_to_stop: Callable[[], bool] = lambda: False
) -> Iterator[tuple[set[str], bool]]:
    """Step to the end, or until a rank wants to stop.

    After a step at which something falls due, and after the last, yield the names of the `intervals` that are
    due, and whether this is a stop.
    """
    schedules, end = (
        {name: Schedule(interval, integrator.time) for name, interval in intervals.items()},
        integrator.case.time.end,
    )
    while integrator.time < end:
        # Checkpoints wait for a step to pass them, so that how often they come does not change the result.
        stops = [schedule.next for name, schedule in schedules.items() if name != "checkpoint"]
        soonest = min(end, min((schedule.earliest for schedule in schedules.values()), default=math.inf))
        while not (stop := integrator.step(stops, wants_to_stop())) and integrator.time < soonest:
            pass
        yield (
            {name for name, schedule in schedules.items() if schedule.passes(integrator.time)},
            stop and integrator.time < end,
        )
        if stop:
            return
