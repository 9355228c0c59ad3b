"""The paper's six tables of errors for its manufactured solution, with the paper's values beside ours.

    python demos/paper_tables.py [FINEST]        FINEST is the finest nx, by default 256

paper_errors.csv has the paper's tables, less three misprints. steady_errors.csv has the errors of the
exact discrete steady state, from an independent implementation.
"""

import sys
import tempfile
from pathlib import Path

from mpi4py import MPI  # noqa: F401 (before PETSc)

import numpy as np
from petsc4py import PETSc

from qgfem import Simulation, load_case

# (Ro, Re): a step, and the time that it takes to reach the discrete steady state.
RUNS = {
    (1, 10): (0.05, 20),
    (1, 100): (0.25, 100),
    (1, 1000): (1, 1000),
    (0.1, 1): (0.01, 5),
    (0.01, 1): (0.005, 5),
    (0.001, 1): (0.0005, 2),
}

# These steps cross many cells, but the flow barely changes: so one factorisation preconditions them all.
PETSc.Options().insertString(
    "-transport_pc_type lu -transport_ksp_type gmres -transport_ksp_reuse_preconditioner"
)


def table(name):
    rows = np.loadtxt(Path(__file__).with_name(name), delimiter=",", skiprows=1)
    return {tuple(row[:3]): row[3:] for row in rows}


def errors(Ro, Re, nx):
    dt, end = RUNS[Ro, Re]
    keys = {"physics.Ro": Ro, "physics.Re": Re, "domain.nx": nx, "time.dt": dt, "time.end": end}
    keys |= {f"output.{name}_every": end for name in ("fields", "diagnostics", "checkpoint")}
    with tempfile.TemporaryDirectory() as folder:
        found = Simulation(load_case("manufactured", keys | {"solver.tolerance": 1e-11})).run(
            folder, quiet=True
        )
    return np.array(found["errors"]["psi"] + found["errors"]["q"])


paper, steady, gaps = table("paper_errors.csv"), table("steady_errors.csv"), []
finest = int(sys.argv[1]) if sys.argv[1:] else 256
for Ro, Re in RUNS:
    print(
        f"\n**Ro = {Ro}, Re = {Re}**\n\n| h |",
        *(f"{name} | rate | paper |" for name in ("ψ₁", "ψ₂", "q₁", "q₂")),
    )
    print("|---" * 13 + "|")
    before = None
    for nx in (n for n in (32, 64, 128, 256) if n <= finest):
        ours = errors(Ro, Re, nx)
        rates = [""] * 4 if before is None else [f"{rate:.2f}" for rate in np.log2(before / ours)]
        cells = (
            f"{e:.3e} | {rate} | {p:.2e} |" for e, rate, p in zip(ours, rates, paper[Ro, Re, nx], strict=True)
        )
        print(f"| 1/{nx} |", *cells, flush=True)
        before = ours
        if (Ro, Re, nx) in steady:
            gaps.append(np.abs(ours / steady[Ro, Re, nx] - 1).max())
print(f"\nThe largest gap to the independent steady state, in {len(gaps)} rows, is {max(gaps):.2%}.")
