"""How fast the discrete equations can change: what limits an explicit step."""

import ufl
from ufl.core.expr import Expr

# The spectral radius of M⁻¹ times each operator, by degree (0 is finite volumes), on a periodic mesh:
# advection for each cell crossed in unit time, and −Δ for each unit of `inverse_width_squared`.
_ADVECTION = {"quadrilateral": (1.0, 1.74, 4.25, 7.0), "triangle": (None, 2.0, 4.5, 7.5)}
_DIFFUSION = {"quadrilateral": (4.0, 12.0, 60.0, 171.0), "triangle": (None, 18.0, 65.0, 170.0)}


def cells_crossed(mesh: ufl.Mesh, u: Expr) -> Expr:
    """The velocity in the cell's own coordinates: (u/Δx, v/Δy) on a rectangle."""
    return ufl.dot(ufl.JacobianInverse(mesh), u)


def crossing_rate(mesh: ufl.Mesh, crossed: Expr) -> Expr:
    """The Courant number of a unit step, for whole cells, from `cells_crossed`."""
    rate = abs(crossed[0]) + abs(crossed[1])
    return (rate + abs(crossed[0] + crossed[1])) / 2 if mesh.ufl_cell().is_simplex else rate


def advective_frequency(mesh: ufl.Mesh, degree: int, crossing_rate: float) -> float:
    """The highest frequency that advection gives."""
    return _ADVECTION[mesh.ufl_cell().cellname][degree] * crossing_rate  # type: ignore[operator]


def largest_wavenumber_squared(mesh: ufl.Mesh, degree: int) -> Expr:
    """A bound on the eigenvalues of −Δ, cell by cell."""
    K = ufl.JacobianInverse(mesh)
    inverse_width_squared = ufl.inner(K, K)  # 1/Δx² + 1/Δy² on a rectangle
    if mesh.ufl_cell().is_simplex:
        third = K[0, :] + K[1, :]
        inverse_width_squared = (inverse_width_squared + ufl.dot(third, third)) / 2
    return _DIFFUSION[mesh.ufl_cell().cellname][degree] * inverse_width_squared
