"""Forms on periodic rectangles, by either backend. For any number of ranks."""

from contextlib import contextmanager
from unittest.mock import patch

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from direct_solves import edges
from dolfinx import fem

from qgfem import meshes
from qgfem.algebra import Algebra
from qgfem.algebra.backend import make_backend
from qgfem.algebra.codegen import Variables
from qgfem.algebra.solvers import choice, red_black, solve
from qgfem.algebra.solvers.equation import Equation
from qgfem.algebra.storage.layout import DofLayout, StructuredGrid, Vector
from qgfem.forms.discretizations import FiniteVolumes, Galerkin, SpectralElements

X, Y, XY = (True, False), (False, True), (True, True)
WEST, SOUTH, WIDTH, HEIGHT = -0.3, 0.5, 1.2, 1.7


class Box:
    """`kind` is a discretization, or `tr` and a degree for triangles. No term may fall back to assembly."""

    def __init__(self, kind, cells, periodic, grading=1):
        x, y = WEST + edges(WIDTH, cells[0], 1), SOUTH + edges(HEIGHT, cells[1], grading)
        self.comm, cell = MPI.COMM_WORLD, "triangle" if kind.startswith("tr") else "quadrilateral"
        self.mesh = meshes.rectangle(self.comm, x[[0, -1]], y[[0, -1]], *cells, cell, (x, y), periodic)
        self.grid, self.variables, self._layouts = StructuredGrid(x, y, periodic), Variables(), {}
        family = {"fv": FiniteVolumes, "se": SpectralElements}.get(kind[:2], Galerkin)
        self.ops = family(self.mesh.ufl_domain(), int(kind[2:] or 0))
        self.home = self.layout(self.ops.element)
        self.u, self.v = ufl.TrialFunction(self.home.space), ufl.TestFunction(self.home.space)
        self.x, self.y = ufl.SpatialCoordinate(self.mesh)
        self.compiled, self.plain = (
            make_backend(self.home, self.variables, 1e-13, plain, False, pytest.fail)
            for plain in (False, True)
        )

    def layout(self, element):
        if element not in self._layouts:
            self._layouts[element] = DofLayout(fem.functionspace(self.mesh, element), self.grid)
        return self._layouts[element]

    def noise(self, element=None, seed=0):
        field = self.variables.add(Vector(self.layout(element or self.ops.element)))
        self.fill(field, np.random.default_rng(seed).uniform(1, 2, field.layout.total))
        return field

    def fill(self, field, values):
        field.array[:] = values.ravel()[field.layout.start :][: field.layout.size]

    def whole(self, field):
        return np.concatenate(self.comm.allgather(field.array)).reshape(-1, field.layout.width)

    def inputs(self):
        """q, a stream function, and a positive coefficient."""
        elements = (self.ops.element, self.ops.stream_element, self.ops.point_element)
        return [self.noise(element, seed) for seed, element in enumerate(elements)]

    def advection(self, psi, q):
        return self.ops.advection(ufl.as_vector([-psi.dx(1), psi.dx(0)]), q, self.v, psi)

    def difference(self, build, out):
        """Between the two backends. `build(backend)` makes an operation that writes `out`."""
        results = []
        for backend in (self.compiled, self.plain):
            out.array[:] = 0
            build(backend)()
            results.append(self.whole(out))
        return np.abs(results[0] - results[1]).max() / np.abs(results[1]).max()


@contextmanager
def fast_solvers():
    """Lists the special methods that are chosen, and forbids the compiled backend to call on KSP."""
    taken, direct, gradients = [], choice.direct, red_black.conjugate_gradients

    def note(*arguments):
        taken.append(type(method := direct(*arguments)).__name__)
        return method

    with (
        patch.object(choice, "direct", note),
        patch.object(red_black, "conjugate_gradients", lambda *a: taken.append("red-black") or gradients(*a)),
        patch.object(solve, "Krylov", lambda *_: pytest.fail("KSP took over")),
    ):
        yield taken


