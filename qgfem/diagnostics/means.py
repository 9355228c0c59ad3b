"""Time means, summed at every step and weighted by it."""

import numpy as np

from qgfem.model import Ocean

from . import integrals


class Means:
    def __init__(self, ocean: Ocean) -> None:
        # Without a filter q̄ is q, and one sum serves both.
        sums = {
            x: ocean.algebra.field(ocean.space.element) for layers in ocean.stored.values() for x in layers
        }
        self.sums = {name: [sums[x] for x in layers] for name, layers in ocean.stored.items()}
        self.integrals = np.zeros(2 * len(ocean.layers))
        self.duration = 0.0
        self._weight = weight = ocean.algebra.variable()
        self._add = ocean.algebra.assign(
            {total: total.function + weight * x.function for x, total in sums.items()}
        )

    def add(self, weight: float, values: np.ndarray) -> None:
        self._weight.value[...] = weight
        self._add()
        self.integrals += weight * values
        self.duration += weight

    def of_integrals(self) -> dict[str, list[float]] | None:
        return integrals.by_name(self.integrals / self.duration) if self.duration else None
