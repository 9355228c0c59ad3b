"""From a case to the problem that the schemes solve.

A case in SI units is solved in SI units: the equations keep their form, with Ro = 1, Re = 1/ν,
Fr = f₀²/(g′H), σ the drag, and βy for y. So nothing is scaled on the way in or out.
"""

import inspect
import logging
from functools import partial
from typing import Any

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

from ..boundaries.components import BoundaryComponents
from ..parameters import Parameters
from .forcing import forcing_of, wind_of
from .inputs import Inputs
from .problem import Additions, Filter, Problem, Tracer

log = logging.getLogger("qgfem")

_SMALLEST_SEA = 10e3  # m
_FREE_SLIP = 1e12  # times the size of the basin


def set_up(inputs: Inputs, space: Discretization, additions: Additions, parameters: Parameters) -> Problem:
    case, components = inputs.case, BoundaryComponents(inputs.collector.layout)
    if components.islands and case.domain.mesh:
        _check_islands(case)
    wind, scales = wind_of(inputs), None
    if case.physics:
        numbers, beta = case.physics, case.physics.beta
    else:
        assert wind
        numbers, scales = _nondimensional(inputs, wind.largest_curl(space.point_element))
        beta = scales.beta * numbers.beta
    to_forcing = scales.curl_to_forcing * scales.beta * scales.velocity if scales else 1.0
    F, tau, largest = forcing_of(inputs, space, parameters, wind, to_forcing, components.islands > 0)
    physics = _physics(inputs, parameters, numbers, scales, beta)

    built_in, viscosity = dict(forms.transport.TERMS), None
    if physics.U:
        built_in["background"] = forms.transport.background
    if physics.Re4 is not None:
        built_in["biharmonic"] = forms.closures.biharmonic
    if closure := forms.closures.CLOSURES.get(case.closure.kind):
        C = parameters.of_case("closure.coefficient", case.closure.coefficient, "0 or more")
        built_in[case.closure.kind] = partial(closure.term, C=C)
        viscosity = closure.viscosity and partial(closure.viscosity, C=C)
    h, metric, stabilization = inputs.domain.spacing(space.degree), 0, None
    C = (
        parameters.of_case("space.stabilization", case.space.stabilization, "0 or more")
        if space.degree
        else 0
    )
    if isinstance(C, Expr) or C:
        metric = inputs.domain.metric(space.degree)
        stabilization = partial(forms.closures.stabilization, C=C, G=metric, area=inputs.domain.area)
        built_in["stabilization"] = stabilization
    tracers = {name: _tracer(inputs, space, name, table) for name, table in case.tracers.items()}
    return Problem(
        space=space,
        physics=physics,
        numbers=numbers,
        scales=scales,
        beta=beta,
        h=_by_cell(inputs, h),
        metric=metric,
        filter=_filter(inputs, parameters, h, additions.indicator),
        segregated=case.time.scheme == "segregated",
        wind=wind,
        F=F,
        tau=tau,
        largest_forcing=largest,
        built_in=built_in,
        eddy_viscosity=viscosity,
        terms=additions.terms,
        sources=list(additions.sources),
        stabilization=stabilization,
        tracers=tracers,
        components=components,
        slip=_slip(inputs),
        shortest_slip=case.walls.slip_length,
        conserve_mass=case.walls.conserve_mass and case.layers > 1,
    )


def _physics(
    inputs: Inputs,
    parameters: Parameters,
    numbers: tables.PhysicsTable,
    scales: units.Scales | None,
    beta: float,
) -> forms.Physics:
    mesh, ocean, of_case = inputs.domain.mesh, inputs.case.ocean, parameters.of_case

    def number(value: Any) -> Expr:
        return value if isinstance(value, Expr) else fem.Constant(mesh, float(value))

    def inverse(value: Any) -> Any:
        return 1 / value if isinstance(value, Expr) or value else np.inf

    if ocean and scales:
        Ro, Fr = 1.0, np.array(numbers.Fr) * scales.beta / scales.velocity
        Re = inverse(of_case("ocean.viscosity", ocean.viscosity))
        Re4 = inverse(of_case("ocean.hyperviscosity", ocean.hyperviscosity))
        sigma = of_case("ocean.drag", ocean.drag, "0 or more")
    else:
        Ro, Fr = numbers.Ro, np.array(numbers.Fr)
        Re, Re4 = of_case("physics.Re", numbers.Re), of_case("physics.Re4", numbers.Re4)
        sigma = of_case("physics.sigma", numbers.sigma, "0 or more")
    y, flow = ufl.SpatialCoordinate(mesh)[1], (ocean or numbers).background_flow or ()
    if inputs.case.domain.periodic_axes[1]:
        y = inputs.prescribed.field(y, inputs.element, "domain").function
    return forms.Physics(
        Ro=number(Ro),
        Re=number(Re),
        sigma=number(sigma),
        Fr=[number(value) for value in Fr],
        delta=[number(value) for value in numbers.delta],
        y=number(beta) * y,
        eta=[0] * (len(numbers.delta) - 1) + [_eta(inputs, parameters, scales)],
        orientation=numbers.orientation,
        Re4=number(Re4) if isinstance(Re4, Expr) or (Re4 and Re4 < np.inf) else None,
        height=number(sum(ocean.depths) / scales.f0) if ocean and scales and scales.f0 else 1,
        U=[number(value) for value in flow if any(flow)],
        is_channel=inputs.case.domain.periodic == "x",
    )


