"""What each term does to the energy and the enstrophy, against time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qgfem.analysis.geometry import is_box
from qgfem.analysis.results import Run, open_run
from qgfem.errors import InputError, argument
from qgfem.plotting import labels
from qgfem.plotting.choosing import Window, ends
from qgfem.plotting.curves import CURVES_HEIGHT, finish, term_colours
from qgfem.plotting.page import HEADER, Page, house_style

_MOST_POINTS = 100  # more intervals are joined in blocks, since waves would hide the balance
_TENDENCY: dict[str, Any] = {"color": "0.75", "lw": 3.5, "zorder": 1.5}
_STYLES: dict[str, Any] = {
    "sum of terms": {"color": "k", "lw": 0.7},
    "remainder": {"color": "k", "ls": ":", "lw": 0.9},
}


def budget(path: str | Path, target: Path, window: Window = None) -> Path:
    """The curves are mean rates between rows, and the legends give their means over the window.

    Without a `window` the whole run is drawn, and the means are over its averaging window, if it has one.
    """
    run = open_run(path)
    with run.fields, house_style():
        times = run.budget["time"].values
        if len(times) < 2:
            raise InputError(f"{run.path} has no budget yet: let the run go on, or run it again")
        if window is None:
            first, last = 0, len(times) - 1
            begun = np.searchsorted(times, run.mean.attrs["average_from"]) if run.mean is not None else 0
            averaged = [begun if begun < last else 0, last]
        else:
            first, last = averaged = [np.abs(times - time).argmin() for time in ends(run, window, times)]
            if first >= last:
                raise InputError(
                    f"{argument('window').rstrip('=')} must reach from one row of the budget to a later one: "
                    "give a longer one, with its earlier time first"
                )
            run = replace(run, mean=None)  # so that the averaging window is not shaded
        edges = np.r_[first : last : -(-(last - first) // _MOST_POINTS), last]
        unit, colours = labels.time_unit(run.fields, times[last]), term_colours(run.budget)
        span = f"t = {times[averaged[0]] / unit.size:.5g} to {unit.amount(times[last])}"
        subject = "budgets" + " from samples, which need not close" * ("total_energy" not in run.budget)
        panels = _panels(run)
        heading = labels.heading(run.fields, f"{subject}, with their means over {span}")
        page = Page(10, HEADER + len(panels) * CURVES_HEIGHT, heading)
        middles, marker = (times[edges[1:]] + times[edges[:-1]]) / 2, "o" if len(edges) == 2 else None
        for row, (title, curves) in enumerate(panels.items()):
            axes = page.panel(0.8, HEADER + row * CURVES_HEIGHT + 0.35, 7.1, CURVES_HEIGHT - 0.9)
            for k, (name, values) in enumerate(curves):
                rates, (mean,) = (np.diff(values[at]) / np.diff(times[at]) for at in (edges, averaged))
                if not k or rates.any():
                    colour = colours.get(name, f"C{(k - 1) % 10}")
                    style = _STYLES.get(name, {"color": colour, "lw": 0.9}) if k else _TENDENCY
                    label = f"{labels.one_line(name, 14)}: {mean:.3g}"
                    axes.plot(middles / unit.size, rates, marker=marker, label=label, **style)
            axes.axhline(0, color="0.6", lw=0.5, zorder=1)
            finish(axes, run, unit, title)
        return page.save(target)


def _panels(run: Run) -> dict[str, list[tuple[str, np.ndarray]]]:
    """By title: a quantity, and then what each term has added to it since the start."""
    table, panels = _with_integrals(run), {}
    terms, enstrophy = list(term_colours(table)), "d∫(q−βy)²/dt" if is_box(run.fields) else "d∫q²/dt"
    quantities = {"energy": ""} | {f"enstrophy_{k}": f", layer {k}" for k in run.fields["layer"].values}
    for quantity, where in quantities.items():
        rate = table[f"{quantity}_remainder"]
        total = enstrophy if where else "dE/dt", table[f"total_{quantity}"].values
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
