"""Terms whose right value is known, each of a kind that is easy to compile wrongly."""

import functools

import numpy as np
import pytest
import ufl
from basix.ufl import quadrature_element
from dolfinx import fem
from random_terms import BUILT_IN, Setting
from scipy import special
from support import changed, points, small_case, values
from test_random_terms import compare

from qgfem import Simulation
from qgfem.errors import InputError

DT = 1e-3
OFF = dict.fromkeys(BUILT_IN, lambda layer: None)
NX, NY, WIDTH, HEIGHT = 6, 5, 1.2, 1.6
BOTH_PATHS = pytest.mark.parametrize("assembly", ["fast", "plain"])


def one_step(discretization="fv", scheme="coupled", assembly="fast", **changes):
    case = small_case(space_discretization=discretization, time_scheme=scheme, solver_assembly=assembly)
    return changed(
        case, **{"domain_nx": NX, "domain_ny": NY, "filter_kind": "none", "time_end": DT} | changes
    )


def stepped(case, term):
    """x, y, and q before and after, with the term alone. Under fv each is (line, column), by layer for q."""
    first, last = Simulation(case, terms=OFF | {"mine": term}).states(case.time.end)
    arrays = [*points(first), values(first)["q"], values(last)["q"]]
    if case.space.discretization != "fv":
        return arrays
    order = np.lexsort(points(first).round(9)).reshape(NY, NX)
    return [array[..., order] for array in arrays]


def rate(case, term):
    """x, y and ∂q/∂t, for a term that does not depend on q."""
    x, y, before, after = stepped(case, term)
    return x, y, (after - before) / case.time.end


def source(f):
    return lambda layer: f(layer) * layer.v * layer.dx


def interpolated(layer, element, formula):
    f = fem.Function(fem.functionspace(layer.mesh, element))
    f.interpolate(formula)
    return f


def assert_close(found, expected):
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), rtol=0, atol=1e-9)


@BOTH_PATHS
def test_whole_numbers_divide_as_real_ones(assembly):
    def fractions(layer):
        east = ufl.gt(layer.x, 0.45)
        whole = ufl.conditional(east, 2, 4)
        return 1 / whole + whole**-2 + 3 / (3 + ufl.sign(layer.y)) + 1 / ufl.max_value(3, whole)

    x, y, found = rate(one_step(assembly=assembly), source(fractions))
    whole = np.where(x > 0.45, 2.0, 4.0)
    assert_close(found, 1 / whole + whole**-2 + 3 / (3 + np.sign(y)) + 1 / np.maximum(3, whole))


@BOTH_PATHS
def test_bessel_functions_of_the_place_and_of_a_field(assembly):
    def term(layer):
        return ufl.bessel_J(1, 3 * layer.x) + ufl.bessel_Y(2, 2 + layer.q)

    x, _, q, after = stepped(one_step(scheme="segregated", assembly=assembly), source(term))
    assert_close((after - q) / DT, special.jv(1, 3 * x) + special.yv(2, 2 + q))


@pytest.mark.parametrize("axis", [0, 1])
def test_a_stage_does_not_overwrite_what_a_neighbour_along_one_axis_reads(axis, tmp_path):
    compare(Setting("fv", "coupled", off=BUILT_IN), [f"-20*layer.grad(q)[{axis}]*v*dx"], tmp_path)


@BOTH_PATHS
def test_the_plus_side_of_a_face_is_the_western_or_southern_cell(assembly):
    def term(layer):
        weight = 1 + layer.layers[1].q ** 2
        return None if layer.k else weight("+") * ufl.jump(layer.v) * ufl.dS

    _, _, q, after = stepped(one_step(assembly=assembly), term)
    weight, expected = 1 + q[1] ** 2, np.zeros((NY, NX))
    for axis, width in ((1, WIDTH / NX), (0, HEIGHT / NY)):
        flux = np.delete(weight, -1, axis) / width
        expected += np.diff(flux, axis=axis, prepend=0, append=0)
    assert_close((after - q)[0] / DT, expected)


def test_a_source_on_a_line_goes_to_the_side_that_it_names():
    def term(layer):
        return ufl.conditional(ufl.lt(abs(layer.x - 0.6), 1e-6), 1, 0) * layer.v("+") * ufl.dS

    x, _, found = rate(one_step(), term)
    assert_close(found, np.isclose(x, 0.5) * NX / WIDTH)


