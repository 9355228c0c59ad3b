"""What a run can store beside its state. Write your own in just this way.

A function of a layer that returns an expression is a field, and one that returns a form is a number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ufl import Form, max_value, min_value
from ufl.core.expr import Expr

from .layer import Layer


@dataclass(frozen=True)
class Statistic:
    """A quantity for a run to store, with its units and its name in the files.

    `value` is a function of a `Layer`. `units` are those that it has in an SI case, such as "m s-1".
    """

    value: Callable[..., Expr | Form]
    units: str = ""
    long_name: str = ""
    linear: bool = False  # whether it is linear in ψ, and depends on nothing else


def interface(layer: Layer) -> Expr:
    """The rise of the interface below the layer: f₀ (ψₖ₊₁ − ψₖ)/g′. It is 0 for the last layer."""
    if layer.is_last:
        return 0
    return layer.physics.height * layer.physics.Fr[layer.k] * (layer.layers[layer.k + 1].psi - layer.psi)


def indicator(layer: Any) -> Expr:
    """The filter's indicator, clipped to [0, 1] because its projection onto the nodes may overshoot."""
    return min_value(max_value(layer.field(layer.indicator), 0), 1)


# What `output.extra` may name.
FIELDS = {
    "u": Statistic(lambda layer: layer.u[0], "m s-1", "eastward velocity", linear=True),
    "v": Statistic(lambda layer: layer.u[1], "m s-1", "northward velocity", linear=True),
    "vorticity": Statistic(lambda layer: layer.zeta, "s-1", "Laplacian of the stream function", linear=True),
    "interface": Statistic(interface, "m", "rise of the interface below", linear=True),
    "indicator": Statistic(indicator, "1", "indicator of the filter"),
    "viscosity": Statistic(lambda layer: layer.eddy_viscosity, "m2 s-1", "viscosity of the closure"),
}


def fields_in(orientation: str) -> dict[str, Statistic]:
    """`FIELDS`, with the vorticity's sign in its name. The paper's u = (∂ψ/∂y, −∂ψ/∂x) has the curl −Δψ."""
    sign, vorticity = "minus " * (orientation == "paper"), FIELDS["vorticity"]
    long_name = f"{vorticity.long_name}, {sign}the curl of the velocity"
    return FIELDS | {"vorticity": replace(vorticity, long_name=long_name)}


# These follow from a stored ψ, and their time means follow from the mean ψ.
DERIVABLE = [name for name, x in FIELDS.items() if x.linear]

# The time mean of each is taken, with each argument less its own time mean. They must be quadratic.
EDDIES = {
    "eddy_kinetic_energy": Statistic(
        lambda q, psi, u, v: (u * u + v * v) / 2, "m2 s-2", "eddy kinetic energy"
    ),
    "psi_variance": Statistic(lambda q, psi, u, v: psi * psi, "m4 s-2", "variance of the stream function"),
    "q_variance": Statistic(lambda q, psi, u, v: q * q, "s-2", "variance of the potential vorticity"),
    "eddy_flux_x": Statistic(lambda q, psi, u, v: u * q, "m s-2", "eastward eddy flux of q"),
    "eddy_flux_y": Statistic(lambda q, psi, u, v: v * q, "m s-2", "northward eddy flux of q"),
}


def of_tracer(name: str) -> dict[str, Statistic]:
    """The eddy statistics of a tracer: those of q, with the tracer in its place."""
    return {
        f"{name}_variance": Statistic(EDDIES["q_variance"].value, "", f"variance of {name}"),
        f"{name}_eddy_flux_x": Statistic(EDDIES["eddy_flux_x"].value, "", f"eastward eddy flux of {name}"),
        f"{name}_eddy_flux_y": Statistic(EDDIES["eddy_flux_y"].value, "", f"northward eddy flux of {name}"),
    }
