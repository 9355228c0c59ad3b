"""The paper's study again: coarse runs with each filter, scored against the DNS.

    python demos/study.py [PATTERN ...]

It runs what is unfinished, in runs/study, and prints tables and draws figures of all that has finished.
Stop it at any time, and give the same command to go on. Patterns such as 'case2/*' choose among the
runs, so that several terminals can share them.
"""

import fnmatch
import itertools
import json
import sys
from importlib.resources import files
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from qgfem import Simulation, compare, load_case

ROOT = Path("runs/study")
FILTERS = ("none", "linear", "nonlinear", "deconvolution")
MESHES = {"case1": (8, 16, 32), "case2": (16, 32, 64)}
PACE = "256 pace"  # the DNS's first steps, which tell what the whole would cost on this machine
RADII = {"h": "h", "half-h": "h/2"}
# The paper's minutes for each run, and its mean enstrophies, which are about 0.05 × ∫q².
PAPER = pd.read_csv(Path(__file__).with_name("paper_study.csv"), index_col=["case", "nx", "filter"])


def plan():
    """Each run's case, name and changes to the case."""

    def keys(nx, kind, scheme="coupled"):
        return {"domain.nx": nx, "filter.kind": kind, "time.scheme": scheme}

    for case, meshes in MESHES.items():
        yield case, PACE, keys(256, "none") | {"time.end": 0.5, "time.average_from": 0}
        for nx, kind in itertools.product(meshes, FILTERS):
            yield case, f"{nx} {kind}", keys(nx, kind)
    for kind in FILTERS[:3]:
        yield "case1", f"32 {kind} segregated", keys(32, kind, "segregated")
    for kind, (name, alpha) in itertools.product(FILTERS[1:], RADII.items()):
        yield "case1", f"32 {kind} {name}", keys(32, kind) | {"filter.alpha": alpha}
    for kind in FILTERS[:3]:
        yield "case1", f"16 {kind} cg2", keys(16, kind) | {"space.discretization": "cg2"}
    for nx in (48, 64, 128):  # would the same seconds be better spent on cells than on a filter?
        yield "case1", f"{nx} none", keys(nx, "none")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def finished(folder):
    return (folder / "summary.json").exists() and summary(folder)["status"] == "finished"


def run(patterns):
    for case, name, keys in plan():
        wanted = any(fnmatch.fnmatch(f"{case}/{name}", pattern) for pattern in patterns)
        if wanted and not finished(ROOT / case / name):
            print(f"Running {case}/{name}", file=sys.stderr)
            keys |= {"output.fields_every": 20, "output.checkpoint_every": 10}
            Simulation(load_case(case, keys)).run(ROOT / case / name, resume=True, quiet=True)


def scores(case, folders):
    """The comparison with the DNS, whose seconds become those of this machine once its pace is known."""
    table = compare(folders, case, odd=True)
    if finished(ROOT / case / PACE):
        with xr.open_dataset(files("qgfem.analysis") / "dns" / f"{case}.nc") as dns:
            seconds = json.loads(dns.summary)["steps"] * summary(ROOT / case / PACE)["seconds_per_step"]
        table.loc[table.index[0], "seconds"] = seconds
        table["speed_up"] = seconds / table.seconds
    return table


def of_the_paper(case, name):
    """Its enstrophies, as ∫q², and its speed-up, if it has this mesh, filter and radius."""
    nx, kind, *more = ("256", "none") if name.endswith("DNS") else name.split()
    if more not in ([], ["segregated"]) or not nx.isdigit() or (case, int(nx), kind) not in PAPER.index:
        return [None] * 3
    row = PAPER.loc[case, int(nx), kind]
    return [row.enstrophy_1 / 0.05, row.enstrophy_2 / 0.05, PAPER.minutes[case, 256, "none"] / row.minutes]


def print_table(case, table):
    titles = [
        "ψ₁",
        "ψ₂",
        "q₁",
        "q₂",
        "∫q₁²",
        "paper",
        "∫q₂²",
        "paper",
        "KE₁",
        "KE₂",
        "s",
        "speed-up",
        "paper",
    ]
    formats = [".1%"] * 4 + [".3f"] * 4 + [".1f"] * 2 + [",.0f"] * 3
    print(f"\n| `{case}` | {' | '.join(titles)} |\n" + "|---" * 14 + "|")
    for name, row in table.iterrows():
        top, bottom, speed_up = of_the_paper(case, name)
        values = [row.error_psi_1, row.error_psi_2, row.error_q_1, row.error_q_2]
        values += [row.enstrophy_1, top, row.enstrophy_2, bottom, row.kinetic_energy_1, row.kinetic_energy_2]
        values += [row.seconds, row.speed_up, speed_up]
        cells = ("" if pd.isna(value) else format(value, f) for value, f in zip(values, formats, strict=True))
        print(f"| {name} | {' | '.join(cells)} |")


def draw_costs(axes, table, error):
    """A line for each filter over the meshes, and a mark for each variation."""
    marks = {"segregated": "s", "cg2": "*", "h": "^", "half-h": "v"}
    runs = table.iloc[2:]
    for number, kind in enumerate(FILTERS):
        own = runs[runs["filter"] == kind]
        series = own[own.index.str.endswith(kind)].sort_values("unknowns")
        axes.loglog(series.seconds, series[error], "o-", color=f"C{number}", label=kind)
        for name, row in series.iterrows():
            axes.annotate(
                name.split()[0], (row.seconds, row[error]), (4, 4), textcoords="offset points", size=7
            )
        for word, mark in marks.items():
            varied = own[own.index.str.endswith(f" {word}")]
            axes.plot(varied.seconds, varied[error], mark, color=f"C{number}", mfc="none", ms=8)
            if kind == FILTERS[-1]:
                axes.plot(
                    [], mark, color="k", mfc="none", label=f"α = {RADII[word]}" if word in RADII else word
                )
    axes.axhline(table[error]["noise floor"], color="0.4", ls=":", label="noise floor")
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.grid(alpha=0.3)


def report():
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for case, panels in zip(MESHES, figure.subplots(2, 2, sharey="col"), strict=True):
        folders = [ROOT / c / name for c, name, _ in plan() if c == case and name != PACE]
        folders = list(filter(finished, folders))
        if not folders:
            continue
        table = scores(case, folders)
        table.to_csv(ROOT / f"{case}.csv")
        print_table(case, table)
        for layer, axes in enumerate(panels, 1):
            draw_costs(axes, table, f"error_psi_{layer}")
            axes.set(title=f"{case}, layer {layer}", xlabel="seconds", ylabel="error of the mean ψ, odd part")
        finest = MESHES[case][-1]
        shown = [f"{finest} {kind}{scheme}" for scheme in ("", " segregated") for kind in FILTERS]
        if shown := [folder for folder in folders if folder.name in shown]:
            compare(shown, case, odd=True, out=ROOT / f"{case}-means")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(ROOT / "cost.png", dpi=110)


if __name__ == "__main__":
    ROOT.mkdir(parents=True, exist_ok=True)
    run(sys.argv[1:] or ["*"])
    report()
