"""The differential operators of each discretization, tested against v.

The equations are written once in terms of these. A discretization also names its elements:

    element          q, q̄ and ψ
    stream_element   the stream function whose curl is the velocity
    point_element    values at the quadrature points: the forcing, the indicator and its inputs
    wall_element     a wall value that changes in time
    exact_element    an exact solution, where the error is measured
    fine_element     an exact solution, where its maximum is sought
"""

from typing import Any, Protocol

import ufl
from basix import LagrangeVariant
from basix.ufl import element, quadrature_element
from ufl import Form, avg, dot, grad, jump
from ufl.core.expr import Expr


class Operators(Protocol):
    """What an equation may ask of a discretization."""

    dx: Any

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Form:
        """−∇·(a∇u), where u = wall on the wall."""

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """∇·(u q), for a velocity u that has no divergence and does not cross the wall.

        u = (−∂/∂y, ∂/∂x) of `stream`.
        """

    def tracer_advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """The same, for a v that need not vanish on the wall."""

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Form:
        """∂q/∂x or ∂q/∂y."""

    def curl(self, tau: Expr, v: Expr) -> Form:
        """∂τ_y/∂x − ∂τ_x/∂y, in a form that keeps the stress along each wall."""


def _lagrange(mesh: ufl.Mesh, degree: int) -> Any:
    # Evenly spaced nodes make the unknowns of a rectangle a regular grid.
    return element("Lagrange", mesh.ufl_cell().cellname, degree, LagrangeVariant.equispaced)


class FiniteVolumes:
    """The paper's scheme: one value a cell, and two-point fluxes. For rectangles only."""

    degree = 0
    collocated = False  # whether the nodes are the quadrature points

    def __init__(self, mesh: ufl.Mesh, degree: int = 0) -> None:
        self.element = self.point_element = self.exact_element = element("DG", "quadrilateral", 0)
        self.stream_element = _lagrange(mesh, 1)
        self.wall_element = self.fine_element = _lagrange(mesh, 2)  # with a node amid each face
        self.dx, self.dS, self.ds = (
            ufl.Measure(kind, mesh, metadata={"quadrature_degree": 1}) for kind in ("dx", "dS", "ds")
        )
        self.n = ufl.FacetNormal(mesh)
        across = dot(self.n, ufl.Jacobian(mesh))
        self.width = ufl.sqrt(dot(across, across))  # of the cell, across the face

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Form:
        d, d_wall = avg(self.width), self.width / 2
        return avg(a) * jump(u) * jump(v) / d * self.dS + a * (u - wall) * v / d_wall * self.ds

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        return dot(u("+"), self.n("+")) * avg(q) * jump(v) * self.dS

    tracer_advection = advection

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Form:
        """One component of the Gauss gradient, with q linear between the centres."""
        face = avg(q / self.width) / avg(1 / self.width)
        return face * jump(v, self.n)[axis] * self.dS + wall * v * self.n[axis] * self.ds

    def curl(self, tau: Expr, v: Expr) -> Form:
        flux = ufl.as_vector([tau[1], -tau[0]])
        return dot(avg(flux), self.n("+")) * jump(v) * self.dS + dot(flux, self.n) * v * self.ds

    def extrapolated(self, f: Expr, slope: Expr) -> Expr:
        """f on the wall, from the two nearest cells. `slope` is its `derivative`, with f on the wall."""
        return f + dot(slope, self.n) * self.width

    def lift(self, stream: Expr, psi: Expr, v: Expr) -> Form:
        """The lumped projection: at each vertex, the mean of ψ in the cells round it."""
        return (stream - psi) * v * self.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


class Galerkin:
    """Continuous Lagrange elements. Wall values are Dirichlet conditions, so the forms ignore them."""

    collocated = False

    def __init__(self, mesh: ufl.Mesh, degree: int) -> None:
        self.degree = degree
        cell = mesh.ufl_cell()
        # Exact for advection, which then conserves energy, and for the mass matrix.
        exactness = max(2 * degree, 3 * degree - (2 if cell.is_simplex else 1))
        self.element = self.stream_element = self.wall_element = _lagrange(mesh, degree)
        self.point_element = quadrature_element(cell.cellname, degree=exactness)
        self.exact_element = self.fine_element = _lagrange(mesh, degree + 2)
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": exactness})
        self.ds = ufl.Measure("ds", mesh, metadata=self.dx.metadata())

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Form:
        return a * dot(grad(u), grad(v)) * self.dx

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        return -q * dot(u, grad(v)) * self.dx

    tracer_advection = advection

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Form:
        return grad(q)[axis] * v * self.dx

    def curl(self, tau: Expr, v: Expr) -> Form:
        return (tau[0] * v.dx(1) - tau[1] * v.dx(0)) * self.dx


class SpectralElements(Galerkin):
    """Lagrange elements with their quadrature at their Gauss-Lobatto nodes: the mass matrix is diagonal."""

    collocated = True

    def __init__(self, mesh: ufl.Mesh, degree: int) -> None:
        super().__init__(mesh, degree)
        exactness = 2 * degree - 1
        nodal = element("Lagrange", "quadrilateral", degree, LagrangeVariant.gll_warped)
        self.element = self.stream_element = self.wall_element = nodal
        self.point_element = quadrature_element("quadrilateral", degree=exactness, scheme="GLL")
        self.exact_element = element("Lagrange", "quadrilateral", degree + 2, LagrangeVariant.gll_warped)
        self.fine_element = self.exact_element
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_rule": "GLL", "quadrature_degree": exactness})
        self.ds = ufl.Measure("ds", mesh, metadata=self.dx.metadata())

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """Arakawa's form. It conserves under any quadrature: swapping two of ψ, q and v changes its sign."""
        return (v * _J(stream, q) + stream * _J(q, v) + q * _J(v, stream)) / 3 * self.dx

    def tracer_advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """In Arakawa's form a constant ψ would move what lies on the wall. This one conserves ∫q and ∫q²."""
        return (v * _J(stream, q) + q * _J(v, stream)) / 2 * self.dx


def _J(a: Expr, b: Expr) -> Expr:
    return a.dx(0) * b.dx(1) - a.dx(1) * b.dx(0)


class Continuum:
    """No discretization: with v = 1, an equation becomes its own strong form."""

    dx = 1

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Expr:
        return -ufl.div(a * grad(u)) * v if ufl.domain.extract_domains(ufl.as_ufl(u)) else ufl.zero()

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Expr:
        return dot(u, grad(q)) * v

    tracer_advection = advection

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Expr:
        return grad(q)[axis] * v

    def curl(self, tau: Expr, v: Expr) -> Expr:
        return tau[0] * v.dx(1) - tau[1] * v.dx(0)


type Discretization = FiniteVolumes | Galerkin
