"""A user's own terms."""

import math
from unittest.mock import patch

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import DEMOS, changed, complaints, difference, final, last_state, rates, small_case, values

from qgfem import Case, Simulation, forms, load_case
from qgfem.errors import InputError
from qgfem.experiments.convergence import errors_of

SMALL = {"se4": {"domain_nx": 3, "domain_ny": 5}}


def short(discretization="fv", scheme="coupled", **changes):
    case = small_case(space_discretization=discretization, time_scheme=scheme, time_dt=1e-3, time_end=4e-3)
    return changed(case, **SMALL.get(discretization, {}) | changes)


def ornate(layer):
    """Nonlinear, with slopes, another layer, the place, the time and an integral."""
    slope, other = layer.grad(layer.q), layer.layers[1 - layer.k]
    rate = (
        ufl.tanh(ufl.dot(slope, layer.u) / 50) * ufl.exp(-(layer.y**2))
        + ufl.sin(40 * layer.t) * layer.h * layer.zeta
    )
    rate += ufl.conditional(
        ufl.gt(layer.x, 0.55), abs(other.psi), layer.integral(layer.psi * layer.q_filtered)
    )
    return rate * layer.v * layer.dx


def squared_sponge(layer):
    """Linear in q, so implicit under the paper's scheme, with a coefficient that fits no table."""
    return -30 * layer.psi**2 * (layer.q - layer.rest) * layer.v * layer.dx


@pytest.mark.parametrize(
    ("discretization", "scheme"),
    [("fv", "coupled"), ("fv", "segregated"), ("cg1", "segregated"), ("se4", "coupled")],
)
def test_any_term_stays_on_the_fast_path_and_equals_the_plain_one(
    discretization, scheme, forbid_assembly, caplog
):
    case, terms = short(discretization, scheme), {"ornate": ornate, "sponge": squared_sponge}
    before, plain = final(case), final(changed(case, solver_assembly="plain"), terms=terms)
    states = Simulation(case, terms=terms).states()
    next(states)
    forbid_assembly()
    (last,) = states
    assert difference(values(last), plain) < 1e-9
    assert difference(plain, before) > 1e-2
    assert not complaints(caplog.text)


def test_what_no_loop_can_apply_is_assembled_alone_and_says_so(caplog):
    def penalty(layer):
        jumps = ufl.dot(ufl.jump(layer.grad(layer.q)), ufl.jump(layer.grad(layer.v)))
        return -1e-2 * jumps * ufl.dS

    case = short("cg1")
    fast = final(case, terms={"penalty": penalty})
    assert caplog.text.count("assembled at every step") == 1
    assert difference(fast, final(changed(case, solver_assembly="plain"), terms={"penalty": penalty})) < 1e-9
    assert difference(fast, final(case)) > 1e-4


@pytest.mark.parametrize(("discretization", "scheme"), [("fv", "segregated"), ("se4", "coupled")])
def test_a_term_replaces_the_built_in_one_of_its_name(discretization, scheme):
    def drag(layer):
        return -0.3 * layer.zeta * layer.v * layer.dx if layer.is_last else None

    case = short(discretization, scheme)
    found = final(case, terms={"friction": drag, "wind": lambda layer: None})
    assert difference(found, final(changed(case, physics_sigma=0.3, forcing_F=[0, 0]))) < 1e-10


def test_under_the_papers_scheme_a_linear_term_is_implicit_and_any_other_explicit():
    nothing = dict.fromkeys(forms.transport.TERMS, lambda layer: None)
    case = short(scheme="segregated", time_end=1e-3)
    q = values(next(iter(Simulation(case))))["q"]
    linear = final(case, terms=nothing | {"decay": lambda layer: -300 * layer.q * layer.v * layer.dx})
    cubic = final(case, terms=nothing | {"decay": lambda layer: -300 * layer.q**3 * layer.v * layer.dx})
    np.testing.assert_allclose(linear["q"], q / 1.3, atol=1e-12)
    np.testing.assert_allclose(cubic["q"], q - 0.3 * q**3, atol=1e-12)


def test_a_patched_residual_still_changes_the_model():
    def relaxed(space, physics, k, *, q, v, original=forms.transport.residual, **others):
        return original(space, physics, k, q=q, v=v, **others) + 25 * (q - physics.y) * v * space.dx

    with patch.object(forms.transport, "residual", relaxed):
        found = final(short())
    term = {"relaxation": lambda layer: -25 * (layer.q - layer.rest) * layer.v * layer.dx}
    assert difference(found, final(short(), terms=term)) < 1e-12 < 1e-3 < difference(found, final(short()))


@pytest.mark.parametrize(("discretization", "order", "nx"), [("fv", 2, 16), ("se4", 5, 4)])
def test_an_exact_solution_takes_its_forcing_from_the_terms(discretization, order, nx):
    def term(layer):
        rate = layer.grad(layer.psi)[0] ** 2 / 10 - layer.integral(layer.psi**2) * layer.q
        return rate * layer.v * layer.dx - layer.diffusion(layer.psi, 1 + layer.x)

    case = changed(load_case(DEMOS / "waves.toml"), space_discretization=discretization, time_end=0.004)
    runs = (
        Simulation(changed(case, domain_nx=n), terms={"mine": term, "wind": lambda _: None})
        for n in (nx, 2 * nx)
    )
    (rate,) = rates([errors_of(run)["error_psi_1"] for run in runs])
    assert order - 0.2 < rate < order + 0.5


