"""The plain backend alone: it is right, and runs no compiled code of qgfem's own."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from basix.ufl import element
from dolfinx import fem
from support import recorded, small_case

from qgfem import meshes
from qgfem.algebra.backend import make_backend
from qgfem.algebra.codegen import Variables
from qgfem.algebra.jit import native
from qgfem.algebra.operators.applier import NodalReduction
from qgfem.algebra.solvers.equation import Equation
from qgfem.algebra.storage.layout import DofLayout, Vector


@pytest.fixture
def forbid_kernels(monkeypatch):
    """Every kernel is reached through a `Call`, even one that an earlier test has compiled."""
    monkeypatch.setattr(native.Call, "__new__", lambda *_: pytest.fail("a kernel was bound"))
    monkeypatch.setattr(native, "compile_c", lambda *_: pytest.fail("a kernel was compiled"))


def test_every_operation_is_right_without_a_kernel(forbid_kernels):
    mesh, variables = meshes.rectangle(MPI.COMM_SELF, (0, 2), (0, 3), 4, 5), Variables()
    layout = DofLayout(fem.functionspace(mesh, element("Lagrange", "quadrilateral", 1)), None)
    backend = make_backend(layout, variables, 1e-12, True, False, pytest.fail)
    a, b, x = (variables.add(Vector(layout)) for _ in range(3))
    u, v, place = ufl.TrialFunction(layout.space), ufl.TestFunction(layout.space), ufl.SpatialCoordinate(mesh)
    dx, east = ufl.dx(mesh, metadata={"quadrature_degree": 3}), layout.coordinates[0].array

    backend.assign({a: place[0], b: 1}, {})()
    backend.assign({a: b.function, b: a.function}, {})()  # each sees the old values
    assert (a.array == 1).all() and b.array == pytest.approx(east)

    users = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    variables.functions.add(users)
    diffusion = users * ufl.dot(ufl.grad(u), ufl.grad(v))
    residual = (diffusion + ufl.conditional(place[0] < 9, u - b.function, 0) * v) * dx
    load = np.zeros(1)
    read = lambda right: backend.columns(layout.size, [a.array]).dot(load, right.array)  # noqa: E731
    solve = backend.solve([Equation(residual, x, "test", "", b, extrapolate=True, read_right_side=read)], {})
    for users.x.array[:] in (1, 2):
        solve()
        assert x.array == pytest.approx(east) and load[0] == pytest.approx(6)
    assert len(backend.guesses["test "].vectors) == 4

    numbers = np.zeros(4)
    backend.integrate([users * dx], [numbers], {})()
    backend.maximise([users], dx, numbers[1:], {})()
    parts = [NodalReduction(a.function, numbers[2:]), NodalReduction(b.function, numbers[3:], True)]
    backend.reduce(layout, parts)()
    assert numbers == pytest.approx([12, 2, 30, 2])
    backend.columns(layout.size, [b.array]).add(a.array, a.array, np.array([2.0]))()
    assert a.array == pytest.approx(1 + 2 * east)


@pytest.mark.parametrize(
    "changes",
    [
        {"filter_kind": "nonlinear"},
        {"time_scheme": "coupled", "closure_kind": "leith", "walls_conserve_mass": True},
    ],
)
def test_a_whole_plain_run_needs_no_kernel(changes, forbid_kernels, no_picture, tmp_path):
    case = small_case(solver_assembly="plain", time_end=3e-3, output_points=[[0.5, 0.1]], **changes)
    assert recorded(case, tmp_path).fields.time[-1] == 3e-3
