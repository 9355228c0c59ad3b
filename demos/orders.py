"""Every order of accuracy in space and time, and what each discretization's accuracy costs.

python demos/orders.py [PICTURE]        by default orders.png
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from qgfem import Simulation, load_case

WAVES = load_case(Path(__file__).with_name("waves.toml"), {"time.end": 0.004})
MESHES = {"fv": (16, 32, 64), "cg1": (16, 32, 64), "cg2": (8, 16, 32), "cg3": (8, 16, 24)}
FILTERS = ("none", "linear", "nonlinear")
STEPS = (8e-3, 4e-3, 2e-3, 1e-3)
# cg2 holds this solution exactly, so that only the error in time is left.
BUBBLE = "x*(1 - x)*(y + 0.5)*(1 - y)"
IN_TIME = {"exact.psi": [f"(1 + sin(9*t))*{BUBBLE}", f"cos(7*t)*{BUBBLE}"], "space.discretization": "cg2"}
IN_TIME |= {"domain.nx": 4, "time.end": 0.2, "output.diagnostics_every": 0.2}


def measure(keys):
    """The error of the top layer's ψ, and the seconds of stepping."""
    with tempfile.TemporaryDirectory() as folder:
        summary = Simulation(WAVES.replace(keys)).run(folder, quiet=True)
    return summary["errors"]["psi"][0], summary["seconds_per_step"] * summary["steps"]


def draw(axes, sizes, errors, label):
    order = np.log(errors[-2] / errors[-1]) / np.log(sizes[-2] / sizes[-1])
    axes.loglog(sizes, errors, "o-", label=f"{label}: order {order:.2f}")
    axes.set_xscale("log", base=2)
    print(f"| {axes.get_title()} | {label} | {errors[-1]:.2e} | {order:.2f} |", flush=True)


figure = Figure(figsize=(13, 7.5), layout="constrained")
panels = figure.subplot_mosaic([[*FILTERS], ["time", "cost", "cost"]])
print("| refined | method | finest error of ψ₁ | order |\n|---|---|---|---|")
for kind in FILTERS:
    panels[kind].set(title=f"mesh, filter {kind}", xlabel="cell width")
    for name, sizes in MESHES.items():
        runs = [measure({"space.discretization": name, "filter.kind": kind, "domain.nx": nx}) for nx in sizes]
        errors, seconds = zip(*runs, strict=True)
        draw(panels[kind], 1 / np.array(sizes), errors, name)
        if kind == "none":
            panels["cost"].loglog(seconds, errors, "o-", label=name)
panels["cost"].set(title="cost, filter none", xlabel="seconds for the same 20 steps")
panels["time"].set(title="step", xlabel="time step")
for scheme in ("segregated", "coupled"):
    errors = [measure(IN_TIME | {"time.scheme": scheme, "time.dt": dt})[0] for dt in STEPS]
    draw(panels["time"], STEPS, errors, scheme)
for axes in panels.values():
    axes.set_ylabel("relative L² error of ψ₁")
    axes.grid(alpha=0.3)
    axes.margins(y=0.25)
    axes.legend(fontsize=8, ncols=2, loc="lower right" if axes is not panels["cost"] else "best")
figure.savefig(sys.argv[1] if sys.argv[1:] else "orders.png", dpi=100)
