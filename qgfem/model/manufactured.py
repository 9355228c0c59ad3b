"""A manufactured solution: the wall values, the start and the forcing that make a given ψ exact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from qgfem.algebra import Vector
from qgfem.errors import InputError
from qgfem.forms import exact, indicators, transport, walls
from qgfem.forms.discretizations import Continuum
from qgfem.forms.layer import Term

from .boundaries.data import BoundaryData, WallValue
from .parameters import Parameters
from .reference import Rest
from .setup.inputs import Inputs
from .setup.prescribed import Prescribed
from .setup.problem import Problem
from .terms import guards
from .terms.derived import DerivedFields
from .terms.layers import BoundLayer, joined

_KEY = "exact.psi"
_ON_THE_WALL = 1e-9  # of its largest value: what rounding may leave of a field that vanishes there
_MOMENTS = (0.6180339, 0)


class ManufacturedSolution(Rest):
    """On a wall with a slip length the model finds the wall values itself, as for any other flow."""

    has_flow = True

    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        super().__init__(problem, inputs.prescribed)
        if problem.components.islands:
            raise InputError(f"{_KEY}: cannot be combined with islands; give a mesh without them")
        self._problem, self._inputs, self._prescribed = problem, inputs, inputs.prescribed
        self._psi = [self._formula(k, text) for k, text in enumerate(inputs.case.exact.psi or ())]
        self._q_bar = [exact.filtered_vorticity(problem.physics, k, self._psi) for k in range(len(self._psi))]
        self._q, self._forcing = self._q_bar, list[Vector]()
        if problem.slip is None:
            self.data = data = [
                _ExactData(problem, self._prescribed, *x) for x in zip(self._psi, self._q_bar, strict=True)
            ]
            self._q = [layer.exact_q for layer in data]
        for psi in self._psi if problem.slip is not None else ():
            self.check_slip(psi, "ψ")

    def _formula(self, k: int, text: str) -> Expr:
        inputs, domain = self._inputs, self._inputs.domain
        inside, on_wall = (inputs.largest(text, _KEY, at) for at in (domain.samples, domain.wall_samples))
        if on_wall > _ON_THE_WALL * inside:
            raise InputError(
                f"{_KEY}: layer {k + 1} reaches {on_wall:.3g} on the wall; give a ψ that vanishes there"
            )
        psi = inputs.expression(text, _KEY)
        # The zero ties a formula without x or y to the mesh, so that it can be differentiated.
        zero = fem.Constant(domain.mesh, 0.0) * ufl.SpatialCoordinate(domain.mesh)[0]
        return psi if ufl.domain.extract_domains(psi) else zero

    def first_q(self) -> np.ndarray:
        return np.array([self._prescribed.values(q, self._element).array for q in self._q])

    def forcing(
        self, terms: Mapping[str, Term], derived: DerivedFields, parameters: Parameters
    ) -> dict[str, list[Expr]]:
        problem, t, (x, y) = self._problem, self._prescribed.t, ufl.SpatialCoordinate(self._algebra.mesh)
        physics, shared = problem.physics, {"x": x, "y": y, "t": t, "h": problem.h, "F": 0, "wall": 0, "v": 1}
        shared |= {"derived": derived, "parameters": parameters, "solution": self}
        layers = []
        for k, (psi, q, q_bar) in enumerate(zip(self._psi, self._q, self._q_bar, strict=True)):
            derived.coefficients.know(f"exact {k}", q)
            u, stream = (
                transport.velocity(psi, physics.orientation),
                transport.stream(psi, physics.orientation),
            )
            layers.append(
                _ExactLayer(Continuum(), physics, k, q, psi, u, q_filtered=q_bar, stream=stream, **shared)
            )
        for layer in joined(layers):
            tendencies = []
            for name, term in terms.items():
                with guards.naming(f"terms[{name!r}]"):
                    if (form := term(layer)) is not None:
                        tendencies.append(_strong(form, derived))
            F = exact.forcing(physics, layer.k, layer.q, self._psi, t, tendencies)
            self._forcing.append(
                self._prescribed.field(_strong(F, derived), problem.space.point_element, _KEY)
            )
            derived.coefficients.know(f"exact forcing {layer.k}", self._forcing[-1].function)
        return {"wind": [F.function for F in self._forcing]}

    def largest_forcing(self) -> float:
        return max(map(self._inputs.peak, self._forcing))

    def errors(self, fields: Mapping[str, Sequence[Vector]]) -> dict[str, list[float]]:
        """Relative L² errors by layer. Against an exact field that is zero, the error is absolute."""
        space = self._problem.space
        dx = space.dx(metadata={"quadrature_degree": 2 * space.exact_element.degree})

        def error(found: Vector, expression: Expr) -> float:
            f = self._prescribed.values(expression, space.exact_element).publish()
            miss, size = (self._algebra.integrate(g * g * dx) ** 0.5 for g in (found.function - f, f))
            return miss / (size or 1)

        return {
            name: [*map(error, fields[name], layers)] for name, layers in (("psi", self._psi), ("q", self._q))
        }

    def check_slip(self, f: Expr, name: str) -> None:
        mesh, integrate = self._algebra.mesh, self._algebra.integrate
        slope, curvature = walls.condition(f, self._problem.slip, ufl.FacetNormal(mesh))
        ds, dx = (measure(mesh, metadata={"quadrature_degree": 4}) for measure in (ufl.ds, ufl.dx))
        for _ in self._prescribed.at_times(_MOMENTS):
            if integrate((slope + curvature) ** 2 * ds) > 1e-16 * integrate(
                curvature**2 * ds + ufl.grad(f) ** 2 * dx
            ):
                raise InputError(
                    f"{_KEY}: its {name} does not obey walls.slip; "
                    f"give one with ∂{name}/∂n = −ℓ Δ{name} on the wall"
                )

    def check_laplacian(self, f: Expr, result: Expr) -> None:
        """Refuse an f whose Laplacian a term would take with a wall condition that it does not obey."""
        if self._problem.slip is not None:
            self.check_slip(f, "ζ")
            return
        largest = np.zeros(2)
        for _ in self._prescribed.at_times(_MOMENTS):
            values = self._prescribed.values(expand_derivatives(result), self._problem.space.fine_element)
            sizes = np.abs(values.array)
            largest = np.maximum(largest, [sizes[values.layout.wall].max(initial=0), sizes.max()])
        on_wall, inside = np.max(self._algebra.comm.allgather(largest), axis=0)
        if on_wall > _ON_THE_WALL * inside:
            raise guards.TermError(
                f"it takes a Laplacian to be 0 on the wall, where {_KEY} gives it {on_wall:.3g}; "
                "give a ψ that obeys that, such as a product of sines"
            )


class _ExactData(BoundaryData):
    """An exact field stays as it is through the filter, if that has a source: −∇·(a∇q̄) in closed form, or
    where there is none, the run's own operator on the exact field.
    """

    def __init__(self, problem: Problem, prescribed: Prescribed, psi: Expr, q_bar: Expr) -> None:
        self._space, self._prescribed, self._psi, self._q_bar = problem.space, prescribed, psi, q_bar
        super().__init__(self._on_wall(q_bar))
        self.exact_q, self._filter = q_bar, problem.filter
        filter = problem.filter
        if (
            filter
            and filter.on == "q"
            and filter.indicator is None
            and isinstance(filter.alpha, fem.Constant)
        ):
            self.exact_q, self._filter = exact.unfiltered_vorticity(q_bar, filter.alpha), None
            self.q = self._on_wall(self.exact_q)

    @cached_property
    def zeta(self) -> WallValue:
        return self._on_wall(ufl.div(ufl.grad(self._psi)))

    @cached_property
    def rate(self) -> Vector | float:
        if not self._prescribed.changes(self.exact_q):
            return 0
        return self._field(ufl.diff(self.exact_q, self._prescribed.t), self._space.element)

    def filter_source(self, a: Expr, v: Expr) -> ufl.Form | None:
        space, filter, q = self._space, self._filter, self._q_bar
        if filter is None:
            return None
        if filter.on == "psi":
            return space.diffusion(self._field(self._psi, space.element).function, v, 0, a)
        if filter.indicator not in (None, indicators.nonlinear):
            return space.diffusion(self._field(q, space.element).function, v, self.q.weak, a)
        source = exact.unfiltered_vorticity(q, 1) - q
        if filter.indicator:
            size = indicators.nonlinear(q, ufl.grad(q), None)
            exact_a = size / self._prescribed.maximum(size, space.fine_element)
            # Where ∇q vanishes the formula is 0/0, and its limit 0.
            source = ufl.conditional(ufl.gt(size, 0), exact.unfiltered_vorticity(q, 1, exact_a) - q, 0)
        return self._field(source, space.point_element).function * v * space.dx

    def _field(self, f: Expr, element: Any) -> Vector:
        return self._prescribed.field(f, element, _KEY)

    def _on_wall(self, f: Expr) -> WallValue:
        space, strong = self._space, self._field(f, self._space.element)
        weak = strong if space.wall_element == space.element else self._field(f, space.wall_element)
        return WallValue(weak.function, strong)


@dataclass(eq=False, repr=False, kw_only=True)
class _ExactLayer(BoundLayer):
    """Its fields are formulas, v and dx are 1, and so a term gives its own strong form."""

    solution: ManufacturedSolution

    def grad(self, f: Expr) -> Expr:
        f = ufl.as_ufl(f)
        return ufl.grad(f) if ufl.domain.extract_domains(f) else ufl.zero(*f.ufl_shape, 2)

    def laplacian(self, f: Expr) -> Expr:
        result = -self.diffusion(f)
        if not any(f is layer.psi for layer in self.layers):
            self.solution.check_laplacian(f, result)
        return result

    def integral(self, f: Expr) -> Expr:
        derived = self.derived
        at_points = derived.prescribed.field(_strong(f, derived), derived.space.point_element, _KEY)
        return derived.algebra.integral(at_points.function * derived.space.dx)


def _strong(form: Any, derived: DerivedFields) -> Expr:
    """A term of an exact layer, as an expression at the quadrature points."""
    if isinstance(form, ufl.Form):  # it took ufl.dx
        if any(integral.integral_type() != "cell" for integral in form.integrals()):
            raise guards.TermError(
                f"an integral over facets has no strong form to derive a forcing from; leave out {_KEY}"
            )
        form = sum(integral.integrand() for integral in form.integrals())
    return derived.coefficients.adopt(expand_derivatives(ufl.as_ufl(form)), "points")
