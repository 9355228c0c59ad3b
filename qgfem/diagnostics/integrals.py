"""Integrals of the state, and its errors."""

import numpy as np
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Operation
from qgfem.model.ocean import Ocean

_BY_LAYER = ("enstrophy", "kinetic_energy")


def layer_integrals(ocean: Ocean, values: np.ndarray) -> Operation:
    """This rank's share of each, in the order that `by_name` reads."""
    integrals = [
        *(forms.diagnostics.enstrophy(ocean.space, q.function) for q in ocean.q),
        *(
            forms.diagnostics.kinetic_energy(ocean.space, psi.function, wall)
            for psi, wall in zip(ocean.psi, ocean.walls.psi, strict=True)
        ),
    ]
    return ocean.algebra.integrals(integrals, values)


def by_name(values: np.ndarray) -> dict[str, list[float]]:
    return dict(zip(_BY_LAYER, values.reshape(len(_BY_LAYER), -1).tolist(), strict=True))


def total_energy(ocean: Ocean, value: np.ndarray) -> Operation:
    """This rank's share."""
    psi = [x.function for x in ocean.psi]
    form = forms.diagnostics.energy(ocean.space, ocean.physics, psi, ocean.walls.psi)
    return ocean.algebra.integrals([form], value)


def errors(ocean: Ocean) -> dict[str, list[float]]:
    """Relative L² errors by layer. Against an exact field that is zero, the error is absolute."""
    assert ocean.problem.exact_psi
    dx = ocean.space.dx(metadata={"quadrature_degree": 2 * ocean.space.exact_element.degree})

    def norm(f: Expr) -> float:
        return ocean.algebra.integrate(f * f * dx) ** 0.5

    result: dict[str, list[float]] = {"psi": [], "q": []}
    for k in ocean.layers:
        for name, expression in (("psi", ocean.problem.exact_psi[k]), ("q", ocean.given[k].q)):
            exact = ocean.prescribed.values(expression, ocean.space.exact_element).publish()
            result[name].append(norm(ocean.state[name][k].function - exact) / (norm(exact) or 1))
    return result
