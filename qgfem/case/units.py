"""From an ocean in SI units to the non-dimensional numbers that the model solves with."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from qgfem.case.case import Case
from qgfem.case.rules import read
from qgfem.case.tables import PhysicsTable
from qgfem.errors import InputError

EARTH_ROTATION = 7.292115e-5  # 1/s
EARTH_RADIUS = 6.371e6  # m
SVERDRUP = 1e6  # m³/s. UDUNITS would read "Sv" as sievert
UNFORCED_VELOCITY = 0.01  # m/s; any scale gives the same flow, and this one is typical of a gyre's interior


@dataclass(frozen=True)
class Scales:
    """What one model unit is in SI units, and the factors that bring wind and bottom into the model."""

    length: float  # L, m
    velocity: float  # U, m/s
    beta: float  # 1/(m s). An f-plane has U/L² in its place, so that Ro = 1
    f0: float  # 1/s
    curl_to_forcing: float  # F₁ for a curl τ of 1 Pa/m
    height_to_eta: float  # η for a bottom 1 m high

    @property
    def time(self) -> float:
        """L/U, in s."""
        return self.length / self.velocity

    @property
    def psi(self) -> float:
        """UL, in m²/s."""
        return self.velocity * self.length

    @property
    def q(self) -> float:
        """βL, in 1/s."""
        return self.beta * self.length


def nondimensionalise(
    case: Case, *, width: float, max_wind_curl: float, latitude: float | None
) -> tuple[PhysicsTable, Scales]:
    """The numbers and the scales of a case in SI units.

    `width` is the basin's (m), `max_wind_curl` the largest |curl τ| on it (Pa/m), and `latitude` that of the
    mesh file's origin, for a case that names none. The topography stays in `case.ocean`, in metres.
    """
    ocean = case.ocean
    assert ocean is not None
    f0, beta = map(np.float64, _coriolis(case, latitude))
    depths = np.array(ocean.depths)
    # Absurd input may overflow or vanish; in NumPy that reaches the checks below without raising.
    with np.errstate(all="ignore"):
        L, is_f_plane = np.float64(ocean.length or width), beta == 0
        sverdrup = 0 if is_f_plane else max_wind_curl / (ocean.density * depths[0] * beta)
        U = np.float64(ocean.velocity or sverdrup or UNFORCED_VELOCITY)
        beta = U / L**2 if is_f_plane else beta
        inertia = ocean.density * depths[0] * beta
        factors = 1 / (inertia * U), f0 / (depths[-1] * beta * L)
        scales = Scales(*map(float, (L, U, beta, f0, *factors)))
        numbers = {
            "Ro": U / (beta * L**2),
            "Re": U * L / ocean.viscosity,
            "delta": depths / depths.sum(),
            "Fr": f0**2 * U / (np.array(ocean.reduced_gravity) * beta * depths.sum()),
            "Re4": U * L**3 / ocean.hyperviscosity if ocean.hyperviscosity else None,
            "sigma": ocean.drag / (beta * L),
            "beta": 0 if is_f_plane else 1,
            "background_flow": ocean.background_flow and np.array(ocean.background_flow) / U,
            "orientation": ocean.orientation,
        }
    try:
        physics = read(PhysicsTable, numbers)
    except InputError as error:
        key = str(error).partition(":")[0]
        raise InputError(
            f"ocean: the values give an impossible {key}; check that they are in SI units"
        ) from None
    if not np.isfinite([*astuple(scales), scales.time, scales.psi]).all():
        raise InputError("ocean: the values give an infinite scale; check that they are in SI units")
    return physics, scales


def _coriolis(case: Case, latitude: float | None) -> tuple[float, float]:
    """f₀ and β."""
    ocean = case.ocean
    assert ocean is not None
    if ocean.f0 is not None and ocean.beta is not None:
        key, f0, beta = "f0", ocean.f0, ocean.beta
    else:
        if ocean.latitude is not None:
            latitude = ocean.latitude
        elif case.domain.origin:
            latitude = case.domain.origin[1]
        if latitude is None:
            raise InputError(
                "ocean.latitude: missing, and the mesh file has no origin; give it, or f0 and beta"
            )
        angle = math.radians(latitude)
        key, f0 = "latitude", 2 * EARTH_ROTATION * math.sin(angle)
        beta = 2 * EARTH_ROTATION * math.cos(angle) / EARTH_RADIUS
    if f0 == 0 and case.layers > 1:
        raise InputError(
            f"ocean.{key}: on the equator f₀ is 0, so the layers are not coupled; give a mid-latitude"
        )
    return f0, beta


def munk_width(physics: PhysicsTable) -> float:
    """In units of L: that of the viscosity or of the biharmonic one, whichever is wider."""
    Ro = physics.Ro / physics.beta if physics.beta else 0  # an f-plane has none
    return max((Ro / physics.Re) ** (1 / 3), (Ro / physics.Re4) ** (1 / 5) if physics.Re4 else 0)


def deformation_radii(physics: PhysicsTable) -> NDArray[np.float64]:
    """The radius of each baroclinic mode in units of L, largest first."""
    # The coupling matrix is −δ⁻¹DᵀFr D, with D the jump across each interface. Its eigenvalues are
    # the barotropic zero and minus the squares of B's singular values.
    jump = np.diff(np.eye(len(physics.delta)), axis=0)
    B = np.sqrt(physics.Fr)[:, None] * jump / np.sqrt(physics.delta)
    with np.errstate(all="ignore"):
        return math.sqrt(physics.Ro) / np.linalg.svdvals(B)[::-1]
