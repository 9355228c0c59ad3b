"""Putting an ocean into a state: its reference's, or one that is given by q or by ψ."""

from mpi4py import MPI

import numpy as np

from qgfem import forms
from qgfem.algebra import Equation, chain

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
        wall = ocean.problem.components.wall_value([*map(ocean.coefficients.number, constants[k])])
        form = forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=given, q_bar=ocean.trial, v=ocean.test, wall=wall
        )
        equations.append(Equation(form, q, "projection", wall=data.q.strong))
    ocean.algebra.solve(*equations)()
    from_q(ocean, values_of(ocean.q), psi)


def from_q(ocean: Ocean, q: np.ndarray, psi: np.ndarray | None = None) -> None:
    """`psi` gives what q does not: the layers' volumes, and the transports between the walls."""

    def diagnosed() -> np.ndarray:
        ocean.diagnose()
        return values_of(ocean.psi)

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
        constraints.start_as(psi, diagnosed)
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
    if (
        ocean.problem.components.is_channel and not ocean.problem.conserve_mass
    ):  # its transport stays as it is
        psi, constants = psi - constants[:, :1], constants - constants[:, :1]
    constants[:, 0] *= ocean.problem.conserve_mass
    for nodes, values in zip(ocean.problem.components.nodes, constants.T, strict=True):
        psi[:, nodes] = values[:, None]
    barotropic = np.array([float(delta) for delta in ocean.physics.delta]) @ constants[:, 0]
    return psi - barotropic, constants - barotropic


def _recovered(ocean: Ocean) -> np.ndarray:
    """The walls' constants with which cell values of ψ and q̄ solve the inversion."""
    constraints, psi, rows = ocean.inversion.constraints, [x.function for x in ocean.psi], ocean.fields()
    assert constraints
    residuals = [
        forms.inversion.residual(
            ocean.space, ocean.physics, k, psi=psi, q_bar=q.function, v=ocean.test, wall=c
        )
        for k, (q, c) in enumerate(zip(ocean.q, ocean.walls.psi, strict=True))
    ]
    apply = chain(
        ocean.algebra.update([constraints.outer]),
        ocean.algebra.apply(dict(zip(rows, residuals, strict=True))),
    )

    def residual(constants: np.ndarray | float) -> np.ndarray:
        constraints.by_wall[:] = constants
        apply()
        return values_of(rows)

    base, size = residual(0), ocean.algebra.comm.allreduce(np.abs(values_of(ocean.psi)).max(), MPI.MAX) or 1
    changes = [(residual(size * unit) - base) / size for unit in np.eye(constraints.by_wall.shape[1])]
    sums = np.array([[(change * base).sum(axis=1), (change * change).sum(axis=1)] for change in changes])
    products, squares = ocean.algebra.comm.allreduce(sums).transpose(1, 2, 0)
    found, delta = -products / squares, np.array([float(value) for value in ocean.physics.delta])
    found[-1, 0] = -(delta[:-1] @ found[:-1, 0]) / delta[-1]  # which needs no η
    return found
