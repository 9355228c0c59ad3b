"""The vertical modes: the eigenvectors of the stretching that the inversion's form defines."""

import numpy as np
import ufl

from qgfem import forms


def coupling_matrix(physics: forms.Physics) -> np.ndarray:
    """S, column by column."""
    units = np.eye(len(physics.delta)).tolist()
    rows = [[forms.inversion.stretching(physics, k, psi) for psi in units] for k in range(len(units))]
    return np.array([[float(ufl.as_ufl(entry)((0, 0))) for entry in row] for row in rows])


def vertical_modes(physics: forms.Physics) -> tuple[np.ndarray, np.ndarray]:
    """V and V⁻¹, where column m of V is the shape of mode m. The barotropic mode is first."""
    values, shapes = np.linalg.eig(coupling_matrix(physics))
    shapes = shapes.real[:, np.argsort(-values.real, kind="stable")]
    return shapes, np.linalg.inv(shapes)
