"""How a run scales with its ranks. docs/performance.md has the results, and scaling.sh runs this under Slurm.

memory   the peak of each rank, in two steps and all their output
counts   each rank's messages, bytes and reductions in a step, and the times that they predict
time     the step itself, which needs a core for each rank

The first two may start more ranks than there are cores.
"""

import argparse
import json
import math
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import messages
import numpy as np
from rows import COUPLED, NONE, quadrilaterals
from speed import MPIRUN

from qgfem import load_case

STEPS = 20


def work(what, path):
    """What each rank runs. Rank 0 prints the figures of all."""
    from mpi4py import MPI

    from qgfem import Simulation
    from qgfem.simulation import sizing, starting

    comm = MPI.COMM_WORLD
    simulation = Simulation(path, ranks=comm.size)
    if what == "memory":
        with_guard = sizing.needed(simulation.case, simulation._squares, comm.size)
        simulation.run(Path(path).with_name("run"), overwrite=True, quiet=True)
        figures = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6, with_guard / 1e6]
    else:
        with simulation._subcommunicator() as (_, build):
            starting.start(integrator := build())
            meter = messages.counts if what == "counts" else lambda: np.array([time.perf_counter()])
            for steps in (2, STEPS if what == "time" else 2):  # the first of them compile
                before = meter()
                for _ in range(steps):
                    integrator.step([])
            figures = ((meter() - before) / steps).tolist()
    if found := comm.gather(figures):
        print(json.dumps(found))


class Bench:
    def __init__(self, args, folder):
        self.args, self.folder = args, folder

    def measure(self, changes, ranks):
        """As (rank, figure)."""
        what, path = self.args.what, self.folder / "case.toml"
        steps = {"time.dt": 1e-7, "time.end": 2e-7, "time.average_from": 0} if what == "memory" else {}
        path.write_text(load_case("case1", NONE | COUPLED | steps | changes).to_toml())
        preload = ["env", f"LD_PRELOAD={messages.build(self.folder)}"] if what == "counts" else []
        words = [*shlex.split(self.args.launcher), "-n", ranks, *preload, sys.executable, __file__, what]
        done = subprocess.run([*map(str, words), "--case", path], check=True, stdout=subprocess.PIPE)
        return np.array(json.loads(done.stdout.splitlines()[-1]))

    def rectangle(self, nx, ny):
        return f"`fv`, {nx} × {ny}", {"domain.nx": nx, "domain.ny": ny}

    def mesh_file(self, unknowns):
        nx = round(math.sqrt(unknowns / 32))
        changes = quadrilaterals(self.folder / "basin.msh", nx) | {"space.discretization": "se4"}
        return f"`se4`, a mesh file, {(4 * nx + 1) * (8 * nx + 1):,}", changes

    def memory(self):
        def row(name, changes, ranks):
            peaks, guard = self.measure(changes, ranks).T
            figures = peaks[0], peaks.max(), np.median(peaks), guard[0]
            print(f"| {name} | {ranks} |", *(f"{x:.0f} |" for x in figures), flush=True)

        print(
            "| unknowns a layer | ranks | MB on rank 0 | largest | median | the guard's |"
            + "\n"
            + "|---" * 6
            + "|"
        )
        if not self.args.ranks:
            for extra, changes in (("", {}), (", nonlinear filter", {"filter.kind": "nonlinear"})):
                name, cells = self.rectangle(1024, 2048)
                row(name + extra, cells | changes, 8)
                name, cells = self.mesh_file(390_000)
                row(name + extra, cells | changes, 4)
        for ranks in self.args.ranks or (2, 16):
            row(*self.rectangle(1024, 128 * ranks), ranks)
            row(*self.mesh_file(50_000 * ranks), ranks)

    def counts(self):
        """The counts on a rectangle depend on the length of a line, and not on how many a rank has."""
        args, found = self.args, {}
        print(
            "| unknowns a layer | ranks |", *(f"{kind} |" for kind in messages.KINDS), "\n" + "|---" * 7 + "|"
        )
        for kind in ("rectangle", "mesh file"):
            for ranks in args.ranks or (2, 4, 16):
                name, changes = (
                    self.rectangle(args.nx, 4 * ranks)
                    if kind == "rectangle"
                    else self.mesh_file(10_000 * ranks)
                )
                found[kind] = most = self.measure(changes, ranks).max(axis=0)
                print(f"| {name} | {ranks} |", *(f"{x:,.0f} |" for x in most), flush=True)
        self.predict(*found["rectangle"])

    def predict(self, sent, size, reductions, all_to_alls, others):
        """An all-to-all is charged a message to each rank, or Bruck's log₂ P rounds if that is less."""
        args, byte = self.args, 1e-9 / self.args.gigabytes
        latency, cells = args.microseconds * 1e-6, 2 * args.nx**2 * args.cell_ns * 1e-9
        print("\n| ranks | predicted ms | of which in MPI | predicted efficiency |\n|---|---|---|---|")
        for ranks in (8, 32, 128, 512):
            rounds = math.log2(ranks)
            spread = min((ranks - 1) * latency, rounds * (latency + 8 * args.nx * byte))
            mpi = (sent + (reductions + others) * rounds) * latency + size * byte + all_to_alls * spread
            step = cells / ranks + 2 * args.nx * args.cut_ns * 1e-9 + mpi
            print(f"| {ranks} | {1e3 * step:.3g} | {1e3 * mpi:.2g} | {cells / ranks / step:.0%} |")

    def time(self):
        most = int(os.environ.get("SLURM_NTASKS") or os.cpu_count())
        counts = self.args.ranks or sorted({most, *(2**k for k in range(most.bit_length()))})
        print("| unknowns a layer | ranks | ms a step | efficiency |\n|---|---|---|---|")
        for name, changes in (
            self.rectangle(self.args.nx, 2 * self.args.nx),
            self.mesh_file(self.args.nx**2 / 2),
        ):
            costs = []
            for ranks in counts:
                costs.append(ranks * (step := self.measure(changes, ranks).max()))
                print(f"| {name} | {ranks} | {1e3 * step:.3g} | {costs[0] / costs[-1]:.0%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["memory", "counts", "time"])
    parser.add_argument("--ranks", type=int, nargs="+", help="the numbers of ranks to try")
    parser.add_argument("--nx", type=int, default=2048, help="the cells across the rectangle")
    parser.add_argument("--launcher", default=MPIRUN, help="such as 'srun --mpi=pmi2'")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    model = parser.add_argument_group("for the prediction")
    model.add_argument("--cell-ns", type=float, default=48, help="of a cell in a step, from speed.py")
    model.add_argument("--cut-ns", type=float, default=750, help="more for a cell on a cut, likewise")
    model.add_argument("--microseconds", type=float, default=2, help="the network's latency")
    model.add_argument("--gigabytes", type=float, default=1, help="that a rank can send in a second")
    args = parser.parse_args()
    if args.case:
        return work(args.what, args.case)
    # In the working folder, which the hosts of a cluster share.
    with tempfile.TemporaryDirectory(prefix="scaling-", dir=".") as folder:
        getattr(Bench(args, Path(folder).absolute()), args.what)()


if __name__ == "__main__":
    main()
