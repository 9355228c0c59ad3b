"""The paper's study again: coarse runs with each filter and closure, scored against the DNS.

    [mpirun -n 4] python demos/study.py [PATTERN ...]

It runs what is unfinished, in runs/study, and writes study.csv and study.png there of all that has finished.
The learned closures need train_closure.py to have run.
Stop it at any time, and give the same command to go on. Patterns such as 'case2/*' choose among the settings.
"""

import fnmatch
import itertools
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import pandas as pd
from matplotlib.figure import Figure
from train_closure import COARSE, trained

from qgfem import Ensemble, Simulation, compare, load_case, open_run

ROOT = Path("runs/study")
REFERENCES = {"case1": "case1", "case2": "case2-long", "Re300": ROOT / "Re300" / "reference"}
FILTERS = ("none", "linear", "nonlinear", "deconvolution")
MEMBERS = 4
CLOSURES = {
    "Leith": {"closure.kind": "leith", "closure.coefficient": 0.1},
    "Smagorinsky": {"closure.kind": "smagorinsky", "closure.coefficient": 0.1},
    "backscatter": {"closure.kind": "backscatter", "closure.coefficient": 0.9, "physics.Re4": 2e6},
}
# The paper's mean enstrophies, which are about 0.05 × ∫q².
PAPER = pd.read_csv(Path(__file__).with_name("paper_study.csv"), index_col=["case", "nx", "filter"])
SCORES = [f"{name}_{k}" for name in ("error_psi", "error_q", "enstrophy", "kinetic_energy") for k in (1, 2)]


def keys(nx, kind, scheme="coupled"):
    return {"domain.nx": nx, "filter.kind": kind, "time.scheme": scheme}


def plan():
    """Each setting's case, name, changes to the case and members. A name begins with its cells across."""
    for case in ("case1", "case2"):
        yield case, "spectral", {}, 2 * MEMBERS if case == "case1" else MEMBERS
        for kind in FILTERS[:3]:
            yield case, f"32 {kind}", keys(32, kind), MEMBERS
    for kind in FILTERS[1:3]:
        yield "case1", f"32 {kind} on psi", keys(32, kind) | {"filter.on": "psi"}, MEMBERS
    for name, closure in CLOSURES.items():
        yield "case1", f"32 {name}", keys(32, "none") | closure, MEMBERS
    yield "case1", "64 none", keys(64, "none"), MEMBERS
    for kind in FILTERS[0], FILTERS[2]:
        yield "Re300", f"32 {kind}", keys(32, kind), MEMBERS
    for case in REFERENCES:
        yield case, "32 learned network", COARSE, MEMBERS
        yield case, "32 learned filter", keys(32, "none") | {"filter.alpha": "sqrt(2)*h"}, MEMBERS

    # Single runs, of the paper's other meshes and its own scheme.
    for (case, nx), kind in itertools.product(
        [("case1", 8), ("case1", 16), ("case2", 16), ("case2", 64)], FILTERS
    ):
        yield case, f"{nx} {kind}", keys(nx, kind), 1
    for case in ("case1", "case2"):
        yield case, "32 deconvolution", keys(32, "deconvolution"), 1
    for kind in FILTERS[:3]:
        yield "case1", f"32 {kind} segregated", keys(32, kind, "segregated"), 1
    yield "case1", "128 none", keys(128, "none"), 1


def additions(name):
    return trained(name.split()[-1]) if "learned" in name else {}


def run(patterns):
    for case, name, changes, members in plan():
        if any(fnmatch.fnmatch(f"{case}/{name}", pattern) for pattern in patterns):
            changes = changes | {
                "output.fields_every": 20,
                "output.checkpoint_every": 20,
                "output.paraview": False,
            }
            source = f"{case}-spectral" if name == "spectral" else case
            if case == "Re300":  # case1 with more viscosity, which has no DNS
                source, changes = "case1", changes | {"physics.Re": 300}
                reference = load_case("case1-spectral", {"physics.Re": 300, "time.end": 340})
                Simulation(reference).run(REFERENCES[case], resume=True)
            ensemble = Ensemble(load_case(source, changes), members=members, **additions(name))
            ensemble.run(ROOT / case / name, resume=True)


def seconds(folder, name):
    """Of its steps, at the pace of a short run from its last state: the machine may have been busy before."""
    case = load_case(folder / "case.toml", {"initial.run": folder, "time.end": 2, "time.average_from": 0.4})
    with tempfile.TemporaryDirectory() as scratch:
        summary = Simulation(case, comm=MPI.COMM_SELF, **additions(name)).run(scratch, quiet=True)
    return summary["seconds_per_step"] * open_run(folder).summary["steps"]


def row(case, name):
    """Its scores with their standard errors, its mean energy budget, and the paper's figures."""
    folder = ROOT / case / name
    table = compare(folder, REFERENCES[case], odd=True)
    runs = [open_run(folder / member) for member in pd.read_csv(folder / "ensemble.csv").run]
    found = {"case": case, "setting": name, "members": len(runs), "seconds": seconds(runs[0].path, name)}
    found["version"] = runs[0].summary["versions"]["qgfem"]
    found |= table.loc[name, SCORES].to_dict()
    if len(runs) > 1:
        found |= table.loc[f"{name} standard error", SCORES].add_suffix("_standard_error").to_dict()
    budgets = [run.budget.to_pandas().filter(regex="^energy_").loc[run.mean.average_from :] for run in runs]
    found |= pd.concat(budgets).mean().to_dict()
    nx, *words = name.split()
    if words[1:] in ([], ["segregated"]) and words and (key := (case, int(nx), words[0])) in PAPER.index:
        found |= {f"paper_enstrophy_{k}": PAPER.loc[key][f"enstrophy_{k}"] / 0.05 for k in (1, 2)}
    return found


def draw(table):
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    shown = table[(table.case == "case1") & (table.members > 1)].sort_values("error_psi_1", ascending=False)
    labels = [
        f"{name}  ({seconds:.0f} s)" for name, seconds in zip(shown.setting, shown.seconds, strict=True)
    ]
    for layer, axes in enumerate(figure.subplots(1, 2, sharey=True), 1):
        error, spread = (100 * shown[f"error_psi_{layer}{ending}"] for ending in ("", "_standard_error"))
        axes.barh(labels, error, xerr=spread, color="#1f5c99", height=0.6, capsize=3)
        axes.set_title(f"({'ab'[layer - 1]}) layer {layer}", loc="left")
        axes.set_xlabel("error of the mean ψ, odd part (%)")
        axes.grid(axis="x", alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "study.png", dpi=110)


def report():
    tables = {(case, name): ROOT / case / name / "ensemble.csv" for case, name, *_ in plan()}
    done = [
        key for key, path in tables.items() if path.exists() and {*pd.read_csv(path).status} == {"finished"}
    ]
    if done:
        table = pd.DataFrame([row(*key) for key in done])
        table.to_csv(ROOT / "study.csv", index=False, float_format="%.4g")
        draw(table)


if __name__ == "__main__":
    run(sys.argv[1:] or ["*"])
    if MPI.COMM_WORLD.rank == 0:
        report()