def _eta(inputs: Inputs, parameters: Parameters, scales: units.Scales | None) -> Expr:
    ocean, medium = inputs.case.ocean, inputs.case.ocean or inputs.case.physics
    key, factor = (
        ("ocean.topography", scales.height_to_eta * scales.q) if scales else ("physics.topography", 1.0)
    )
    assert medium
    height = (
        inputs.topography(medium.topography, key, sum(ocean.depths) if ocean else None)
        if medium.topography
        else None
    )
    if ocean and height and (top := inputs.peak(height)) > ocean.depths[-1] and inputs.domain.comm.rank == 0:
        log.warning(
            f"warning: ocean.topography reaches {top:.0f} m, more than the bottom layer's thickness; "
            "for a gridded file, limit it with the keys cap and smoothing"
        )
    if key in parameters.values:
        (field,) = parameters.fields(key, inputs.collector.whole([height])[0] if height else 0.0)
        return inputs.prescribed.algebra.pointwise(factor * field, inputs.element) if scales else field
    if height is None:
        return 0
    height.array *= factor
    return height.publish()


def _slip(inputs: Inputs) -> Expr | None:
    """On a wall that is not free all round, free slip is a length so great that it leaves only rounding."""
    walls, mesh = inputs.case.walls, inputs.domain.mesh
    if not isinstance(walls.slip, tables.Sides):
        return None if walls.slip_length is None else fem.Constant(mesh, walls.slip_length)
    n, free = ufl.FacetNormal(mesh), _FREE_SLIP * max(inputs.domain.sides)
    outward = {"west": -n[0], "east": n[0], "south": -n[1], "north": n[1]}
    return sum(
        ufl.conditional(ufl.gt(outward[side], 0.5), fem.Constant(mesh, min(length, free)), 0)
        for side, length in walls.slip_lengths.items()
    )


def _tracer(inputs: Inputs, space: Discretization, name: str, table: tables.TracerTable) -> Tracer:
    key, prescribed = f"tracers.{name}.source", inputs.prescribed
    formulas = {text: inputs.expression(text, key) for text in table.source}
    prescribed.formulas += formulas.values()
    fields = {text: prescribed.field(f, space.point_element, key) for text, f in formulas.items()}
    sources = [fields[text].function for text in table.source * (inputs.case.layers // len(table.source))]
    return Tracer(
        lambda layer, c: forms.transport.tracer(layer, c, table.diffusivity, sources[layer.k]),
        table.diffusivity,
        max(map(inputs.peak, fields.values())),
    )


def _nondimensional(inputs: Inputs, largest_curl: float) -> tuple[tables.PhysicsTable, units.Scales]:
    case, origin, width = inputs.case, inputs.domain.origin, inputs.domain.sides[0]
    numbers, scales = units.nondimensionalise(
        case, width=width, max_wind_curl=largest_curl, latitude=origin[1] if origin else None
    )
    # On Earth, a basin this small has its points in another unit.
    current = max(units.munk_width(numbers), numbers.sigma) * scales.length
    tiny = case.domain.mesh and width < _SMALLEST_SEA
    is_earth = 1e-12 < scales.beta * numbers.beta < 1e-10
    if (tiny or (largest_curl and width < current)) and is_earth and not case.domain.units:
        than = f", narrower than its boundary current of {current / 1e3:.3g} km" * (width < current)
        fix = (
            'set domain.units = "km" or "degrees"' if case.domain.mesh else 'write its sides as in "2000 km"'
        )
        raise InputError(
            f"domain.{'mesh' if case.domain.mesh else 'x'}: the basin is {width:.6g} m wide{than}; "
            f'{fix}, or domain.units = "m" if that is meant'
        )
    return numbers, scales


def _check_islands(case: Case) -> None:
    conflicts.refuse_papers_methods("domain.mesh has islands", case.time, case.filter)
    if not conflicts.is_unforced(case.forcing):
        raise InputError(
            "forcing.F: islands need the stress, and not only its curl; give forcing.tau instead"
        )


def _by_cell(inputs: Inputs, values: np.ndarray) -> Expr:
    """A value for each local cell, or one for all."""
    if not values.ndim:
        return fem.Constant(inputs.domain.mesh, float(values))
    function = fem.Function(fem.functionspace(inputs.domain.mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[:, 0]] = values
    return function


def _filter(inputs: Inputs, parameters: Parameters, h: np.ndarray, own: Indicator | None) -> Filter | None:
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
    alpha = parameters.of_case("filter.alpha", 1.0) * _by_cell(inputs, values)
    built_in = {"nonlinear": forms.indicators.nonlinear, "deconvolution": forms.indicators.deconvolution}
    if own and _takes_parameters(own):
        own = partial(own, parameter=lambda name, default=None: parameters.named(name, default))
    return Filter(alpha, own or built_in.get(table.kind), table.order, table.on, own is not None)


def _takes_parameters(indicator: Indicator) -> bool:
    """By a fourth argument with the name `parameter`, and no default."""
    try:
        arguments = list(inspect.signature(indicator).parameters.values())[3:]
    except (TypeError, ValueError):
        return False
    return any(x.name == "parameter" and x.default is x.empty for x in arguments)
