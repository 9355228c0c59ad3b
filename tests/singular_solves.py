"""Poisson's equation with no wall, by each solver. test_solvers.py runs this on one rank and on two."""

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element
from dolfinx import fem
from petsc4py import PETSc

from qgfem import meshes
from qgfem.algebra import DofLayout, Equation, StructuredGrid, Vector
from qgfem.algebra.backend import make_backend
from qgfem.algebra.codegen import Variables
from qgfem.algebra.solvers import choice, direct, krylov

PATHS = ("Separable", "Substructures", "ByPetsc", "ksp", "gamg", "variable", "plain")


def check(path, monkeypatch):
    """The right side is that of a known solution, plus a constant."""
    comm, variables, periodic = MPI.COMM_WORLD, Variables(), (True, True)
    edges = np.linspace(0, 2, 7), np.linspace(0, 1, 9) * np.linspace(1, 3, 9)
    mesh = meshes.rectangle(comm, (0, 2), (0, 3), 6, 8, edges=edges, periodic=periodic)
    space = fem.functionspace(mesh, element("Lagrange", "quadrilateral", 2))
    layout = DofLayout(space, StructuredGrid(*edges, periodic))
    known, one, x = (variables.add(Vector(layout)) for _ in range(3))
    known.array[:], one.array[:] = np.random.default_rng(comm.rank).uniform(0, 1, layout.size), 1
    u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(metadata={"quadrature_degree": 5})
    factor = one.function if path == "variable" else 1
    residual = (factor * ufl.dot(ufl.grad(u - known.function), ufl.grad(v)) + 5 * v) * dx

    taken, choose, call = set(), choice.direct, krylov.Krylov.__call__

    def note(method):
        taken.add(type(getattr(method, "solver", method)).__name__)
        return method

    monkeypatch.setattr(choice, "direct", lambda *a: note(choose(*a)))
    monkeypatch.setattr(krylov.Krylov, "__call__", lambda s, *a: taken.add(s.ksp.pc.type) or call(s, *a))
    for name in {"Substructures": ["separable"], "ByPetsc": ["separable", "substructures"]}.get(path, []):
        monkeypatch.setattr(direct, name, lambda *_: None)
    if path == "gamg":
        PETSc.Options()["gamg_pc_type"] = "gamg"
    try:
        backend = make_backend(layout, variables, 1e-12, path == "plain", path == "ksp", print)
        backend.solve([Equation(residual, x, path, singular=True)], {})()
    finally:
        del PETSc.Options()["gamg_pc_type"]
    assert taken == {{"ksp": "lu", "plain": "lu", "variable": "jacobi"}.get(path, path)}
    mean = comm.allreduce(fem.assemble_scalar(fem.form(known.publish() * dx))) / 6
    assert np.abs(x.array - (known.array - mean)).max() < 1e-8
