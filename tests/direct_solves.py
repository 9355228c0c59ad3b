"""Constant matrices from UFL, solved directly and by SciPy. For any number of ranks."""

from mpi4py import MPI

import numpy as np
import ufl
from basix import LagrangeVariant
from basix.ufl import element
from dolfinx import fem
from scipy.sparse import vstack
from scipy.sparse.linalg import spsolve

from qgfem import meshes
from qgfem.algebra import DofLayout, StructuredGrid, Vector
from qgfem.algebra.operators.polynomial import Polynomial
from qgfem.algebra.operators.tables import tabulate
from qgfem.algebra.solvers.direct import direct
from qgfem.algebra.solvers.solve import System
from qgfem.forms.discretizations import FiniteVolumes


def edges(length, cells, grading):
    widths = np.geomspace(1, grading, cells)
    return length * np.append(0, widths.cumsum() / widths.sum())


def solved(
    kind,
    cells,
    grading=(1, 1),
    *,
    stiffness=1.0,
    mass=7.0,
    tilt=0.0,
    drift=0.0,
    length=1.0,
    walled=True,
    periodic=(False, False),
):
    """The method that was chosen, and its relative difference from SciPy's solution."""
    comm = MPI.COMM_WORLD
    x, y = (edges(side * length, *axis) for side, *axis in zip((1.2, 1.7), cells, grading, strict=True))
    mesh = meshes.rectangle(comm, (0, x[-1]), (0, y[-1]), *cells, edges=(x, y), periodic=periodic)
    if kind == "fv":
        volumes = FiniteVolumes(mesh.ufl_domain())
        chosen, dx, diffusion = volumes.element, volumes.dx, volumes.diffusion
    else:
        degree, spectral = int(kind[2:]), kind.startswith("se")
        variant = LagrangeVariant.gll_warped if spectral else LagrangeVariant.equispaced
        chosen = element("Lagrange", "quadrilateral", degree, variant)
        dx = ufl.dx(
            metadata={"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1} if spectral else {}
        )
        diffusion = lambda u, v: ufl.dot(ufl.grad(u), ufl.grad(v)) * dx  # noqa: E731
    layout = DofLayout(fem.functionspace(mesh, chosen), StructuredGrid(x, y, periodic))
    u, v, place = ufl.TrialFunction(layout.space), ufl.TestFunction(layout.space), ufl.SpatialCoordinate(mesh)
    a, b, c, d = (fem.Constant(mesh, float(number)) for number in (stiffness, mass / length**2, tilt, drift))
    form = a * diffusion(u, v) + (b + c * place[0] * place[1]) * u * v * dx
    if drift:
        form += d * u.dx(1) * v * dx

    unknown, operator = Vector(layout), Polynomial(layout.size)
    operator.add((unknown,), tabulate(form, layout, (layout,), None))
    system = System(unknown, operator, Polynomial(layout.size), None, None, 0)
    if walled and layout.continuous:
        system.impose_wall()
    method = direct(system.matrix, (Vector(layout), Vector(layout)))
    solve, right = method.in_place(unknown), np.random.default_rng(1).uniform(-1, 2, layout.total)
    own = slice(layout.start, layout.start + layout.size)
    for _ in range(2):  # the first must leave nothing behind
        unknown.array[:] = right[own]
        solve()
    expected = spsolve(vstack(comm.allgather(system.matrix.blocks[(unknown,)])).tocsc(), right)
    name = type(method).__name__
    if hasattr(method, "basis"):
        name = method.basis.forward.func.__name__
    return name, np.abs(unknown.array - expected[own]).max() / np.abs(expected).max()


CASES = [
    ("centres_to_modes", "fv", (32, 45), {}),
    ("centres_to_modes", "fv", (108, 10), {"grading": (1, 3)}),
    ("centres_to_modes", "fv", (90, 68), {"length": 3e6}),
    ("centres_to_modes", "fv", (81, 59), {"mass": 0}),
    ("centres_to_modes", "fv", (512, 9), {}),
    ("between_nodes", "cg1", (48, 13), {"grading": (1, 6)}),
    ("between_nodes", "cg1", (81, 9), {"stiffness": -1, "mass": -2}),
    ("multiply", "fv", (14, 20), {"grading": (2, 1), "stiffness": -1, "mass": -3}),
    ("fold_and_multiply", "fv", (23, 20), {}),
    ("fold_and_multiply", "se4", (15, 12), {"grading": (1, 2)}),
    ("fold_and_multiply", "cg2", (9, 7), {"walled": False}),
    ("multiply", "fv", (21, 11), {"grading": (6, 2), "length": 3e6, "stiffness": 1e-9, "mass": 1e-8}),
    ("multiply", "se4", (8, 24), {"grading": (6, 2), "mass": 0}),
    ("multiply", "se4", (2, 3), {"length": 3e6}),
    ("multiply", "cg2", (7, 6), {"grading": (6, 0.5), "stiffness": 1e-5}),
    ("solve_lines", "cg1", (10, 9), {"stiffness": 0}),
    ("solve_lines", "cg2", (6, 7), {"stiffness": 0, "grading": (6, 2), "walled": False, "length": 3e6}),
    ("Diagonal", "se4", (3, 4), {"stiffness": 0, "grading": (6, 2)}),
    ("Substructures", "se4", (5, 7), {"tilt": 1e-4, "grading": (6, 2)}),
    ("Substructures", "fv", (32, 19), {"tilt": 1e-4}),
    ("ByPetsc", "cg1", (9, 12), {"drift": 1e-4}),
]

X, XY = {"periodic": (True, False)}, {"periodic": (True, True)}
PERIODIC_CASES = [
    ("nodes_to_fourier", "fv", (32, 19), XY),
    ("nodes_to_fourier", "fv", (105, 10), X | {"grading": (1, 3), "mass": 0}),
    ("nodes_to_fourier", "fv", (90, 13), XY | {"length": 3e6, "grading": (1, 2)}),
    ("fold_and_multiply", "fv", (23, 11), XY),
    ("multiply", "fv", (14, 9), XY | {"grading": (2, 3)}),
    ("nodes_to_fourier", "cg1", (44, 13), X | {"grading": (1, 6)}),
    ("nodes_to_fourier", "cg1", (13, 9), XY | {"stiffness": -1, "mass": -2}),
    ("solve_lines", "cg1", (10, 9), XY | {"stiffness": 0}),
    ("solve_lines", "cg1", (90, 9), X | {"stiffness": 0, "grading": (3, 2)}),
    ("nodes_to_fourier", "se4", (8, 5), X | {"grading": (1, 2), "mass": 0}),
    ("nodes_to_fourier", "se4", (3, 4), XY | {"length": 3e6}),
    ("multiply", "se4", (5, 3), XY | {"grading": (3, 2)}),
    ("Substructures", "fv", (32, 19), XY | {"tilt": 1e-4}),
]
