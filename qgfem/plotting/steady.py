"""Pictures of a steady state, its normal modes, and its branches. Each takes the run's folder."""

from itertools import groupby, product
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from qgfem.analysis.results import open_run
from qgfem.plotting import labels
from qgfem.plotting.maps import Maps
from qgfem.plotting.page import HEADER, MIN_WIDTH, Page, house_style
from qgfem.plotting.painter import Painter
from qgfem.plotting.scales import scale_of

_MOST_MODES = 6
_MARKERS = {"fold": "^", "pitchfork": "s", "transcritical": "D", "hopf": "o"}


def state(path: str | Path, target: Path) -> Path:
    with open_run(path).fields as fields, house_style():
        maps = Maps(steady := fields.isel(time=0), [labels.flow_variable(fields), "q"])
        maps.place(page := Page(maps.width, maps.height, labels.heading(fields, "steady state")))
        maps.draw(steady)
        return page.save(target)


def modes(path: str | Path, target: Path) -> Path:
    """A column for each of the first modes: each layer's ψ, and below it the same a quarter period later."""
    found = open_run(path).modes.isel(mode=slice(_MOST_MODES))
    painter, layers, si = Painter(found, 3.4), found.sizes["layer"], labels.is_si(found)
    (width, height), unit = painter.size, " s⁻¹" * si
    across, down = max(width, 1.6) + 0.45, max(height, 0.8) + 0.35
    rows = [(turn, k) for turn in (1, 1j)[: 1 + bool(found["frequency"].any())] for k in range(layers)]
    whole = 1.7 + found.sizes["mode"] * across
    with house_style():
        title = labels.heading(found, "ψ of the least stable modes")
        page = Page(max(whole, MIN_WIDTH), HEADER + 0.7 + len(rows) * down, title)
        left, scale = (page.width - whole) / 2 + 0.95, scale_of("psi", np.ones(1), si)
        for (row, (turn, k)), column in product(enumerate(rows), range(found.sizes["mode"])):
            mode = found.isel(mode=column)
            last = (len(rows) if mode["frequency"] else layers) - 1
            if row > last:
                continue
            axes = page.panel(left + column * across, HEADER + 0.5 + row * down, width, height)
            rates = f"growth rate {mode.growth_rate:.4g}{unit}\nfrequency {mode.frequency:.4g}{unit}"
            first = f"mode {mode['mode'].item()}\n{rates.replace(' -', ' −')}"
            later = "" if turn == 1 or k else "a quarter period later"
            painter.frame(axes, later if row else first, leftmost=not column)
            axes.tick_params(labelleft=not column, labelbottom=row == last)
            axes.xaxis.label.set_visible(row == last)
            axes.title.set_fontsize(8.5)
            axes.set_ylabel(f"layer {k + 1}\n{axes.get_ylabel()}" * (not column))
            filled, *_ = painter.contours(axes, "psi", (turn * mode["psi"].values[k]).real, scale)
        bar = page.axes(left + column * across + width + 0.12, HEADER + 0.5, 0.1, max(height, 0.8))
        painter.colour_bar(bar, filled, scale)
        return page.save(target)


def diagram(path: str | Path, target: Path) -> Path:
    """The strength of the gyres, the difference between them, and the stability."""
    run = open_run(path)
    points, special, unit = run.branches, run.bifurcations, " (m² s⁻¹)" * labels.is_si(run.fields)
    measures = {
        f"largest ψ in layer 1{unit}": points["psi_max"],
        f"largest + smallest ψ in layer 1{unit}": points["psi_max"] + points["psi_min"],
        "largest growth rate" + " (s⁻¹)" * bool(unit): points["growth_rate"],
    }
    with house_style():
        page = Page(9, HEADER + 3 * 2.8 + 0.4, labels.heading(points, "branches of steady states"))
        for row, (name, measure) in enumerate(measures.items()):
            axes = page.panel(0.9, HEADER + 0.2 + 2.8 * row, 6.4, 2.3)
            for branch, along, unstable in _pieces(points):
                axes.plot(
                    points["value"][along], measure[along], "--" if unstable else "-", c=f"C{branch - 1}"
                )
            for kind, marker in _MARKERS.items():
                at = special["point"].values[special["kind"].values == kind]
                axes.plot(points["value"][at], measure[at], marker, c="k", mfc="w", ms=5)
            axes.set_ylabel(name)
            axes.grid(alpha=0.3)
            if row == 1 and abs(measure).max() < 1e-6 * points["psi_max"].max():  # or rounding would fill it
                axes.set_ylim(np.array([-1, 1]) * float(points["psi_max"].max()))
        axes.set_xlabel(points["value"].long_name, parse_math=False)
        keys = {f"branch {k}": {"c": f"C{k - 1}"} for k in np.unique(points["branch"])[:10]}
        keys |= {"stable": {"c": "k"}, "unstable": {"c": "k", "ls": "--"}}
        for kind in dict.fromkeys(special["kind"].values):
            keys[kind.replace("hopf", "Hopf")] = {"marker": _MARKERS[kind], "ls": "", "c": "k", "mfc": "w"}
        handles = [Line2D([], [], label=name, **style) for name, style in keys.items()]  # type: ignore[arg-type]
        page.figure.legend(handles=handles, loc="upper left", bbox_to_anchor=(0.82, 0.93))
        return page.save(target)


def _pieces(points: xr.Dataset) -> list[tuple[int, list[int], bool]]:
    """Each one's branch, its points, and whether it is unstable. A bifurcation's own mode does not count."""
    branch, unstable = points["branch"].values, points["unstable"].values
    steps = [k for k in range(len(branch) - 1) if branch[k] == branch[k + 1]]
    runs = groupby(steps, lambda k: (branch[k], bool(unstable[k] or unstable[k + 1])))
    return [(number, [*(own := list(group)), own[-1] + 1], grows) for (number, grows), group in runs]
