"""Time one case. speed.py starts this once for each measurement, and lets several take turns.

    python measure.py CASE.toml [--ranks N] [--source | --apart | --unchecked | --statistics] [PETSc options]

For each number that it reads, it steps for that many seconds and prints a line of JSON.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from collections import Counter

from qgfem.cli import launch

spent: Counter[str] = Counter()


def timed(part, operation):
    """Less the time of any part that is timed within it."""

    def run():
        began, within = time.perf_counter(), spent.total()
        operation()
        spent[part] += time.perf_counter() - began - (spent.total() - within)

    return operation and run


def time_the_parts(is_filtered):
    """Put a stopwatch round the parts of a step. That slows the smallest steps a little."""
    from qgfem.algebra import Algebra
    from qgfem.algebra.backend import CompiledBackend, PlainBackend
    from qgfem.stepping import Coupled, Segregated

    def timing(method, part):
        return lambda *arguments: timed(part, method(*arguments))

    def timed_stages(self, ocean, build=Coupled.__init__):
        build(self, ocean)
        self.stages = [timed("transport", stage) for stage in self.stages]

    def timing_inversions(solve):
        return lambda self, equations, inlined: (
            timing(solve, "inversion") if is_filtered and equations[0].name == "inversion" else solve
        )(self, equations, inlined)

    Coupled.__init__ = timed_stages
    Segregated._transport = timing(Segregated._transport, "transport")
    Algebra.update = timing(Algebra.update, "filter" if is_filtered else "inversion")
    if not is_filtered:
        Segregated._inversion = timing(Segregated._inversion, "inversion")
    for backend in (CompiledBackend, PlainBackend):
        backend.solve = timing_inversions(backend.solve)


def share_of_statistics(case):
    """Of a whole run, after its start: the budgets, the eddy statistics, and all of its checkpoints."""
    from qgfem import Simulation
    from qgfem.diagnostics.observer import Observer
    from qgfem.output import RunFolder, layout
    from qgfem.simulation.recorder import Recorder

    def timing(method, counts=lambda *_: True):
        def run(*arguments, **options):
            began = time.perf_counter()
            method(*arguments, **options)
            spent["statistics"] += (time.perf_counter() - began) * counts(*arguments)

        return run

    Observer.before_step, Observer.after_step = timing(Observer.before_step), timing(Observer.after_step)
    Recorder.checkpoint, Recorder.draw = timing(Recorder.checkpoint), lambda self: None
    RunFolder.append_diagnostics = timing(RunFolder.append_diagnostics, lambda *x: x[-1] == layout.BUDGET)
    with tempfile.TemporaryDirectory() as folder:
        states = Simulation(case).states(1e9, out=folder)
        next(states)
        began, spent["statistics"] = time.perf_counter(), 0
        list(states)
        return spent["statistics"] / (time.perf_counter() - began - spent["statistics"])


def turns(comm):
    """The seconds of each turn. The ranks sleep meanwhile, since MPI's own waits spin."""
    while True:
        line = sys.stdin.readline() if comm.rank == 0 else None
        request = comm.Ibarrier()
        while not request.Test():
            time.sleep(0.005)
        if not (line := comm.bcast(line)).strip():
            return
        yield float(line)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("case")
    parser.add_argument("--ranks", type=int)
    parser.add_argument("--source", action="store_true", help="add one that returns zeros")
    parser.add_argument("--apart", action="store_true", help="each rank runs a copy of its own")
    parser.add_argument("--unchecked", action="store_true", help="do not check the automatic steps")
    parser.add_argument("--statistics", action="store_true", help="run it whole, for their share")
    words, petsc = launch.split_petsc_options(sys.argv[1:])
    args = parser.parse_args(words)
    launch.start(petsc, args.ranks)
    if args.statistics:
        print(share_of_statistics(args.case))
        return
    from mpi4py import MPI

    import numpy as np

    from qgfem import Simulation, load_case
    from qgfem.simulation import starting

    time_the_parts(load_case(args.case).filter.kind != "none")
    sources = {"zeros": lambda fields: np.zeros(fields.q.shape)} if args.source else {}
    share = {"comm": MPI.COMM_SELF} if args.apart else {"ranks": args.ranks}
    with Simulation(args.case, sources=sources, **share)._subcommunicator() as (comm, build):
        if comm is None:
            return
        comm = MPI.COMM_WORLD if args.apart else comm
        integrator = build()
        starting.start(integrator)
        if args.unchecked:
            integrator._automatic._check = None

        for seconds in turns(comm):
            integrator.step([])  # another process has had the cache
            spent.clear()
            steps, start, before = integrator.steps, integrator.time, integrator.seconds
            deadline = time.perf_counter() + seconds
            while not integrator.step([], time.perf_counter() > deadline):
                pass
            figures = {
                "steps": integrator.steps - steps,
                "seconds": integrator.seconds - before,
                "span": integrator.time - start,
                "courant": integrator.limits.courant(integrator.dt),
                "unknowns": integrator.ocean.layout.total,
                "memory": max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) * 1024,
                "spent": spent,
            }
            if args.apart:  # ranks that wait for each other would keep the pace of the slower core
                figures = max(comm.allgather(figures), key=lambda f: f["seconds"] / f["steps"])
            if comm.rank == 0:
                print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
