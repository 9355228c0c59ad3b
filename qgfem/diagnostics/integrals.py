"""Integrals of the state."""

import numpy as np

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
