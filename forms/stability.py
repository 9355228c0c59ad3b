"""The fastest rates at which the discrete equations can change, which limit an explicit time step."""

import math

import ufl
from ufl.core.expr import Expr

# The spectral radius of M⁻¹ times each operator on a periodic mesh, where M is the mass matrix. The keys are
# degrees, and 0 stands for finite volumes. The radius of advection is for a flow that crosses one cell in
# unit time, and that of −Δ is for an `inverse_width_squared` of 1.
# They come from Bloch waves of every direction, on right, equilateral and obtuse triangles.
_ADVECTION = {"quadrilateral": {0: 1.0, 1: 1.74, 2: 4.25, 3: 7.2}, "triangle": {1: 2.21, 2: 5.35, 3: 9.01}}
_DIFFUSION = {"quadrilateral": {0: 4, 1: 12, 2: 60, 3: 171}, "triangle": {1: 15, 2: 72, 3: 205}}
_ADVECTION["collocated"] = {2: 3.0, 3: 5.48, 4: 8.37, 5: 11.72, 6: 15.59, 7: 20.04, 8: 25.12}
_DIFFUSION["collocated"] = {2: 24, 3: 75, 4: 184, 5: 392, 6: 750, 7: 1315, 8: 2155}


def cells_crossed(mesh: ufl.Mesh, u: Expr) -> Expr:
    """The velocity in cells per unit time along the cell's own axes: (u/Δx, v/Δy) on a rectangle."""
    return ufl.dot(ufl.JacobianInverse(mesh), u)


def crossing_rate(mesh: ufl.Mesh, crossed: Expr) -> Expr:
    """The Courant number for a step of length 1, based on whole cells. `crossed` is from `cells_crossed`."""
    rate = abs(crossed[0]) + abs(crossed[1])
    return (rate + abs(crossed[0] + crossed[1])) / 2 if mesh.ufl_cell().is_simplex else rate


def advective_frequency(mesh: ufl.Mesh, degree: int, crossing_rate: float, collocated: bool = False) -> float:
    """The highest frequency of the discrete advection, for a flow with this `crossing_rate`."""
    return _ADVECTION["collocated" if collocated else mesh.ufl_cell().cellname][degree] * crossing_rate


def rossby_frequency(sides: tuple[float, float], periodic: tuple[bool, bool]) -> float:
    """The highest frequency of a barotropic Rossby wave in a rectangle with these sides, for β = Ro = 1."""
    if not periodic[0]:
        return 1 / (2 * math.pi * math.hypot(1 / sides[0], 1 / sides[1]))
    across = 0 if periodic[1] else math.pi / sides[1]
    along = max(2 * math.pi / sides[0], across)
    return along / (along**2 + across**2)


def slip_stiffening(slip: float, width: float) -> float:
    """The factor by which a wall speeds up the fastest viscous decay of finite volumes.

    `slip` is the slip length, and `width` is the cell's. With no slip the factor is about 10.25/4.
    """
    return 1 + 1.6 * width / (4 * slip + width)


def largest_wavenumber_squared(mesh: ufl.Mesh, degree: int, collocated: bool = False) -> Expr:
    """An upper bound on the eigenvalues of the discrete −Δ, as a value in each cell."""
    K = ufl.JacobianInverse(mesh)
    inverse_width_squared = ufl.inner(K, K)  # 1/Δx² + 1/Δy² on a rectangle
    if mesh.ufl_cell().is_simplex:
        third = K[0, :] + K[1, :]
        inverse_width_squared = (inverse_width_squared + ufl.dot(third, third)) / 2
    return (
        _DIFFUSION["collocated" if collocated else mesh.ufl_cell().cellname][degree] * inverse_width_squared
    )
