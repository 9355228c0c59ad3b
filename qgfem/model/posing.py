"""From a case to the problem that the schemes solve.

A case in SI units is solved in SI units: the equations keep their form, with Ro = 1, Re = 1/ν,
Fr = f₀²/(g′H), σ the drag, and βy for y. So nothing is scaled on the way in or out.
"""

import logging
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.case import tables, units
from qgfem.case.formula import parse
from qgfem.errors import InputError
from qgfem.forms.discretizations import Discretization
from qgfem.forms.indicators import Indicator

from .inputs import Inputs
from .problem import Filter, Problem

log = logging.getLogger("qgfem")

_ON_THE_WALL = 1e-9  # of its largest value: what rounding may leave of a ψ that vanishes there


@dataclass(frozen=True)
class Posed:
    problem: Problem
    numbers: tables.PhysicsTable  # non-dimensional, as given or as implied
    scales: units.Scales | None  # of a case in SI units
    beta: float


def pose(inputs: Inputs, space: Discretization, indicator: Indicator | None) -> Posed:
    case, mesh, points = inputs.case, inputs.domain.mesh, space.point_element

    def number(value: float) -> fem.Constant:
        return fem.Constant(mesh, float(value))

    scales, eta = None, 0
    if case.ocean is None:
        assert case.physics and case.forcing
        numbers = case.physics
        Ro, Re, sigma, Fr, beta = numbers.Ro, numbers.Re, numbers.sigma, np.array(numbers.Fr), 1.0
        F = [inputs.field(text, "forcing.F", points) for text in case.forcing.F]
        if numbers.topography:
            eta = inputs.topography(numbers.topography, "physics.topography", None).function
    else:
        curl, origin = inputs.wind_curl(1.0, points), inputs.domain.origin
        numbers, scales = units.nondimensionalise(
            case,
            width=inputs.domain.sides[0],
            max_wind_curl=inputs.peak(curl),
            latitude=origin[1] if origin else None,
        )
        L, U, beta = scales.length, scales.velocity, scales.beta
        Ro, Re, sigma, Fr = (
            1.0,
            numbers.Re / (U * L),
            numbers.sigma * beta * L,
            np.array(numbers.Fr) * beta / U,
        )
        F = [inputs.wind_curl(scales.curl_to_forcing * beta * U, points)] + [
            inputs.field("0", "wind", points)
        ] * (case.layers - 1)
        if case.ocean.topography:
            height = inputs.topography(case.ocean.topography, "ocean.topography", sum(case.ocean.depths))
            if (top := inputs.peak(height)) > case.ocean.depths[-1] and inputs.domain.comm.rank == 0:
                log.warning(
                    f"warning: ocean.topography reaches {top:.0f} m, more than the last layer's depth"
                )
            height.array *= scales.height_to_eta * scales.q
            eta = height.publish()
    physics = forms.Physics(
        Ro=number(Ro),
        Re=number(Re),
        sigma=number(sigma),
        Fr=[number(value) for value in Fr],
        delta=[number(value) for value in numbers.delta],
        y=number(beta) * ufl.SpatialCoordinate(mesh)[1],
        eta=[0] * (case.layers - 1) + [eta],
        orientation=numbers.orientation,
    )
    problem = Problem(space, physics, _filter(inputs, space, indicator), F, _exact(inputs))
    return Posed(problem, numbers, scales, beta)


def _filter(inputs: Inputs, space: Discretization, own: Indicator | None) -> Filter | None:
    table, domain = inputs.case.filter, inputs.domain
    if table.kind == "none":
        return None
    formula, degree = parse(table.alpha, ["h"]), max(space.degree, 1)
    h = domain.cell_size / degree
    if domain.lattice:  # one number on every rank, free of the rounding of each cell
        h = np.sqrt([np.prod(domain.sides) / (domain.lattice.nx * domain.lattice.ny)]) / degree
    values = np.broadcast_to(formula.evaluate(h=h), h.shape)
    with np.errstate(all="ignore"):
        if domain.largest(1.0 * ~((values > 0) & np.isfinite(values**2 + values**-2))):
            raise InputError(
                "filter.alpha: it must be positive and finite in every cell; correct it, or use no filter"
            )
    if domain.lattice or not formula.uses("h"):
        alpha = fem.Constant(domain.mesh, float(values[0]))
    else:
        alpha = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        alpha.x.array[alpha.function_space.dofmap.list[:, 0]] = values
    built_in = {"nonlinear": forms.indicators.nonlinear, "deconvolution": forms.indicators.deconvolution}
    return Filter(alpha, own or built_in.get(table.kind), table.order)


def _exact(inputs: Inputs) -> list[Expr] | None:
    formulas, domain = inputs.case.exact.psi, inputs.domain
    if formulas is None:
        return None
    for k, text in enumerate(formulas):
        inside, on_wall = (
            inputs.largest(text, "exact.psi", at) for at in (domain.samples, domain.wall_samples)
        )
        if on_wall > _ON_THE_WALL * inside:
            raise InputError(
                f"exact.psi: layer {k + 1} reaches {on_wall:.3g} on the wall; give a ψ that vanishes there"
            )
    # The zero ties a formula without x or y to the mesh, so that it can be differentiated.
    zero = fem.Constant(domain.mesh, 0.0) * ufl.SpatialCoordinate(domain.mesh)[0]
    expressions = [inputs.expression(text, "exact.psi") for text in formulas]
    return [psi if ufl.domain.extract_domains(psi) else zero for psi in expressions]
