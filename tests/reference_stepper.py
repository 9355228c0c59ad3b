"""Both schemes on a few cells, by DOLFINx and dense algebra. Of qgfem it knows only the forms.

Its ocean has the paper's walls and no filter. Another kind of domain changes `Space.free`, and another
stepped field is one more row of the state.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from basix.ufl import element
from dolfinx import fem, mesh
from scipy.sparse.linalg import LinearOperator, gmres
from ufl import classes as node
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.map_dag import map_expr_dag

from qgfem.forms import Layer, Physics, discretizations, transport

JIT = {"cffi_extra_compile_args": ["-O0", "-g0", "-std=gnu17"], "cffi_libraries": ["m"]}
KINDS = {"fv": "FiniteVolumes", "cg": "Galerkin", "se": "SpectralElements"}
NONE, LINEAR, NONLINEAR = range(3)


def rewritten(expression, change):
    """With `change` applied to each node, from the leaves up."""
    return map_expr_dag(
        lambda e, *parts: change(e._ufl_expr_reconstruct_(*parts) if parts else e), expression
    )


def degree(e, q):
    """How q enters an expression in index notation."""
    parts = [degree(operand, q) for operand in e.ufl_operands]
    if not any(parts):
        return LINEAR if e is q else NONE
    if isinstance(e, node.Product):
        return min(sum(parts), NONLINEAR)
    keeps = node.Sum | node.IndexSum | node.Indexed | node.ComponentTensor | node.ListTensor | node.Conj
    keeps |= node.Grad | node.Restricted | node.Conditional | node.Variable
    return (
        max(parts) if isinstance(e, keeps) or (isinstance(e, node.Division) and not parts[1]) else NONLINEAR
    )


def eastward_facets(basin):
    """DOLFINx's list of the inner facets, with the cell in the west, or else in the south, first."""
    topology, rows = basin.topology, []
    for facet in range(topology.index_map(1).size_local):
        if len(cells := topology.connectivity(1, 2).links(facet)) == 2:
            a, b = basin.geometry.x[mesh.entities_to_geometry(basin, 1, np.array([facet], np.int32))[0], :2]
            normal = np.array([b[1] - a[1], a[0] - b[0]])
            normal *= np.sign(normal[0] if abs(normal[0]) > 1e-9 else normal[1])
            for cell in cells[np.argsort(mesh.compute_midpoints(basin, 2, cells)[:, :2] @ normal)]:
                rows += [cell, list(topology.connectivity(2, 1).links(cell)).index(facet)]
    return np.array(rows, np.int32)


class Space:
    """A discretization on a mesh, and its matrices."""

    def __init__(self, basin, name):
        self.mesh, self.forms = basin, getattr(discretizations, KINDS[name[:2]])(basin, int(name[2:] or 0))
        basin.topology.create_connectivity(1, 2)
        basin.topology.create_connectivity(2, 1)
        self._facets, self._zero = [(1, eastward_facets(basin))], fem.Constant(basin, 0.0)
        self.V = fem.functionspace(basin, self.forms.element)
        self.cells = fem.functionspace(basin, element("DG", basin.ufl_cell().cellname, 0))
        self.v, u = ufl.TestFunction(self.V), ufl.TrialFunction(self.V)
        self.mass, self.stiffness = (
            self.matrix(u * self.v * self.forms.dx),
            self.matrix(self.forms.diffusion(u, self.v)),
        )
        self.free = self.off_the_wall(self.V)
        self.areas = self.vector(ufl.TestFunction(self.cells) * self.forms.dx)

    def off_the_wall(self, V):
        wall = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(self.mesh.topology))
        return np.setdiff1d(np.arange(V.dofmap.index_map.size_local), wall)

    def compiled(self, form, v=1):
        """In real numbers, and with the discretization's quadrature. It may be empty, if `v` is given."""
        integrals = []
        for integral in (form + self._zero * v * self.forms.dx if v is not None else form).integrals():
            integrand = rewritten(
                expand_derivatives(integral.integrand()),
                lambda e: node.FloatValue(float(e)) if isinstance(e, node.IntValue) else e,
            )
            inner = {"subdomain_id": 1, "subdomain_data": self._facets}
            inner = inner if integral.integral_type() == "interior_facet" else {}
            if not isinstance(integrand, node.Zero):
                rule = integral.metadata() or self.forms.dx.metadata()
                integrals.append(integral.reconstruct(integrand, metadata=rule, **inner))
        return fem.form(ufl.Form(integrals), jit_options=JIT)

    def matrix(self, form):
        return fem.assemble_matrix(self.compiled(form, None)).to_dense()

    def vector(self, form):
        return fem.assemble_vector(self.compiled(form, None)).array.copy()

    def solve(self, matrix, right):
        """For a field that is 0 on the wall."""
        x, free = np.zeros(len(right)), self.free
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        return x

    def lift(self, vertices):
        """The matrix that gives each inner vertex the mean of the cells round it, by their areas."""
        weights = np.zeros((vertices.dofmap.index_map.size_local, len(self.areas)))
        weights[vertices.dofmap.list, self.V.dofmap.list] = self.areas[self.V.dofmap.list]
        inner = np.isin(np.arange(len(weights)), self.off_the_wall(vertices))
        return weights * (inner / weights.sum(axis=1))[:, None]

    def function(self, V, values):
        """`values` is a function of the place, or an array."""
        f = fem.Function(V)
        f.x.array[:] = values(*V.tabulate_dof_coordinates().T[:2]) if callable(values) else values
        return f


