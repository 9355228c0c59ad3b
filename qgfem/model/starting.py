"""Putting an ocean into a state: its reference's, or one that is given by q or by ψ."""

import numpy as np

from qgfem import forms
from qgfem.algebra import Equation

from .boundaries.walls import with_wall_value
from .ocean import Ocean


def from_reference(ocean: Ocean) -> None:
    """At rest, ψ is 0 to the bit."""
    values = ocean.reference.first_q()
    if ocean.reference.has_flow:
        from_q(ocean, values)
        return
    for layers in (ocean.prognostic, ocean.q, ocean.q_bar):
        put(layers, values)


def from_psi(ocean: Ocean, psi: np.ndarray) -> None:
    """q is what the inversion gives, unfiltered. Arrays here have this rank's values, by layer."""
    psi, constants = _level(ocean, psi)
    put(ocean.psi, psi)
    ocean.reference.first_q()
    given, equations = [x.function for x in ocean.psi], []
    for k, (q, data) in enumerate(zip(ocean.q, ocean.reference.data, strict=True)):
        form = forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=given, q_bar=ocean.trial, v=ocean.test
        )
        equations.append(Equation(form, q, "projection", wall=data.q.strong))
    ocean.algebra.solve(*equations)()
    from_q(ocean, values_of(ocean.q), psi, constants)


def from_q(
    ocean: Ocean, q: np.ndarray, psi: np.ndarray | None = None, constants: np.ndarray | None = None
) -> None:
    """`psi` gives what q does not: the layers' volumes, and by its wall `constants` the circulations."""
    wall, data, constraints = ocean.layout.wall, ocean.reference.data, ocean.inversion.constraints
    ocean.reference.first_q()
    put(ocean.q, q)
    for true, prognostic, layer in zip(ocean.q, ocean.prognostic, data, strict=True):
        if true is not prognostic:  # whatever its wall value
            ocean.algebra.solve(with_wall_value(ocean.space.dx, prognostic, true.function, layer.q.strong))()
        prognostic.array[wall] = layer.q.strong.array[wall]  # type: ignore[union-attr]
    put(ocean.q_bar, values_of(ocean.prognostic))  # as a guess
    if constraints and psi is None:
        constraints.start_without_flow(values_of(ocean.prognostic) - values_of(ocean.reference.at_rest))
    elif constraints and psi is not None:
        constraints.start_as(psi, _on_walls(ocean, psi) if constants is None else constants, ocean.diagnose)
    ocean.diagnose()


def as_stored(ocean: Ocean, q: np.ndarray, q_bar: np.ndarray, psi: np.ndarray) -> None:
    """Take a run's fields as they are, and find from them the rest of what an unfiltered ocean keeps."""
    put(ocean.psi, psi)
    if constraints := ocean.inversion.constraints:
        put(ocean.q, q_bar)
        constraints.by_wall[:] = _on_walls(ocean, psi) if ocean.layout.continuous else _recovered(ocean)
        ocean.algebra.update([constraints.outer])()
    put(ocean.q, q)
    ocean.algebra.update(ocean.walls.zeta)()


def values_of(layers: list) -> np.ndarray:
    return np.array([x.array for x in layers])


def put(layers: list, values: np.ndarray) -> None:
    for x, layer in zip(layers, values, strict=True):
        x.array[:] = layer


def _on_walls(ocean: Ocean, psi: np.ndarray) -> np.ndarray:
    return np.array([ocean.problem.components.means(layer) for layer in psi])


def _level(ocean: Ocean, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A ψ that was given, made constant along each wall, and those constants."""
    psi, constants = psi.copy(), _on_walls(ocean, psi)
    constants[:, 0] *= ocean.problem.conserve_mass
    for nodes, values in zip(ocean.problem.components.nodes, constants.T, strict=True):
        psi[:, nodes] = values[:, None]
    barotropic = np.array([float(delta) for delta in ocean.physics.delta]) @ constants[:, 0]
    return psi - barotropic, constants - barotropic


def _recovered(ocean: Ocean) -> np.ndarray:
    """The outer constants with which cell values of ψ and q̄ solve the inversion. The last would need η."""
    assert ocean.inversion.constraints
    psi, delta = [x.function for x in ocean.psi], [float(value) for value in ocean.physics.delta]
    residuals = [
        forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=psi, q_bar=ocean.q[k].function, v=ocean.test, wall=c
        )
        for k, c in enumerate(ocean.walls.psi[:-1])
    ]
    rows, sums = ocean.fields()[:-1], []
    apply = ocean.algebra.apply(dict(zip(rows, residuals, strict=True)))
    for c in (0, 1):
        ocean.inversion.constraints.outer.value[:] = c
        apply()
        sums.append(ocean.algebra.comm.allreduce(values_of(rows).sum(axis=1)))
    upper = sums[0] / (sums[0] - sums[1])
    return np.append(upper, -(delta[:-1] @ upper) / delta[-1])[:, None]
