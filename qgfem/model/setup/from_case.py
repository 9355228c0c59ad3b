"""From a case to the problem that the schemes solve.

A case in SI units is solved in SI units: the equations keep their form, with Ro = 1, Re = 1/ν,
Fr = f₀²/(g′H), σ the drag, and βy for y. So nothing is scaled on the way in or out.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.case import Case, conflicts, tables, units
from qgfem.case.formulas.formula import parse
from qgfem.errors import InputError
from qgfem.forms.discretizations import Discretization
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term

from ..boundaries.components import find_shores
from .inputs import Inputs
from .problem import Filter, Problem
from .winds import FormulaWind, Wind, wind_of

log = logging.getLogger("qgfem")

_ON_THE_WALL = 1e-9  # of its largest value: what rounding may leave of a ψ that vanishes there
_SMALLEST_SEA = 10e3  # m


@dataclass(frozen=True)
class Posed:
    problem: Problem
    numbers: tables.PhysicsTable  # non-dimensional, as given or as implied
    scales: units.Scales | None  # of a case in SI units
    beta: float


@dataclass(frozen=True)
class Additions:
    """What a user adds to a case in Python."""

    indicator: Indicator | None = None
    terms: Mapping[str, Term] = field(default_factory=dict)
    sources: Mapping[str, Callable] = field(default_factory=dict)
    statistics: Mapping[str, forms.Statistic] = field(default_factory=dict)


def pose(inputs: Inputs, space: Discretization, additions: Additions) -> Posed:
    case, mesh, points = inputs.case, inputs.domain.mesh, space.point_element

    def number(value: float) -> fem.Constant:
        return fem.Constant(mesh, float(value))

    shores = find_shores(inputs.collector.layout)
    if islands := len(shores) > 1:
        _check_islands(case)
    scales, eta, tau = None, 0, None
    wind: Wind
    if case.ocean is None:
        assert case.physics and case.forcing
        numbers = case.physics
        Ro, Re, sigma, Fr, beta = numbers.Ro, numbers.Re, numbers.sigma, np.array(numbers.Fr), 1.0
        Re4 = numbers.Re4
        F = [inputs.field(text, "forcing.F", points) for text in case.forcing.F]
        if case.forcing.tau:
            wind = FormulaWind(inputs, case.forcing.tau, ["forcing.tau"] * 2)
            F[0], tau = wind.curl(1.0, points), wind.stress(1.0, points) if islands else None
        if numbers.topography:
            eta = inputs.topography(numbers.topography, "physics.topography", None).function
    else:
        wind = wind_of(inputs)
        curl, origin = wind.curl(1.0, points), inputs.domain.origin
        numbers, scales = units.nondimensionalise(
            case,
            width=inputs.domain.sides[0],
            max_wind_curl=inputs.peak(curl),
            latitude=origin[1] if origin else None,
        )
        _check_width(case, inputs.domain.sides[0], numbers, scales, forced=inputs.peak(curl) > 0)
        inputs.prescribed.forget(curl)
        L, U, beta = scales.length, scales.velocity, scales.beta
        Ro, Re, sigma, Fr = (
            1.0,
            numbers.Re / (U * L),
            numbers.sigma * beta * L,
            np.array(numbers.Fr) * beta / U,
        )
        Re4 = 1 / case.ocean.hyperviscosity if case.ocean.hyperviscosity else None
        to_forcing = scales.curl_to_forcing * beta * U
        F = [wind.curl(to_forcing, points)] + [inputs.field("0", "wind", points)] * (case.layers - 1)
        tau = wind.stress(to_forcing, points) if islands else None
        if case.ocean.topography:
            height = inputs.topography(case.ocean.topography, "ocean.topography", sum(case.ocean.depths))
            if (top := inputs.peak(height)) > case.ocean.depths[-1] and inputs.domain.comm.rank == 0:
                log.warning(
                    f"warning: ocean.topography reaches {top:.0f} m, more than the last layer's depth; "
                    "a gridded file takes a cap and a smoothing"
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
        Re4=number(Re4) if Re4 and Re4 < np.inf else None,
        height=number(sum(case.ocean.depths) / scales.f0) if case.ocean and scales and scales.f0 else 1,
    )
    closures: dict[str, Term] = {} if physics.Re4 is None else {"biharmonic": forms.closures.biharmonic}
    viscosity = None
    if (kind := case.closure.kind) != "none":
        closures[kind], viscosity = (
            partial(getattr(forms.closures, name), C=case.closure.coefficient)
            for name in (kind, f"{kind}_viscosity")
        )
    h = inputs.domain.spacing(space.degree)
    problem = Problem(
        space,
        physics,
        _filter(inputs, h, additions.indicator),
        F,
        _exact(inputs),
        _by_cell(inputs, h),
        closures,
        viscosity,
        additions.terms,
        bool(additions.sources),
        shores,
        case.walls.slip_length,
        case.walls.conserve_mass and case.layers > 1,
        tau,
    )
    return Posed(problem, numbers, scales, beta)


def _check_width(
    case: Case, width: float, numbers: tables.PhysicsTable, scales: units.Scales, forced: bool
) -> None:
    """On Earth, a basin this small has its points in another unit."""
    current = max(units.munk_width(numbers), numbers.sigma) * scales.length
    tiny = case.domain.mesh and width < _SMALLEST_SEA
    if (tiny or (forced and width < current)) and 1e-12 < scales.beta < 1e-10 and not case.domain.units:
        than = f", narrower than its boundary current of {current / 1e3:.3g} km" * (width < current)
        cure = (
            'set domain.units = "km" or "degrees"' if case.domain.mesh else 'write its sides as in "2000 km"'
        )
        raise InputError(
            f"domain.{'mesh' if case.domain.mesh else 'x'}: the basin is {width:.6g} m wide{than}; "
            f'{cure}, or domain.units = "m" if that is meant'
        )


def _check_islands(case: Case) -> None:
    conflicts.refuse_papers_methods("domain.mesh has islands", case.time, case.filter)
    if case.exact.psi:
        raise InputError("exact.psi: cannot be combined with islands; give a mesh without them")
    if not conflicts.is_unforced(case.forcing):
        raise InputError(
            "forcing.F: the curl does not fix the stress round an island; give forcing.tau instead"
        )


def _by_cell(inputs: Inputs, values: np.ndarray) -> Expr:
    """A value for each local cell, or one for all."""
    if not values.ndim:
        return fem.Constant(inputs.domain.mesh, float(values))
    function = fem.Function(fem.functionspace(inputs.domain.mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[:, 0]] = values
    return function


def _filter(inputs: Inputs, h: np.ndarray, own: Indicator | None) -> Filter | None:
    table, domain = inputs.case.filter, inputs.domain
    if table.kind == "none":
        return None
    formula = parse(table.alpha, ["h"])
    values = formula.evaluate(h=h if formula.uses("h") else 1.0)
    with np.errstate(all="ignore"):
        if domain.largest(1.0 * ~((values > 0) & np.isfinite(values**2 + values**-2))):
            raise InputError(
                "filter.alpha: it must be positive and finite in every cell; correct it, or use no filter"
            )
    alpha = _by_cell(inputs, values)
    built_in = {"nonlinear": forms.indicators.nonlinear, "deconvolution": forms.indicators.deconvolution}
    return Filter(alpha, own or built_in.get(table.kind), table.order, table.on, own is not None)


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
