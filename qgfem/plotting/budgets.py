"""What each term does to the energy and the enstrophy, against time."""

from pathlib import Path

import numpy as np

from qgfem.analysis.results import open_run
from qgfem.errors import InputError
from qgfem.plotting import labels
from qgfem.plotting.curves import CURVES_HEIGHT, finish
from qgfem.plotting.page import HEADER, Page, house_style

_MOST_POINTS = 100  # more rows are averaged in blocks, since waves would hide the balance


def budget(path: str | Path, target: Path) -> Path:
    """The legends give each term's mean over the window, or else over the run."""
    run = open_run(path)
    with run.fields, house_style():
        table = run.budget
        if not table.sizes["time"]:
            raise InputError(f"{run.path} has no budget: let the run go on, or run it again")
        window = table.sel(time=slice(run.mean.attrs["average_from"] if run.mean is not None else None, None))
        block = -(-table.sizes["time"] // _MOST_POINTS)
        shown = table.coarsen(time=block, boundary="trim").mean()  # type: ignore[attr-defined]
        terms = [str(name).removeprefix("energy_") for name in table if str(name).startswith("energy_")]
        panels = {"energy": ""} | {f"enstrophy_{k}": f", layer {k}" for k in run.fields["layer"].values}
        subject = "budgets" + f", in means of {block} rows" * (block > 1)
        page = Page(10, HEADER + len(panels) * CURVES_HEIGHT, labels.heading(run.fields, subject))
        unit = labels.time_unit(run.fields, float(table["time"][-1]))
        for row, (quantity, where) in enumerate(panels.items()):
            axes = page.panel(0.8, HEADER + row * CURVES_HEIGHT + 0.35, 7.1, CURVES_HEIGHT - 0.9)
            for k, term in enumerate(terms):
                if np.any(values := shown[column := f"{quantity}_{term}"].values):
                    style = "k:" if term == "remainder" else f"C{k % 10}"
                    label = f"{labels.one_line(term, 14)}: {float(window[column].mean()):.3g}"
                    axes.plot(shown["time"] / unit.size, values, style, lw=0.9, label=label)
            axes.axhline(0, color="0.6", lw=0.5, zorder=1)
            finish(axes, run, unit, labels.unit_of(table[column]).label(table[column].long_name) + where)
        return page.save(target)
