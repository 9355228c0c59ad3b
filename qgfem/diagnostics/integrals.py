"""Integrals of the state."""

import math

import numpy as np
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Operation, chain
from qgfem.case.units import SVERDRUP
from qgfem.model import Model, Ocean

_BY_LAYER = ("enstrophy", "kinetic_energy")


def layer_integrals(ocean: Ocean, values: np.ndarray) -> Operation:
    """This rank's share of each, in the order that `by_name` reads."""
    integrals = [
        *(
            forms.diagnostics.enstrophy(ocean.space, ocean.derived.seams.periodic_part(q.function))
            for q in ocean.q
        ),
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


class OtherIntegrals:
    """The diagnostics that only some oceans have: transports, the form drag, and each tracer's amount."""

    def __init__(self, model: Model) -> None:
        self._ocean = ocean = model.ocean
        sea, dx, area = model.case.ocean, ocean.space.dx, math.prod(model.domain.sides)
        self._depths = np.array(sea.depths) / SVERDRUP if sea else np.array(ocean.problem.numbers.delta)
        self._names, integrals = [], []
        if ocean.problem.components.is_channel:
            drag = forms.diagnostics.form_drag(ocean.space, ocean.physics, ocean.u[-1])
            stress = ocean.coefficients.number((sea.density * sum(sea.depths) if sea else 1) / area)
            self._names, integrals = (
                ["form_drag"],
                [stress * drag if isinstance(ocean.physics.eta[-1], Expr) else None],
            )
        for name, layers in ocean.tracers.items():
            self._names += [f"{name}_integral_{k + 1}" for k in ocean.layers]
            integrals += [c.function * dx for c in layers]
        self._values = np.zeros(len(integrals))
        self._integrate = ocean.algebra.integrals(integrals, self._values) if any(integrals) else chain()

    def row(self) -> dict[str, float]:
        """Collective."""
        ocean, row = self._ocean, {}
        if constraints := ocean.inversion.constraints:
            transports = constraints.transports(self._depths).tolist()
            if ocean.problem.components.is_channel:  # eastward
                row["transport"] = -forms.transport.stream(transports[0], ocean.physics.orientation)
            else:
                row = {f"island_transport_{w}": x for w, x in enumerate(transports, 1)}
        if self._names:
            self._integrate()
            row |= dict(zip(self._names, ocean.algebra.comm.allreduce(self._values).tolist(), strict=True))
        return row