@BOTH_PATHS
def test_a_function_has_its_own_value_on_faces_and_walls(assembly):
    """Gauss's theorem is exact for this velocity, whose divergence is 2x + 3."""

    def divergence(layer):
        w = interpolated(layer, ("Lagrange", 2, (2,)), lambda x: np.array([x[0] ** 2, 3 * x[1]]))
        n = ufl.FacetNormal(layer.mesh)
        return ufl.dot(w, n("+")) * ufl.jump(layer.v) * ufl.dS + ufl.dot(w, n) * layer.v * ufl.ds

    x, _, found = rate(one_step(assembly=assembly, domain_x_spacing="1 + x"), divergence)
    assert_close(found, 2 * x + 3)


@pytest.mark.parametrize(
    "sloping",
    [
        lambda layer: interpolated(layer, ("Lagrange", 1), lambda x: 3 * x[0]),
        lambda layer: layer.layers[1].eta,
    ],
    ids=["a Function", "the topography"],
)
def test_a_given_field_keeps_its_slope_beside_the_wall(sloping):
    case = one_step(physics_topography="3*x")
    assert_close(rate(case, source(lambda layer: layer.grad(sloping(layer))[0]))[2], 3)


def test_diffusing_q_less_a_function_of_its_rest_leaves_the_rest():
    def term(layer):
        return -layer.diffusion(layer.q - interpolated(layer, ("Lagrange", 1), lambda x: x[1]))

    assert_close(rate(one_step(initial_psi=None), term)[2], 0)


@BOTH_PATHS
def test_one_integrand_has_an_integral_for_each_measure(assembly):
    def integrals(layer):
        f = 1 + layer.x
        return layer.integral(f) + 10 * layer.integral(f * ufl.ds) + 100 * layer.integral(f * ufl.dS)

    lengths = WIDTH * HEIGHT, 2 * (WIDTH + HEIGHT), (NX - 1) * HEIGHT + (NY - 1) * WIDTH
    expected = (1 + WIDTH / 2) * np.dot([1, 10, 100], lengths)
    assert_close(rate(one_step(assembly=assembly), source(integrals))[2], expected)


AFFINE = {
    "a conditional": (
        lambda layer: -ufl.conditional(ufl.gt(layer.y, 0), 1900 * layer.q, 0),
        lambda y: 1900 * (y > 0),
    ),
    "a Constant's component": (
        lambda layer: -fem.Constant(layer.mesh, np.array([500.0, 900.0]))[layer.k] * layer.q,
        lambda y: np.array([500, 900])[:, None, None],
    ),
    "a quotient and a vector": (
        lambda layer: -ufl.dot(ufl.as_vector([layer.q, 0]), ufl.as_vector([700, 1])) / (2 + layer.y),
        lambda y: 700 / (2 + y),
    ),
}


@pytest.mark.parametrize("name", AFFINE)
def test_a_term_that_is_affine_in_q_is_implicit(name):
    term, decay = AFFINE[name]
    _, y, q, after = stepped(one_step(scheme="segregated"), source(term))
    assert_close(after, q / (1 + DT * decay(y)))


@pytest.mark.parametrize("power", [lambda q: q * q, lambda q: q**3], ids=["a product", "a power"])
@pytest.mark.parametrize("kind", ["Constant", "Function"])
def test_a_nonlinear_term_is_explicit_though_its_factor_starts_at_zero(power, kind):
    held = []

    def term(layer):
        held.append(
            fem.Constant(layer.mesh, 0.0) if kind == "Constant" else fem.Function(layer.q.function_space)
        )
        return -held[-1] * power(layer.q) * layer.v * layer.dx

    states = Simulation(one_step(scheme="segregated", time_end=2 * DT), terms=OFF | {"mine": term}).states(DT)
    q = values(next(states))["q"]
    assert_close(values(next(states))["q"], q)
    for factor in held:
        (factor.value if kind == "Constant" else factor.x.array)[...] = 20
    assert_close(values(next(states))["q"], q - 20 * DT * power(q))


