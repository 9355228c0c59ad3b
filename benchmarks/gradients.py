"""The cost of a forecast and its adjoint, as ratios within one run. docs/gradients.md has the figures."""

import resource
import subprocess
import sys
import time

import numpy as np

from qgfem import Forecast, Simulation, load_case

TURNS = 7
CASES = {
    "fv on 128 × 256": ("case1", {"domain.nx": 128, "time.scheme": "coupled", "filter.kind": "none"}, 2e-4),
    "case1-spectral": ("case1-spectral", {}, 4e-4),
}


def case_of(name, steps):
    case, changes, dt = CASES[name]
    return load_case(case, changes | {"time.dt": dt, "time.end": dt * steps}), dt


def developed():
    *_, state = Simulation(load_case("case1-spectral", {"time.end": 5})).states(5)
    return state.to_xarray()


def medians(*operations):
    """They take turns, since the machine's speed drifts. The first turn compiles."""

    def seconds(operation):
        began = time.process_time()
        operation()
        return time.process_time() - began

    return np.median([[*map(seconds, operations)] for _ in range(1 + TURNS)][1:], axis=0)


def gradient(model, q):
    return model.adjoint(psi=model(q).psi)


def print_times(name, start):
    case, dt = case_of(name, 10**6)
    states = Simulation(case, start=start).states(200 * dt)
    q, long, short = next(states).to_xarray().q.values, Forecast(case, 200 * dt), Forecast(case, dt)
    steps, forward, both, call, one = medians(
        lambda: next(states),
        lambda: long(q),
        lambda: gradient(long, q),
        lambda: short(q),
        lambda: gradient(short, q),
    )
    print(f"| {name}: ms a step | {5 * steps:.3g} |")
    print(f"| {name}: a forecast, over as many steps | {forward / steps:.2f} |")
    print(f"| {name}: a forecast and its adjoint, over as many steps | {both / steps:.2f} |")
    print(f"| {name}: the fixed cost of a call, in steps | {(200 * call - forward) / steps:.1f} |")
    print(f"| {name}: the same with its adjoint | {(200 * one - both) / steps:.1f} |", flush=True)


def peak_memory(steps):
    case, dt = case_of("case1-spectral", steps)
    gradient(Forecast(case, steps * dt), None)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    if sys.argv[1:]:
        print(peak_memory(int(sys.argv[1])))
        sys.exit()
    # First, since a process inherits the peak of the one that starts it.
    few, many = (int(subprocess.check_output([sys.executable, __file__, n])) for n in ("200", "10000"))
    print(f"| figure | measured |\n|---|---|\n| peak memory, 10,000 steps over 200 | {many / few:.2f} |")
    start = developed()
    for name in CASES:
        print_times(name, start)