def check_loops(*shape):
    """Coordinates jump at a seam, so they show any disagreement about its sides."""
    box = Box(*shape)
    ops, v, x, y, out = box.ops, box.v, box.x, box.y, box.noise()
    q, psi, a = (field.function for field in box.inputs())
    fixed = fem.Function(box.home.space)
    fixed.interpolate(lambda p: 2 + np.sin(2 * np.pi * p[0] / WIDTH) * np.cos(2 * np.pi * p[1] / HEIGHT))
    form = box.advection(psi, q) + ops.diffusion(q, v, a=a * fixed) + x * y * q * v * ops.dx
    if not box.home.continuous:
        form += (x * q("+") + y("-") * q("-") ** 2) * v("-") * ops.dS
    assert box.difference(lambda backend: backend.apply({out: form}, {}), out) < 1e-12
    for nodal in ((x + y) * q, y * q):
        assert box.difference(lambda b, f=nodal: b.apply({out: f * v * ops.dx}, {}), out) < 1e-12
    assert box.difference(lambda backend: backend.assign({out: x + 3 * y + q * fixed}, {}), out) < 1e-13
    sums = np.zeros(2)
    for k, backend in enumerate([box.compiled, box.plain]):
        backend.integrate([ufl.replace(form, {v: out.function})], [sums[k:]], {})()
    assert np.divide(*box.comm.allreduce(sums)) == pytest.approx(1, abs=1e-11)


def check_derived_fields(*shape):
    """The loop over cell values works them out in place, and so reaches two cells across a seam."""
    box, results = Box(*shape), []
    ops = box.ops
    for plain in (False, True):
        algebra = Algebra(box.mesh, box.grid, ops.element, 1e-13, plain)
        q, out = algebra.field(ops.element), algebra.field(ops.element)
        box.fill(q, np.random.default_rng(0).uniform(1, 2, q.layout.total))
        v, vertices = ufl.TestFunction(q.layout.space), algebra.layout(ops.stream_element).space
        psi = algebra.define(
            ops.lift(ufl.TrialFunction(vertices), q.function, ufl.TestFunction(vertices)), wall=0
        )
        laplacian = algebra.project(ops.diffusion(q.function, v), ops.dx)
        form = ops.advection(ufl.as_vector([-psi.dx(1), psi.dx(0)]), laplacian, v)
        algebra.apply({out: form})()
        assert plain or not algebra.variables.fields[psi].array.any()  # it was never stored
        results.append(box.whole(out))
    assert np.abs(results[0] - results[1]).max() < 1e-11 * np.abs(results[1]).max()


def check_solves(kind, cells, periodic, grading=1, red_black=False):
    """A constant matrix, a changing symmetric one, and a changing one that is not symmetric."""
    box = Box(kind, cells, periodic, grading)
    ops, u, v, out = box.ops, box.u, box.v, box.noise()
    q, psi, a = (field.function for field in box.inputs())
    terms = [ops.diffusion(u, v), 2e-3 * ops.diffusion(u, v, a=a), 1e-4 * box.advection(psi, u)]
    for k, term in enumerate(terms):
        equation = Equation((u - q) * v * ops.dx + term, out, "test", wall=0, symmetric=k < 2)
        with fast_solvers() as taken:
            assert box.difference(lambda backend, e=equation: backend.solve([e], {}), out) < 1e-10
        assert k == 2 or taken == [["Separable"], ["red-black"] * red_black][k]


def check_singular(*shape):
    """The right side has a mean. A continuous field has natural conditions on any wall."""
    box = Box(*shape)
    residual = box.ops.diffusion(box.u, box.v) - box.noise(seed=1).function * box.v * box.ops.dx
    equation = Equation(residual, box.noise(), "test", singular=True)
    with fast_solvers() as taken:
        assert box.difference(lambda backend: backend.solve([equation], {}), equation.x) < 1e-9
    assert taken == ["Separable"]
