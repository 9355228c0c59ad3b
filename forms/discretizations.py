"""The differential operators of each discretization, as forms with a test function v.

The equations are written only once, in terms of these operators. A discretization also names the finite
element that it uses for each kind of field:

    element          for q, q̄ and ψ
    stream_element   for the stream function whose curl is the velocity
    point_element    for values at the quadrature points: the forcing, the indicator and its inputs
    wall_element     for a value on the wall that changes in time
    exact_element    for an exact solution, when a run's error is measured against it
    fine_element     for an exact solution, when its maximum is sought
"""

from typing import Any, Protocol

import ufl
from basix import LagrangeVariant
from basix.ufl import element, quadrature_element
from ufl import Form, avg, dot, grad, jump
from ufl.core.expr import Expr


class Operators(Protocol):
    """The operators that every discretization provides. Each returns a form with the test function v."""

    dx: Any

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Form:
        """−∇·(a∇u), for a scalar u whose value on the wall is `wall`."""

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """∇·(u q), for a velocity u that has no divergence and does not cross the wall.

        `stream` is the stream function of that velocity, so that u = (−∂stream/∂y, ∂stream/∂x).
        """

    def tracer_advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """The same as `advection`, but for a tracer, whose test function need not vanish on the wall."""

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Form:
        """∂q/∂x if `axis` is 0, or ∂q/∂y if it is 1. `wall` is the value of q on the wall."""

    def curl(self, tau: Expr, v: Expr) -> Form:
        """The curl of a stress, ∂τ_y/∂x − ∂τ_x/∂y, in a form that includes the stress along each wall."""


def _lagrange(mesh: ufl.Mesh, degree: int) -> Any:
    # Evenly spaced nodes make the unknowns of a rectangle a regular grid.
    return element("Lagrange", mesh.ufl_cell().cellname, degree, LagrangeVariant.equispaced)


class FiniteVolumes:
    """The paper's finite volumes, which work only on a rectangle.

    A field has one value in each cell, and the flux through a face comes from the two cells beside it.
    """

    degree = 0
    collocated = False  # whether the nodes are the quadrature points

    def __init__(self, mesh: ufl.Mesh, degree: int = 0) -> None:
        self.element = self.point_element = self.exact_element = element("DG", "quadrilateral", 0)
        self.stream_element = _lagrange(mesh, 1)
        self.wall_element = self.fine_element = _lagrange(mesh, 2)  # it has a node at the middle of each face
        self.dx, self.dS, self.ds = (
            ufl.Measure(kind, mesh, metadata={"quadrature_degree": 1}) for kind in ("dx", "dS", "ds")
        )
        self.n = ufl.FacetNormal(mesh)
        across = dot(self.n, ufl.Jacobian(mesh))
        self.width = ufl.sqrt(dot(across, across))  # the cell's width at right angles to the face

    def diffusion(self, u: Expr, v: Expr, wall: Expr = 0, a: Expr = 1) -> Form:
        d, d_wall = avg(self.width), self.width / 2
        return avg(a) * jump(u) * jump(v) / d * self.dS + a * (u - wall) * v / d_wall * self.ds

    def advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        return dot(u("+"), self.n("+")) * avg(q) * jump(v) * self.dS

    tracer_advection = advection

    def derivative(self, q: Expr, axis: int, v: Expr, wall: Expr) -> Form:
        """One component of the gradient by Gauss's theorem, with q interpolated linearly to the faces."""
        face = avg(q / self.width) / avg(1 / self.width)
        return face * jump(v, self.n)[axis] * self.dS + wall * v * self.n[axis] * self.ds

    def curl(self, tau: Expr, v: Expr) -> Form:
        flux = ufl.as_vector([tau[1], -tau[0]])
        return dot(avg(flux), self.n("+")) * jump(v) * self.dS + dot(flux, self.n) * v * self.ds

    def extrapolated(self, f: Expr, slope: Expr) -> Expr:
        """The value of f on the wall, extrapolated from the two nearest cells.

        `slope` is the gradient from `derivative`, computed with the cell's own f as the value on the wall.
        """
        return f + dot(slope, self.n) * self.width

    def lift(self, stream: Expr, psi: Expr, v: Expr) -> Form:
        """The residual that sets `stream` at each vertex to the mean of ψ in the cells round it."""
        return (stream - psi) * v * self.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


class Galerkin:
    """Continuous Lagrange elements.

    Values on the wall are imposed as Dirichlet conditions, so the forms ignore their argument `wall`.
    """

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
    """Spectral elements: Lagrange elements whose Gauss-Lobatto nodes are also their quadrature points.

    This makes the mass matrix diagonal, but the quadrature is not exact.
    """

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
        """Advection in Arakawa's form.

        Swapping any two of ψ, q and v changes its sign, so it conserves energy under any quadrature.
        """
        return (v * _J(stream, q) + stream * _J(q, v) + q * _J(v, stream)) / 3 * self.dx

    def tracer_advection(self, u: Expr, q: Expr, v: Expr, stream: Expr = None) -> Form:
        """A form of advection that conserves ∫q and ∫q² of a tracer q.

        Arakawa's form would be wrong here, because with it a constant ψ would move the tracer on the wall.
        """
        return (v * _J(stream, q) + q * _J(v, stream)) / 2 * self.dx


def _J(a: Expr, b: Expr) -> Expr:
    return a.dx(0) * b.dx(1) - a.dx(1) * b.dx(0)


class Continuum:
    """The exact operators, with no discretization. With v = 1, they give an equation in its strong form."""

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
