"""Time one case, and print the figures as JSON. speed.py starts this once for each measurement.

python measure.py CASE.toml SECONDS [--ranks N] [PETSc options]
"""

import argparse
import json
import resource
import statistics
import sys
import time
from collections import Counter

from qgfem.cli import launch

spent: Counter[str] = Counter()


def timed(part, action):
    def run():
        began = time.perf_counter()
        action()
        spent[part] += time.perf_counter() - began

    return action and run


def time_the_parts():
    """Put a stopwatch round each solve and each exchange. That slows the smallest steps a little."""
    from qgfem.algebra import Algebra, bands, kernel, native
    from qgfem.model.filtering import Filtering

    solve, action, reduction = Algebra.solve, Filtering.action, native.reduction
    buffer, join = kernel._Buffer.__init__, bands._Separators.join

    def timed_buffer(self, *arguments):
        buffer(self, *arguments)
        self.finish = timed("communication", self.finish)

    def timed_solve(self, form, x, name, *rest, **options):
        solver = solve(self, form, x, name, *rest, **options)
        return timed(name, solver) if name in ("transport", "inversion") else solver

    Algebra.solve = timed_solve
    Filtering.action = lambda *arguments: timed("filter", action(*arguments))
    native.reduction = lambda *arguments: timed("communication", reduction(*arguments))
    bands._Separators.join = lambda *arguments: timed("communication", join(*arguments))
    kernel._Buffer.__init__ = timed_buffer


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("case")
    parser.add_argument("seconds", type=float)
    parser.add_argument("--ranks", type=int)
    words, petsc = launch.split_petsc_options(sys.argv[1:])
    args = parser.parse_args(words)
    launch.start(petsc, args.ranks)
    from qgfem import Simulation
    from qgfem.simulation import starting

    time_the_parts()
    with Simulation(args.case, ranks=args.ranks)._team() as (comm, build):
        if comm is None:
            return
        model = build()
        starting.start(model)
        model.algebra.forget_tables()

        def advance(seconds):
            steps, before, deadline = model.steps, model.seconds, time.perf_counter() + seconds
            while not model.step([], time.perf_counter() > deadline):
                pass
            return (model.seconds - before) / (model.steps - steps)

        advance(args.seconds / 3)  # the first guesses fill, and the interpolated flow adjusts
        spent.clear()
        steps, start, stepping = model.steps, model.time, model.seconds
        samples = [(advance(args.seconds / 9), model.limits.courant(model.dt)) for _ in range(9)]
        step, courant = map(statistics.median, zip(*samples, strict=True))
        dt = (model.time - start) / (model.steps - steps)
        figures = {
            "step": step,
            "dt": dt,
            "courant": courant,
            "unknowns": model.ocean.layout.total,
            "ranks": comm.size,
            "memory": max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) * 1024,
            "split": {part: seconds / (model.seconds - stepping) for part, seconds in spent.items()},
        }
        if comm.rank == 0:
            print(json.dumps(figures))


if __name__ == "__main__":
    main()
