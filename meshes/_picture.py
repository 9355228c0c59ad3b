"""A picture of a new mesh over the outline that it came from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ._basin import Basin
from ._projection import metres_per_degree, to_lonlat
from ._sea import Sea


def draw(basin: Basin, sea: Sea, sunk: Sequence[shapely.Polygon], title: str, path: Path) -> None:
    """Save the cells, the outline and any sunk islands, in degrees if the basin has an origin."""
    origin = basin.origin

    def mapped(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.asarray(points).T
        return (x, y) if origin is None else to_lonlat(x, y, origin)

    width, height = np.ptp(basin.points, axis=0)
    figure = Figure(figsize=(10, np.clip(1.2 + 9 * height / width, 3, 11)), layout="constrained")
    axes = figure.subplots()
    axes.set_facecolor("0.85")
    corners = np.column_stack(mapped(basin.points))[basin.cells]
    axes.add_collection(PolyCollection(list(corners), facecolor="white", edgecolor="#1f5a8a", linewidth=0.3))
    axes.plot(*mapped(sea.polygon.exterior.coords), color="#c2452d", linewidth=0.8, label="outline")
    for island in sea.islands:
        axes.plot(*mapped(island.exterior.coords), color="#c2452d", linewidth=0.8)
    for number, island in enumerate(sunk):
        label = None if number else "sunk islands"
        axes.fill(*mapped(island.exterior.coords), color="#e0a030", alpha=0.7, linewidth=0, label=label)
    if origin is None:
        axes.set(xlabel="x", ylabel="y", aspect=1)
    else:
        zonal, meridional = metres_per_degree(origin)
        axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)", aspect=meridional / zonal)
    axes.set_title(title)
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    figure.savefig(path, dpi=150, bbox_inches="tight")