def test_a_term_is_in_the_cases_own_units():
    """In one layer q − βy is Δψ, so relaxing it is a drag."""
    case = Case(
        ocean={"depths": [4000], "latitude": 30, "viscosity": 2e4},
        wind={"tau_x": "-0.1*cos(pi*y/1.5e6)"},
        domain={"x": [0, "1000 km"], "y": [0, "1500 km"], "nx": 9},
        time={"scheme": "coupled", "dt": "1 hour", "end": "1 day"},
    )

    def relaxation(layer):
        return -ufl.conditional(ufl.gt(layer.y, 1e3), 1e-5, 0) * (layer.q - layer.rest) * layer.v * layer.dx

    assert difference(final(case, terms={"r": relaxation}), final(changed(case, ocean_drag=1e-5))) < 1e-10


@pytest.mark.parametrize(
    ("discretization", "scheme", "assembly"),
    [
        ("fv", "coupled", "fast"),
        ("fv", "segregated", "fast"),
        ("fv", "segregated", "plain"),
        ("se4", "coupled", "fast"),
    ],
)
def test_a_constant_and_a_function_may_change_between_states(discretization, scheme, assembly):
    case = short(discretization, scheme, solver_assembly=assembly)
    mesh = next(iter(Simulation(case))).q[0].function_space.mesh
    rate, shape = fem.Constant(mesh, 0.0), fem.Function(fem.functionspace(mesh, ("Lagrange", 2)))

    def held(layer):
        return (ufl.grad(shape)[0] - rate * layer.q) * layer.v * layer.dx

    for state in Simulation(case, terms={"held": held}).states(2e-3):
        if state.time == 2e-3:
            middle, rate.value = state, 40.0
            shape.interpolate(lambda x: 3 * x[0] ** 2)
    fixed = {"fixed": lambda layer: (6 * layer.x - 40 * layer.q) * layer.v * layer.dx}
    second_half = changed(case, time_end=2e-3, solver_assembly="fast")
    assert difference(values(middle), final(second_half)) < 1e-10
    # A start inverts all layers together, which the paper's scheme, with its lag, does not.
    found = difference(values(state), final(second_half, terms=fixed, start=middle))
    assert found < (1e-10 if scheme == "coupled" else 5e-3) < 0.05 < difference(values(state), final(case))


def elsewhere(layer):
    from mpi4py import MPI

    from dolfinx.mesh import create_unit_square

    return fem.Function(fem.functionspace(create_unit_square(MPI.COMM_SELF, 2, 2), ("DG", 0)))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (
            lambda layer: ufl.grad(layer.q)[0],
            "ufl.grad of a cell value is 0, since it is constant in each cell; use layer.grad",
        ),
        (lambda layer: (layer.psi * layer.x).dx(1), "use layer.grad"),
        (lambda layer: ufl.grad(fem.Function(layer.q.function_space))[0], "use layer.grad"),
        (lambda layer: ufl.div(layer.u), "second derivatives"),
        (lambda layer: np.exp(layer.y), "ufl.exp"),
        (lambda layer: np.mean(layer.q), "numpy.mean cannot take"),
        (lambda layer: math.sin(layer.q), "ufl.exp"),
        (lambda layer: math.sin(layer.t), "not one number"),
        (lambda layer: math.sqrt(layer.integral(layer.q**2)), "not one number"),
        (lambda layer: max(layer.q, 0), "ufl.conditional"),
        (lambda layer: layer.v, "layer.v once"),
        (lambda layer: layer.integral(layer.v), "leave layer.v out"),
        (elsewhere, "make it on layer.mesh"),
    ],
)
def test_a_rate_that_cannot_be_right_is_refused(rate, words):
    with pytest.raises(InputError, match=rf"^terms\['mine'\]: [^\n]*{words}[^\n]*$"):
        last_state(short(), terms={"mine": lambda layer: rate(layer) * layer.v * layer.dx})


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda layer: layer.q, r"multiply it by layer.v \* layer.dx"),
        (lambda layer: np.zeros(3), "sources="),
        (lambda layer: layer.q * layer.dx, "layer.v once"),
        (lambda layer: layer.v.dx(0) * layer.dx, "use layer.diffusion"),
        (lambda layer: layer.v * ufl.dx(degree=6), "use layer.dx"),
        (3, "and a function as its value"),
    ],
)
def test_a_term_that_is_no_form_of_v_is_refused(term, words):
    with pytest.raises(InputError, match=rf"^terms\['mine'\]: .*{words}"):
        last_state(short(), terms={"mine": term})


def test_a_run_does_not_resume_with_a_term_whose_indices_are_swapped(tmp_path, no_picture):
    def term(order):
        def contraction(layer):
            i, j = indices = ufl.indices(2)
            tensor = ufl.as_matrix([[1, 2], [3, 4]])[indices[::order]]
            return tensor * layer.u[i] * ufl.as_vector([layer.q, 1])[j] * layer.v * layer.dx

        return {"contraction": contraction}

    Simulation(short(), terms=term(1)).run(tmp_path, quiet=True)
    longer = short(time_end=6e-3)
    with pytest.raises(InputError, match="the term 'contraction' has another form"):
        Simulation(longer, terms=term(-1)).run(tmp_path, resume=True, quiet=True)
    assert Simulation(longer, terms=term(1)).run(tmp_path, resume=True, quiet=True)["steps"] == 6


def test_the_operators_of_a_number_vanish():
    term = {"mine": lambda layer: layer.advection(0) + layer.diffusion(2) + 3 * forms.transport.wind(layer)}
    expected = final(short("se4"), terms={"mine": lambda layer: 3 * forms.transport.wind(layer)})
    assert difference(final(short("se4"), terms=term), expected) == 0
