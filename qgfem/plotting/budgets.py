"""What each term does to the energy and the enstrophy, against time."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qgfem.analysis.results import Run, open_run
from qgfem.errors import InputError
from qgfem.plotting import labels
from qgfem.plotting.curves import CURVES_HEIGHT, finish
from qgfem.plotting.page import HEADER, Page, house_style

_MOST_POINTS = 100  # more intervals are joined in blocks, since waves would hide the balance
_TENDENCY: dict[str, Any] = {"color": "0.75", "lw": 3.5, "zorder": 1.5}
_STYLES: dict[str, Any] = {
    "sum of terms": {"color": "k", "lw": 0.7},
    "remainder": {"color": "k", "ls": ":", "lw": 0.9},
}


def budget(path: str | Path, target: Path) -> Path:
    """The curves are mean rates between rows. The legends give the means over the window, or over the run."""
    run = open_run(path)
    with run.fields, house_style():
        times = run.budget["time"].values
        if len(times) < 2:
            raise InputError(f"{run.path} has no budget yet: let the run go on, or run it again")
        edges = np.r_[0 : len(times) - 1 : -(-(len(times) - 1) // _MOST_POINTS), len(times) - 1]
        first = np.searchsorted(times, run.mean.attrs["average_from"]) if run.mean is not None else 0
        window = [first if first < len(times) - 1 else 0, -1]
        unit = labels.time_unit(run.fields, times[-1])
        span = f"t = {times[window[0]] / unit.size:.5g} to {unit.amount(times[-1])}"
        subject = "budgets" + " from samples, which need not close" * ("total_energy" not in run.budget)
        panels = _panels(run)
        heading = labels.heading(run.fields, f"{subject}, with their means over {span}")
        page = Page(10, HEADER + len(panels) * CURVES_HEIGHT, heading)
        middles, marker = (times[edges[1:]] + times[edges[:-1]]) / 2, "o" if len(edges) == 2 else None
        for row, (title, curves) in enumerate(panels.items()):
            axes = page.panel(0.8, HEADER + row * CURVES_HEIGHT + 0.35, 7.1, CURVES_HEIGHT - 0.9)
            for k, (name, values) in enumerate(curves):
                rates, (mean,) = (np.diff(values[at]) / np.diff(times[at]) for at in (edges, window))
                if not k or rates.any():
                    style = _STYLES.get(name, {"color": f"C{(k - 1) % 10}", "lw": 0.9}) if k else _TENDENCY
                    label = f"{labels.one_line(name, 14)}: {mean:.3g}"
                    axes.plot(middles / unit.size, rates, marker=marker, label=label, **style)
            axes.axhline(0, color="0.6", lw=0.5, zorder=1)
            finish(axes, run, unit, title)
        return page.save(target)


def _panels(run: Run) -> dict[str, list[tuple[str, np.ndarray]]]:
    """By title: a quantity, and then what each term has added to it since the start."""
    table, panels = _with_integrals(run), {}
    terms = [str(name).removeprefix("energy_") for name in table if str(name).startswith("energy_")]
    quantities = {"energy": ""} | {f"enstrophy_{k}": f", layer {k}" for k in run.fields["layer"].values}
    for quantity, where in quantities.items():
        rate = table[f"{quantity}_remainder"]
        total = "d∫q²/dt" if where else "dE/dt", table[f"total_{quantity}"].values
        *parts, remainder = [(term, table[f"cumulative_{quantity}_{term}"].values) for term in terms]
        summed = "sum of terms", np.sum([values for _, values in parts], axis=0)
        panels[labels.unit_of(rate).label(rate.long_name) + where] = [total, *parts, summed, remainder]
        if not where and "total_potential_energy" in table and run.fields.sizes["layer"] > 1:
            kinds = [(kind, table[f"total_{kind}_energy"].values) for kind in ("kinetic", "potential")]
            panels[labels.unit_of(rate).label("rate of change of each kind of energy")] = [total, *kinds]
    return panels


def _with_integrals(run: Run) -> xr.Dataset:
    """A run that began before release 0.3 has only the rates, so its integrals are estimated from those."""
    table = run.budget
    if "total_energy" in table:
        return table
    more = {f"cumulative_{name}": rate.cumulative_integrate("time") for name, rate in table.items()}
    totals = run.diagnostics.reindex(time=table["time"], method="nearest")
    return table.assign(more | {f"total_{name}": values for name, values in totals.items()})
