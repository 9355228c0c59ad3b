"""Valid terms that are long, degenerate, or made of what few terms hold."""

import functools
from types import SimpleNamespace

import numpy as np
import ufl
from random_terms import Setting
from support import difference, final, points, values
from term_texts import Held, as_term
from test_random_terms import case_of
from test_term_faults import (
    BOTH_PATHS,
    DT,
    HEIGHT,
    NX,
    NY,
    OFF,
    WIDTH,
    assert_close,
    interpolated,
    one_step,
    rate,
    source,
    stepped,
)

from qgfem import Simulation


def test_a_long_nested_product_is_not_multiplied_out():
    """It would have 2³⁰ terms."""

    def decay(other, y):
        return functools.reduce(lambda f, k: 1 + f * (other + y / k) / 3, range(1, 31), 1)

    def term(layer):
        return None if layer.k else -100 * decay(layer.layers[1].q, layer.y) * layer.q * layer.v * layer.dx

    _, y, q, after = stepped(one_step(scheme="segregated"), term)
    assert_close(after[0], q[0] / (1 + 100 * DT * decay(q[1], y)))


def test_a_front_of_no_width_is_a_step():
    def front(layer):
        return ufl.tanh((layer.q - layer.rest) / layer.physics.sigma)

    _, y, q, after = stepped(one_step(scheme="segregated", physics_sigma=0), source(front))
    assert_close((after - q) / DT, np.sign(q - y))


def test_a_term_that_comes_to_nothing_adds_nothing():
    traceless = ufl.inner(ufl.Identity(2), ufl.dev(ufl.Identity(2)))
    assert_close(rate(one_step(), source(lambda layer: layer.q * traceless))[2], 0)


@BOTH_PATHS
def test_infinity_and_huge_whole_numbers(assembly):
    def term(layer):
        return ufl.min_value(layer.x, np.inf) + ufl.max_value(layer.y, 10**30) / 1e30

    x, _, found = rate(one_step(assembly=assembly), source(term))
    assert_close(found, x + 1)


def test_a_sum_of_hundreds_of_modes():
    def modes(layer, sin=ufl.sin):
        return sum(sin(k * layer.x + layer.y) / k for k in range(1, 300))

    x, y, found = rate(one_step(), source(modes))
    assert_close(found, modes(SimpleNamespace(x=x, y=y), np.sin))


@BOTH_PATHS
def test_the_sizes_of_cells_and_facets(assembly, caplog):
    def sizes(layer):
        mesh = layer.mesh
        inside = ufl.CellVolume(mesh) + ufl.CellDiameter(mesh) + ufl.MinCellEdgeLength(mesh)
        return inside + layer.integral(ufl.FacetArea(mesh) * ufl.dS + ufl.FacetArea(mesh) * ufl.ds)

    dx, dy = WIDTH / NX, HEIGHT / NY
    squares = (NX + 1) * NY * dy**2 + (NY + 1) * NX * dx**2
    assert_close(
        rate(one_step(assembly=assembly), source(sizes))[2], dx * dy + np.hypot(dx, dy) + dx + squares
    )
    assert "assembled at every step" not in caplog.text


def test_a_part_of_a_function_follows_the_whole():
    wholes = []

    def part(layer):
        wholes.append(interpolated(layer, ("Lagrange", 1, (2,)), lambda x: np.array([x[1], 3 * x[0]])))
        return wholes[-1].sub(1)

    states = Simulation(one_step(time_end=2 * DT), terms=OFF | {"mine": source(part)}).states(DT)
    first, second = next(states), next(states)
    assert_close((values(second)["q"] - values(first)["q"]) / DT, 3 * points(first)[0])
    for whole in wholes:
        whole.x.array[:] *= -1
    assert_close(values(next(states))["q"], values(first)["q"])


def test_the_layer_differentiates_a_derivative_of_the_place_and_a_matrix():
    def slopes(layer):
        matrix, vector = ufl.as_matrix([[0, 3 * layer.y], [0, 0]]), ufl.as_vector([layer.x, 0])
        tensors = layer.grad(matrix)[0, 1, 1] + layer.grad(vector)[0, 0]
        return layer.grad(layer.y * (layer.x**2).dx(0))[1] + tensors

    x, _, found = rate(one_step(), source(slopes))
    assert_close(found, 2 * x + 4)


def test_the_average_of_a_matrix_and_with_a_free_index():
    def averages(layer):
        place = ufl.as_vector([layer.x, layer.y])
        return ufl.cell_avg(ufl.outer(place, place))[0, 1] + ufl.cell_avg(place[ufl.i]) * place[ufl.i]

    x, y, found = rate(one_step(), source(averages))
    assert_close(found, x * y + x**2 + y**2)


def test_on_the_wall_an_average_is_that_of_the_cell_beside_it():
    """So nothing diffuses through the wall."""

    def term(layer):
        return -layer.diffusion(ufl.cell_avg(layer.grad(layer.psi)[0] + layer.q))

    found = rate(one_step(scheme="segregated"), term)[2]
    assert np.abs(found).max() > 1
    assert_close(found.mean(axis=(1, 2)), 0)


def test_a_number_with_no_value_may_stand_where_it_is_not_used():
    def decay(layer):
        sigma, q = layer.physics.sigma, layer.q
        unused = (1 / sigma + ufl.ln(sigma)) * q
        return ufl.conditional(ufl.gt(sigma, 0), unused, -100 * q) - ufl.min_value(200, 1 / sigma) * q

    _, _, q, after = stepped(one_step(scheme="segregated", physics_sigma=0), source(decay))
    assert_close(after, q / (1 + 300 * DT))


def test_a_branch_that_is_not_taken_may_have_no_value_on_the_wall():
    """There ψ is 0, and has no logarithm."""

    def guarded(layer):
        return layer.diffusion(ufl.conditional(ufl.gt(layer.psi, 1e9), ufl.ln(layer.psi), layer.q))

    found = rate(one_step(), guarded)[2]
    assert np.abs(found).max() > 1
    assert_close(found, rate(one_step(), lambda layer: layer.diffusion(layer.q))[2])


def test_a_conditional_may_choose_the_side_of_the_test_function(tmp_path):
    """The reference has the same term as a sum, since FFCx fails on the first."""
    choice, flux = "gt(plus(psi), 0.1371)", "plus(q)/4"
    either = f"{flux}*conditional({choice}, plus(v), minus(v))*dS"
    summed = f"{flux}*(conditional({choice}, 1.0, 0)*plus(v) + conditional({choice}, 0, 1.0)*minus(v))*dS"
    case = case_of(Setting("cg1", "coupled"), tmp_path)
    found, expected = (final(case, terms={"a": as_term(x, Held(), case.time.end)}) for x in (either, summed))
    assert difference(found, expected) < 1e-12 < 1e-6 < difference(found, final(case))
