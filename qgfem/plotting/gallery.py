"""The mean fields of several runs beside a reference's, as in the paper: on its colour scales."""

import itertools
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qgfem.analysis.geometry import less_wall_value
from qgfem.analysis.scores import SPREAD
from qgfem.plotting import labels
from qgfem.plotting.page import HEADER, MIN_WIDTH, Page, house_style
from qgfem.plotting.painter import Painter
from qgfem.plotting.scales import scale_of

_LEFT, _GAP, _RIGHT, _BELOW = 0.95, 0.5, 0.75, 0.5  # inches


def gallery(
    grid: xr.Dataset,
    runs: Mapping[str, Mapping[str, np.ndarray]],
    table: pd.DataFrame,
    odd: bool,
    target: Path,
) -> None:
    """`runs` has each one's fields on `grid`, the reference first, and `table` their errors."""
    rows = list(itertools.product(("psi", "q"), range(grid.sizes["layer"])))
    painter = Painter(grid, 3.4)
    width, height = painter.size
    across, down = max(width, 1.3) + _GAP, max(height, 0.8) + 0.35
    whole, top = _LEFT + len(runs) * across + _RIGHT, HEADER + 0.35
    title = f"Time means{', their odd part,' * odd} and relative L² errors"
    with house_style():
        page = Page(max(whole, MIN_WIDTH), top + len(rows) * down + _BELOW, title)
        page.note(labels.wall_note(["psi"], grid))
        left = (page.width - whole) / 2 + _LEFT
        for row, (field, layer) in enumerate(rows):
            shown = [less_wall_value(field, fields[field][layer], grid) for fields in runs.values()]
            scale = scale_of(field, shown[0], labels.is_si(grid))
            y = top + row * down + 0.3
            for column, name in enumerate(runs):
                axes = page.panel(left + column * across, y, width, height)
                error = float(table[f"error_{field}_{layer + 1}"][name])
                spread = table[f"error_{field}_{layer + 1}"].get(f"{name} {SPREAD}")
                score = "" if math.isnan(error) else f"{error:.1%}" + (f" ± {spread:.1%}" if spread else "")
                lines = textwrap.wrap(labels.one_line(name, 44), 22)[:2] * (row == 0)
                painter.frame(axes, "\n".join([*lines, score]), leftmost=column == 0)
                axes.title.set_fontsize(8.5)
                axes.tick_params(labelleft=column == 0, labelbottom=row == len(rows) - 1)
                axes.xaxis.label.set_visible(row == len(rows) - 1)
                if column == 0:
                    axes.set_ylabel(f"{labels.layer_label(grid[field], layer)}\n{axes.get_ylabel()}")
                filled, *_ = painter.contours(axes, field, shown[column], scale)
            bar = page.axes(left + (len(runs) - 1) * across + width + 0.12, y, 0.1, max(height, 0.8))
            painter.colour_bar(bar, filled, scale)
        page.save(target)
