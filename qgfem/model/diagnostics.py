"""Integrals of the state, and its errors."""

import numpy as np
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Action

from .ocean import Ocean


def layer_integrals(ocean: Ocean, values: np.ndarray) -> Action:
    """This rank's share of each layer's enstrophy, then of each layer's kinetic energy."""
    enstrophy = [forms.diagnostics.enstrophy(ocean.space, q.function) for q in ocean.q]
    kinetic = [forms.diagnostics.kinetic_energy(ocean.space, psi.function) for psi in ocean.psi]
    return ocean.algebra.integrals(enstrophy + kinetic, values)


def total_energy(ocean: Ocean, value: np.ndarray) -> Action:
    """This rank's share."""
    form = forms.diagnostics.energy(ocean.space, ocean.physics, [psi.function for psi in ocean.psi])
    return ocean.algebra.integrals([form], value)


def errors(ocean: Ocean) -> dict[str, list[float]]:
    """Relative L² errors by layer. Against an exact field that is zero, the error is absolute."""
    assert ocean.problem.exact_psi
    dx = ocean.space.dx(degree=2 * ocean.space.exact_element.degree)

    def norm(f: Expr) -> float:
        return ocean.algebra.integrate(f * f * dx) ** 0.5

    result: dict[str, list[float]] = {"psi": [], "q": []}
    for k in ocean.layers:
        for name, expression in (("psi", ocean.problem.exact_psi[k]), ("q", ocean.given[k].q)):
            exact = ocean.prescribed.snapshot(expression, ocean.space.exact_element)
            result[name].append(norm(ocean.state[name][k].function - exact) / (norm(exact) or 1))
    return result
