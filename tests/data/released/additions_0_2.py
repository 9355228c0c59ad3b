"""What a user gave `Simulation` for the runs `terms-fv` and `terms-se`, under release 0.2.0.

Their checkpoints hold a fingerprint of each form here, so change nothing. Each function returns new keywords
for `Simulation`, and a dictionary that gets the Constants and Functions when the terms are first called.
These start as they did at t = 0. `change` was called before the stop, and resuming must bring that back.

Under fv, 0.2.0 gives η and a continuous Function their cell's value on faces and walls. What depends on that
is multiplied by the Constant `off`, which is 0: it is in the fingerprints, but not in the results.
"""

import numpy as np
import ufl
from dolfinx import fem

from qgfem.forms import Statistic


def hold(held, layer):
    if not held:
        held["rate"], held["off"] = fem.Constant(layer.mesh, 0.1), fem.Constant(layer.mesh, 0.0)
        held["shape"] = fem.Function(fem.functionspace(layer.mesh, ("Lagrange", 2)))
        held["shape"].interpolate(lambda x: 1 + x[0] * x[1] / 2)
    return held["rate"], held["off"], held["shape"]


def change(held):
    held["rate"].value = 0.3
    held["shape"].interpolate(lambda x: 1 + x[0] ** 2 / 2 - x[1] / 4)


def breeze(fields):
    return 0.02 * np.cos(3 * fields.time + fields.x) * np.sin(fields.y)[:, None] - 0.01 * fields.psi


def finite_volumes():
    held = {}

    def sponge(layer):
        rate, _, shape = hold(held, layer)
        return -rate * shape * (layer.q - layer.rest) * layer.v * layer.dx

    def slopes(layer):
        _, off, _ = hold(held, layer)
        drift = 0.01 * layer.grad(layer.q)[0] + 0.02 * ufl.dot(layer.u, layer.grad(layer.eta))
        return off * drift * layer.v * layer.dx

    def mixing(layer):
        _, off, shape = hold(held, layer)
        return -layer.diffusion(layer.q - 0.1 * shape, 0.001 * off) - layer.diffusion(layer.zeta, 1e-5)

    def drag(layer):
        return -0.002 * layer.zeta / (1 + layer.integral(layer.zeta**2)) * layer.v * layer.dx

    def shear(layer):
        i, j = ufl.indices(2)
        tensor = ufl.as_matrix([[0.01, 0.03], [-0.02, 0.005]])
        return tensor[i, j] * layer.u[i] * layer.grad(layer.psi)[j] * layer.v * layer.dx

    def faces(layer):
        return -0.002 * ufl.jump(layer.q) * ufl.jump(layer.v) * ufl.dS

    def fronts(q, grad_q, residual):
        return ufl.sqrt(0.01 + grad_q[0] ** 2 + 2 * grad_q[1] ** 2)

    return {
        "terms": {term.__name__: term for term in (sponge, slopes, mixing, drag, shear, faces)},
        "sources": {"breeze": breeze},
        "statistics": {"speed_squared": lambda layer: ufl.dot(layer.u, layer.u)},
        "indicator": fronts,
    }, held


def spectral_elements():
    held = {}

    def tide(layer):
        rate, _, shape = hold(held, layer)
        pulse = rate * shape * ufl.cos(20 * layer.t)
        return (pulse + 1e-6 * layer.laplacian(layer.zeta)) * layer.v * layer.dx

    def friction(layer):
        return layer.physics.sigma * layer.diffusion(layer.psi, 1 + layer.x) if layer.is_last else None

    return {
        "terms": {"tide": tide, "friction": friction},
        "sources": {"breeze": breeze},
        "statistics": {
            "anomaly": lambda layer: layer.q - layer.rest,
            "relative_enstrophy": Statistic(lambda layer: layer.zeta**2 * layer.dx, "m2 s-2", "∫ζ²"),
        },
    }, held


ADDITIONS = {"terms-fv": finite_volumes, "terms-se": spectral_elements}
