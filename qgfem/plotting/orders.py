"""Errors against the mesh size or the step, on logarithmic axes."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from qgfem.analysis.convergence import Row


def draw_orders(rows: Sequence[Row], size: str, title: str, path: Path) -> None:
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes, sizes = figure.subplots(), [row[size] for row in rows]
    for name in (name for name in rows[0] if name.startswith("error_")):
        _, field, layer = name.split("_")
        order = rows[-1][name.replace("error", "rate")]
        label = f"{field.replace('psi', 'ψ')}, layer {layer}: order {order:.2f}"
        axes.loglog(
            sizes, [row[name] or math.nan for row in rows], "o-" if field == "psi" else "s--", label=label
        )
    axes.set_xticks(sizes, [f"{value:.3g}" for value in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel={"dt": "time step"}.get(size, "cell width"), ylabel="relative L² error")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)