@dataclass(eq=False, repr=False)
class ReferenceLayer(Layer):
    """`updates` computes all that its terms have derived, in order."""

    discrete: Space = None
    centres: Any = None
    on_wall: dict = None
    updates: list = None
    made: dict = None

    @property
    def mesh(self):
        return self.discrete.mesh

    def _derived(self, kind, form, v, make, compute):
        form = self.resolved(form)
        if (key := (kind, *((i.integral_type(), i.integrand()) for i in form.integrals()))) not in self.made:
            x, compiled = self.made.setdefault(key, make()), self.discrete.compiled(form, v)
            if v == 1:
                self.updates.append(lambda: np.copyto(x.value, fem.assemble_scalar(compiled)))
            else:
                self.updates.append(
                    lambda: np.copyto(x.x.array, compute(fem.assemble_vector(compiled).array))
                )
        return self.made[key]

    def _field(self, form, zero_on_wall=False):
        d = self.discrete
        solve = d.solve if zero_on_wall else np.linalg.solve
        return self._derived(
            zero_on_wall, form, self.v, lambda: fem.Function(d.V), lambda b: solve(d.mass, b)
        )

    def _mean(self, f):
        if f.ufl_shape:
            return ufl.as_tensor([self._mean(f[k, :] if f.ufl_shape[1:] else f[k]) for k in (0, 1)])
        d, v = self.discrete, ufl.TestFunction(self.discrete.cells)
        return self._derived("mean", f * v * self.dx, v, lambda: fem.Function(d.cells), lambda b: b / d.areas)

    def resolved(self, f):
        """With fields for the cells' averages."""
        if isinstance(f, ufl.Form):
            return ufl.Form([i.reconstruct(self.resolved(i.integrand())) for i in f.integrals()])
        return rewritten(f, lambda e: self._mean(*e.ufl_operands) if isinstance(e, node.CellAvg) else e)

    def _at_wall(self, f):
        try:
            return ufl.replace(self.resolved(f), self.on_wall)
        except (ValueError, ArithmeticError):  # UFL works out ln 0 of a number, even where it is not used
            zero = fem.Constant(self.mesh, 0.0)
            return ufl.replace(self.resolved(f), {x: zero if y == 0 else y for x, y in self.on_wall.items()})

    def _nodal(self, f):
        """A field in place of a derivative; and for cell values, all at the cells' centres."""
        if extract_type(f := expand_derivatives(f), node.Grad):
            return self._field(f * self.v * self.dx)
        if self.space.degree:
            return f
        others = [g for g in extract_coefficients(f) if g.ufl_element() != self.space.element]
        others.sort(key=lambda g: g.count())
        return ufl.replace(
            f, {ufl.SpatialCoordinate(self.mesh): self.centres} | {g: self._mean(g) for g in others}
        )

    def grad(self, f):
        if (f := ufl.as_ufl(f)).ufl_shape:
            return ufl.as_tensor([self.grad(part) for part in f])
        if not ufl.domain.extract_domains(f):
            return ufl.zero(2)
        if self.space.degree:
            return ufl.grad(self._nodal(f))
        wall, n = self._at_wall(f), ufl.FacetNormal(self.mesh)
        parts = [self._field(self.space.derivative(self._nodal(f), k, self.v, wall)) for k in (0, 1)]
        if isinstance(wall, node.Zero):  # what is 0 along the wall slopes only across it
            self.on_wall |= {parts[k]: ufl.dot(ufl.as_vector(parts), n) * n[k] for k in (0, 1)}
        return ufl.as_vector(parts)

    def parameter(self, name, default):
        return ufl.as_ufl(default)

    def laplacian(self, f):
        result = self._field(-self.diffusion(f), zero_on_wall=True)
        self.on_wall[result] = 0
        return result

    def integral(self, f):
        form = f if isinstance(f, ufl.Form) else f * self.dx
        return self._derived("integral", form, 1, lambda: fem.Constant(self.mesh, 0.0), None)

    def diffusion(self, f, a=1, wall=None):
        f, a = ufl.as_ufl(f), ufl.as_ufl(a)
        if not self.space.degree:
            a = self._mean(a) if a.ufl_operands else self._nodal(a)
        return super().diffusion(self._nodal(f), a, self._at_wall(f) if wall is None else wall)

    def advection(self, f):
        return super().advection(self._nodal(ufl.as_ufl(f)))


