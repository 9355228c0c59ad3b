"""How far apart the unknowns are at the boundary current."""

import numpy as np

from qgfem.case import Case, grading
from qgfem.meshes._basin import Basin, neighbours, sides


def is_mirrored(case: Case) -> bool:
    medium = case.ocean or case.physics
    return medium is not None and medium.orientation == "paper"


def wall_spacing(case: Case, basin: Basin | None) -> float:
    """The mean spacing of the unknowns across the cells on the wall of the boundary current.

    Of a mesh file it is the median over the coast that faces east (west, if the ocean is mirrored).
    """
    degree, mirrored = max(case.space.row.degree, 1), is_mirrored(case)
    if basin is None:
        return np.diff(grading.edges(case.domain, "x"))[-1 if mirrored else 0] / degree
    side = sides(basin)
    # Sides run counter-clockwise, so southward along a western coast.
    extent = side.imag * (1 if mirrored else -1)
    on_wall = (neighbours(basin.cells) < 0) & (extent > 0)
    before, after = ((side.conj() * np.roll(side, k, axis=1)).imag / abs(side) for k in (1, -1))
    heights = (after - before)[on_wall] / 2
    return float(np.quantile(heights, 0.5, weights=extent[on_wall], method="inverted_cdf")) / degree
