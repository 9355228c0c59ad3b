"""The wind, as its curl and as its stress: from formulas, or from files."""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector

from .inputs import Inputs


class FormulaWind:
    def __init__(self, inputs: Inputs, formulas: Sequence[str], keys: Sequence[str]) -> None:
        self.prescribed, self.key = inputs.prescribed, keys[0].removesuffix(".tau_x")
        self.tau = [inputs.expression(text, key) for text, key in zip(formulas, keys, strict=True)]

    def curl(self, factor: float, element: Any) -> Vector:
        # A stress that is a plain number has no mesh to be differentiated on.
        slopes = [
            tau.dx(axis) if ufl.domain.extract_domains(tau) else 0 for axis, tau in enumerate(self.tau[::-1])
        ]
        return self.prescribed.field(factor * (slopes[0] - slopes[1]), element, self.key)

    def stress(self, factor: float, element: Any) -> Expr:
        return ufl.as_vector(
            [self.prescribed.field(factor * t, element, self.key).function for t in self.tau]
        )


class GriddedWind:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs

    def curl(self, factor: float, element: Any) -> Vector:
        from qgfem.case import gridded

        wind = self.inputs.case.wind
        return self.inputs._sampled(
            lambda x, y, lonlat: (
                factor * gridded.wind_curl(wind.file, wind.east, wind.north, x, y, lonlat, "wind.file")
            )
        )


type Wind = FormulaWind | GriddedWind


def wind_of(inputs: Inputs) -> Wind:
    """Of a case in SI units."""
    table = inputs.case.wind
    assert table
    if table.file:
        return GriddedWind(inputs)
    return FormulaWind(inputs, [table.tau_x or "0", table.tau_y or "0"], ["wind.tau_x", "wind.tau_y"])
