"""Where the values of a field lie."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Grid:
    """The places of the unknowns, in the user's units.

    On a rectangle `faces` is None, `x` and `y` are ascending, evenly spaced axes, and x runs fastest
    in a field. Otherwise `x` and `y` are per node, and each face lists 3 or 4 nodes counter-clockwise.
    """

    x: np.ndarray
    y: np.ndarray
    faces: np.ndarray | None
    bounds: tuple[float, float, float, float]  # x0, x1, y0, y1
    cell_centred: bool
    origin: tuple[float, float] | None = None  # longitude and latitude of x = y = 0

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of one layer of a field, slowest first."""
        return {"y": len(self.y), "x": len(self.x)} if self.faces is None else {"node": len(self.x)}
