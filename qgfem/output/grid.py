"""Where the values of a field lie."""

import itertools
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Grid:
    """The places of the unknowns, in the user's units.

    On a rectangle `faces` is None, `x` and `y` are ascending axes, and x runs fastest
    in a field. Otherwise `x` and `y` are per node, and each face lists 3 or 4 nodes counter-clockwise.

    On several ranks each has a run of the `areas`, and on a mesh file of the nodes and the faces too.
    The runs follow one another in the order of the ranks, as do those of every field.
    """

    x: np.ndarray
    y: np.ndarray
    faces: np.ndarray | None
    bounds: tuple[float, float, float, float]  # x0, x1, y0, y1
    cell_centred: bool
    origin: tuple[float, float] | None = None  # longitude and latitude of x = y = 0
    spectral_degree: int = 0  # of spectral elements: on a rectangle, each cell has that many intervals
    level_wall: bool = False  # whether ψ on the outer wall is a constant that need not be 0
    periodic: str | None = None  # "x" or "xy". Such an axis does not repeat its first node at its end
    beta: float = 0.0  # which tells how much q jumps across the seam of y
    tracers: tuple[str, ...] = ()  # that every state on this grid has
    areas: np.ndarray | None = None  # the weight of each value in the model's own integral
    counts: tuple[int, int] | None = None  # of a mesh file's nodes and faces, if this rank has only some
    first_face: int = 0  # of this rank

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of one layer of a field, slowest first."""
        if self.faces is None:
            return {"y": len(self.y), "x": len(self.x)}
        return {"node": self.counts[0] if self.counts else len(self.x)}

    @property
    def face_shape(self) -> tuple[int, int]:
        """Of all the faces of a mesh file."""
        assert self.faces is not None
        return self.counts[1] if self.counts else len(self.faces), self.faces.shape[1]

    @property
    def vertices(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a rectangle, along each axis: the edges of cell values, or else the nodes."""
        x, y = (
            _edges(axis, *ends) if self.cell_centred else axis
            for axis, ends in ((self.x, self.bounds[:2]), (self.y, self.bounds[2:]))
        )
        return x, y


def _edges(centres: np.ndarray, low: float, high: float) -> np.ndarray:
    edges = list(itertools.accumulate(centres[:-1], lambda edge, centre: 2 * centre - edge, initial=low))
    return np.array([*edges, high])
