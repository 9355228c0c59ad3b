"""Where an iteration starts."""

import numpy as np

from ..jit import native
from ..storage.layout import Vector


class Guess:
    """The last solution, or the cubic through the last four. `make` puts it in x."""

    def __init__(self, x: Vector, extrapolate: bool) -> None:
        self.x = x
        self.moved = np.zeros(1)  # this rank's share of |guess − last solution|²
        self._past = {v.array.ctypes.data: v for v in (Vector(x.layout) for _ in range(3 * extrapolate))}
        self._addresses = np.array(list(self._past), np.int64)
        arguments = (x.layout.size, x.array, self._addresses, self.moved)
        self.make: native.Operation | None = native.call("extrapolate", *arguments) if extrapolate else None

    @property
    def vectors(self) -> list[Vector]:
        """Newest first."""
        return [self.x, *(self._past[address] for address in self._addresses)]