def test_a_flux_through_the_wall_enters_the_cells_beside_it():
    x, y, found = rate(one_step(), lambda layer: layer.v * ufl.ds)
    beside = [np.isclose(z, z.min()) | np.isclose(z, z.max()) for z in (x, y)]
    assert_close(found, beside[0] * NX / WIDTH + beside[1] * NY / HEIGHT)


@BOTH_PATHS
def test_a_limiter_passes_over_zero_by_zero(assembly):
    """As in C, the lesser of a number and NaN is the number."""

    def minmod(layer):
        nothing = layer.layers[1].q - layer.layers[1].q * ufl.conditional(ufl.lt(layer.t, 1), 1, 0)
        return None if layer.k else ufl.max_value(0, ufl.min_value(1, nothing / nothing)) * layer.v * layer.dx

    assert_close(rate(one_step(assembly=assembly), minmod)[2][0], 1)


def test_a_flux_is_not_evaluated_beyond_the_wall(tmp_path):
    """There a cell would be its own neighbour, and this flux 0/0."""
    compare(Setting("fv", "coupled", off=BUILT_IN), ["-jump(q)/sqrt(abs(jump(q)))*jump(v)*dS"], tmp_path)


@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_a_cells_average_is_its_value_at_the_centre_for_what_is_linear(discretization):
    def squares(layer):
        return (
            layer.integral(ufl.cell_avg(layer.x) ** 2) - layer.integral(ufl.cell_avg(layer.y) ** 2) * layer.k
        )

    case = one_step(discretization)
    found, unit = rate(case, source(squares))[2], rate(case, source(lambda layer: 1))[2]
    x, y = (np.arange(NX) + 0.5) * WIDTH / NX, (np.arange(NY) + 0.5) * HEIGHT / NY - 0.7
    for k in (0, 1):
        assert_close(found[k], unit[k] * WIDTH * HEIGHT * (np.mean(x**2) - k * np.mean(y**2)))


def at_other_points(layer):
    return fem.Function(fem.functionspace(layer.mesh, quadrature_element("quadrilateral", degree=7)))


def nested(layer):
    return functools.reduce(lambda f, _: ufl.sin(f), range(400), layer.q)


def p1(layer):
    return fem.Function(fem.functionspace(layer.mesh, ("Lagrange", 1)))


REFUSED = {
    "a flux under cg": ("cg1", lambda layer: layer.v * ufl.ds, "q is given on the wall"),
    "a Function's flux under se": (
        "se3",
        lambda layer: p1(layer) * layer.v * ufl.ds,
        "q is given on the wall",
    ),
    "bessel_I": ("fv", source(lambda layer: ufl.bessel_I(1, layer.x)), "only bessel_J and bessel_Y"),
    "bessel_K": ("cg1", source(lambda layer: ufl.bessel_K(0, 2 + layer.q)), "only bessel_J and bessel_Y"),
    "half an order": ("fv", source(lambda layer: ufl.bessel_J(0.5, layer.x)), "whole orders"),
    "no side": ("fv", lambda layer: layer.q * ufl.jump(layer.v) * ufl.dS, "needs one side"),
    "no side of v": ("fv", lambda layer: layer.v * ufl.dS, "needs one side"),
    "no side of a slope": ("cg1", lambda layer: layer.u[0] * ufl.avg(layer.v) * ufl.dS, "needs one side"),
    "NaN": ("fv", source(lambda layer: np.nan * layer.q), "holds NaN"),
    "other points": ("cg1", source(at_other_points), "points of its own"),
    "no circle": ("fv", source(lambda layer: ufl.Circumradius(layer.mesh)), "simplex"),
    "too deep": ("fv", source(nested), "nested too deeply"),
    "a side in a cell": ("fv", source(lambda layer: ufl.avg(layer.q)), "only ufl.dS has"),
    "a normal in a cell": ("fv", source(lambda layer: ufl.FacetNormal(layer.mesh)[0]), "no value inside"),
}


@BOTH_PATHS
@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_right_is_refused_before_the_first_state(name, assembly):
    discretization, term, cause = REFUSED[name]
    with pytest.raises(InputError, match=rf"^terms\['mine'\]: [^\n]*{cause}[^\n]*$"):
        next(Simulation(one_step(discretization, assembly=assembly), terms={"mine": term}).states())
