"""The prognostic variables: all that the future of an ocean depends on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from qgfem.algebra import Algebra, Symbol, Vector


class PrognosticState:
    """Fields, with one vector for each layer, and small arrays of numbers, by name.

    `tendency` has what defines the rate of change of each. A variable without one keeps its first value.
    """

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.fields: dict[str, list[Vector]] = {}
        self.numbers: dict[str, fem.Constant] = {}
        self.tendency: dict[Symbol, Symbol] = {}

    def add_field(self, name: str, element: Any, layers: int) -> list[Vector]:
        self.fields[name] = [self._algebra.field(element) for _ in range(layers)]
        return self.fields[name]

    def add_numbers(self, name: str, count: int) -> fem.Constant:
        self.numbers[name] = self._algebra.variable((count,))
        return self.numbers[name]

    def set_tendency(self, name: str, rates: Sequence[Symbol]) -> None:
        """Of a field, by layer."""
        self.tendency |= {x.function: rate for x, rate in zip(self.fields[name], rates, strict=True)}

    @property
    def vectors(self) -> list[Vector]:
        return [x for layers in self.fields.values() for x in layers]

    @property
    def arrays(self) -> list[np.ndarray]:
        """This rank's values of every variable, to read or to write."""
        return [*(x.array for x in self.vectors), *(x.value for x in self.numbers.values())]

    @property
    def symbols(self) -> dict[str, list[Symbol]]:
        fields = {name: [x.function for x in layers] for name, layers in self.fields.items()}
        return fields | {name: [x] for name, x in self.numbers.items()}
