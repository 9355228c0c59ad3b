"""How large the cells of a new mesh should be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Refinement(NamedTuple):
    """A box on the plane, and the side of the cells in it."""

    west: float
    south: float
    east: float
    north: float
    size: float


@dataclass(frozen=True)
class Sizes:
    """Sides grow by `grading` for each unit of distance from the coast or a box, up to that of open water."""

    coast: float
    open_water: float
    grading: float
    boxes: tuple[Refinement, ...] = ()

    @property
    def finest_coast(self) -> float:
        return min([self.coast, *(box.size for box in self.boxes)])

    def along_coast(self, points: np.ndarray) -> np.ndarray:
        sizes = np.full(len(points), self.coast)
        for box in self.boxes:
            distance = np.linalg.norm(points - points.clip(box[:2], box[2:4]), axis=1)
            sizes = np.minimum(sizes, box.size + self.grading * distance)
        return sizes