class ReferenceStepper:
    """It starts from the `q` of a state. `forcing` and `bottom` are functions of x and y, the last linear."""

    def __init__(self, case, q, terms, forcing, bottom):
        self.space = d = Space(q[0].function_space.mesh, case.space.discretization)
        self.numbers, self.implicit, self.time = case.physics, case.time.scheme == "segregated", 0.0
        self._clock, n = fem.Constant(d.mesh, 0.0), len(q)
        self._q, self._psi, self._new = ([fem.Function(d.V) for _ in q] for _ in range(3))
        vertices = fem.functionspace(d.mesh, d.forms.stream_element)
        self._stream = self._psi if d.forms.degree else [fem.Function(vertices) for _ in q]
        self._lift = None if d.forms.degree else d.lift(vertices)
        self._eta = d.function(d.V, bottom or 0)
        y = d.function(d.V, lambda x, y: y).x.array
        self._rest = np.array([y + self._eta.x.array * (k == n - 1) for k in range(n)])
        self._S = np.zeros((n, n))
        for k, Fr in enumerate(self.numbers.Fr):
            self._S[k : k + 2, k : k + 2] += [[-Fr, Fr], [Fr, -Fr]]
        self._S /= np.array(self.numbers.delta)[:, None]
        self._layers = [self._layer(k, forcing, bottom) for k in range(n)]
        self._rights = [self._right(layer, terms) for layer in self._layers]
        self._set(np.array([f.x.array for f in q]))

    @property
    def q(self):
        return np.array([f.x.array for f in self._q])

    @property
    def psi(self):
        return np.array([f.x.array for f in self._psi])

    def _layer(self, k, forcing, bottom):
        """Each layer names the fields anew, its own first, so that all layers share their compiled forms."""
        d, p, n = self.space, self.numbers, len(self._q)
        x, y = ufl.SpatialCoordinate(d.mesh)
        eta = [0] * (n - 1) + [self._eta if bottom else 0]
        physics = Physics(p.Ro, p.Re, p.sigma, p.Fr, p.delta, y, eta, p.orientation)
        size = np.sqrt(d.areas * (2 if d.mesh.ufl_cell().is_simplex else 1)) / max(d.forms.degree, 1)
        shared = {"x": x, "y": y, "t": self._clock, "h": d.function(d.cells, size), "layers": [None] * n}
        centres = ufl.as_vector([d.function(d.cells, lambda *x, axis=axis: x[axis]) for axis in (0, 1)])
        shared |= {"discrete": d, "centres": centres, "on_wall": {}, "updates": [], "made": {}}
        for j in [*range(k, n), *range(k)]:
            q, psi, stream = (
                fem.Function(f[j].function_space, f[j].x) for f in (self._q, self._psi, self._stream)
            )
            stream = psi if d.forms.degree else stream
            F = d.function(fem.functionspace(d.mesh, d.forms.point_element), forcing[j])
            u, stream = transport.velocity(stream, p.orientation), transport.stream(stream, p.orientation)
            shared["layers"][j] = ReferenceLayer(
                d.forms, physics, j, q, psi, u, F, y, d.v, q, stream, **shared
            )
            shared["on_wall"] |= {q: y + (bottom(x, y) if bottom and j == n - 1 else 0), psi: 0}
        if bottom:
            shared["on_wall"][self._eta] = bottom(x, y)
        return shared["layers"][k]

    def _right(self, layer, terms):
        """What gives ∫v ∂q/∂t. The built-in terms have a form of their own, which other examples share."""
        new, groups = fem.Function(self.space.V, self._new[layer.k].x), {}
        for name, term in (transport.TERMS | terms).items():
            if (form := term(layer)) is not None:
                form = layer.resolved(form)
                degrees = [degree(apply_algebra_lowering(i.integrand()), layer.q) for i in form.integrals()]
                if self.implicit and NONLINEAR not in degrees:
                    form = ufl.replace(form, {layer.q: new})
                groups.setdefault(name in terms, []).append(form)
        compiled = [self.space.compiled(sum(forms), layer.v) for forms in groups.values()]
        return lambda: sum((fem.assemble_vector(form).array for form in compiled), np.zeros(len(new.x.array)))

    def _set(self, q):
        """And invert all layers together."""
        d, n = self.space, len(q)
        matrix = np.kron(self._S, d.mass) - self.numbers.Ro * np.kron(np.eye(n), d.stiffness)
        free, psi = (np.arange(n)[:, None] * q.shape[1] + d.free).ravel(), np.zeros(q.size)
        psi[free] = np.linalg.solve(matrix[np.ix_(free, free)], ((q - self._rest) @ d.mass).ravel()[free])
        for k in range(n):
            self._q[k].x.array[:], self._psi[k].x.array[:] = q[k], psi.reshape(q.shape)[k]

    def _derive(self, k):
        if not self.space.forms.degree:
            for stream, psi in zip(self._stream, self.psi, strict=True):
                stream.x.array[:] = self._lift @ psi
        for update in self._layers[k].updates:
            update()

    def _rate(self, k):
        return self.space.solve(self.space.mass, self._rights[k]())

    def tendency(self, q, time):
        """∂q/∂t of the coupled scheme."""
        self._clock.value, rates = time, []
        self._set(q)
        for k in range(len(q)):
            self._derive(k)
            rates.append(self._rate(k))
        return np.array(rates)

    def step_to(self, time):
        (self._segregated if self.implicit else self._coupled)(self.time, time - self.time)
        self.time = time

    def _coupled(self, t, dt):
        q = self.q
        first = rate = self.tendency(q, t)
        for share in (1 / 5, 1 / 5, 1 / 3, 2 / 3):
            rate = self.tendency(q + share * dt * rate, t + share * dt)
        self._set(q + dt * (first + 3 * rate) / 4)

    def _segregated(self, t, dt):
        self._clock.value, d = t + dt, self.space
        for k, q in enumerate(self.q):

            def rate(change, k=k, q=q):
                self._new[k].x.array[:] = q + change
                return self._rate(k)

            self._derive(k)
            first = rate(0)
            matrix = LinearOperator(
                d.mass.shape, lambda z, first=first: z - dt * (rate(z) - first), dtype=float
            )
            q += gmres(matrix, dt * first, rtol=1e-13, restart=len(q), maxiter=2)[0]
            others = (self._S[k] * (np.arange(len(self._S)) != k)) @ self.psi
            matrix = self._S[k, k] * d.mass - self.numbers.Ro * d.stiffness
            self._q[k].x.array[:] = q
            self._psi[k].x.array[:] = d.solve(matrix, d.mass @ (q - self._rest[k] - others))
