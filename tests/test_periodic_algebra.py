"""Loops and solves across the seams of a periodic rectangle: against DOLFINx, and against exact answers."""

from mpi4py import MPI

import numpy as np
import pytest
from periodic_forms import (
    HEIGHT,
    SOUTH,
    WEST,
    WIDTH,
    XY,
    Box,
    X,
    Y,
    check_derived_fields,
    check_loops,
    check_solves,
    fast_solvers,
)
from support import execute, rates, script

from qgfem import meshes
from qgfem.algebra.solvers.equation import Equation
from qgfem.errors import InputError


@pytest.mark.parametrize(
    "shape", [("fv", (8, 12), XY), ("fv", (7, 9), X, 3), ("se3", (3, 4), XY), ("tr2", (4, 3), XY)], ids=str
)
def test_the_loops_agree_with_dolfinx(shape):
    check_loops(*shape)


@pytest.mark.parametrize(
    "shape", [("fv", (8, 12), XY, 1, True), ("fv", (8, 9), XY), ("cg2", (5, 4), X, 3)], ids=str
)
def test_the_solves_agree_with_petsc(shape):
    check_solves(*shape)


def test_derived_fields_are_worked_out_across_the_seams():
    check_derived_fields("fv", (8, 12), XY)


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_ranks_make_a_ring(ranks, tmp_path):
    text = f"""
from periodic_forms import *
assert MPI.COMM_WORLD.size == {ranks}
if {ranks} == 2:  # each is the other's neighbour on both sides
    check_loops("fv", (8, 12), XY)
    check_loops("se3", (3, 4), XY)
    check_solves("fv", (8, 12), XY, red_black=True)
check_singular("fv", (8, 12), XY)
check_singular("se3", (5, 4), X, 2)
"""
    execute(script(text, tmp_path, ranks))


@pytest.mark.parametrize(
    ("kind", "periodic", "grading", "nx", "order"),
    [("fv", XY, 1, 16, 2), ("fv", X, 3, 16, 2), ("cg2", X, 3, 8, 4), ("se3", XY, 1, 6, 5)],
)
def test_poisson_keeps_its_order(kind, periodic, grading, nx, order):
    """At the nodes, where continuous elements gain one. With no wall, the source's mean is ignored."""
    errors, k, m = [], 2 * np.pi / WIDTH, 2 * np.pi / HEIGHT
    for n in (nx, 2 * nx):
        box = Box(kind, (n, 3 * n // 2), periodic, grading)
        (x, y), source, out = (axis.array for axis in box.home.coordinates), box.noise(), box.noise()
        exact = np.cos(k * x + 1) * np.sin(m * (y - SOUTH))
        source.array[:] = (k**2 + m**2) * exact + 5 * all(periodic)
        residual = box.ops.diffusion(box.u, box.v) - source.function * box.v * box.ops.dx
        equation = Equation(residual, out, "test", wall=None if all(periodic) else 0, singular=all(periodic))
        with fast_solvers() as taken:
            box.compiled.solve([equation], {})()
        assert taken == ["Separable"]
        errors.append(np.abs(out.array - exact).max())
    assert rates(errors)[0] == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("kind", "cells"), [("fv", (32, 27)), ("se3", (5, 4))])
def test_a_shift_by_whole_cells_shifts_the_result(kind, cells):
    box = Box(kind, cells, XY)
    (q, psi, _), out = box.inputs(), box.noise()
    residual = box.ops.diffusion(box.u, box.v) + box.advection(psi.function, q.function)
    solve = box.compiled.solve([Equation(residual, out, "test", singular=True)], {})

    def shifted(field):
        return np.roll(box.whole(field), np.multiply((1, 3), field.layout.strides[1]), (0, 1))

    solve()
    expected = shifted(out)
    for field in (q, psi):
        box.fill(field, shifted(field))
    solve()
    assert np.abs(box.whole(out) - expected).max() < 1e-11 * np.abs(expected).max()


def test_a_node_on_a_seam_is_stored_once_and_lies_at_the_lower_end():
    box = Box("cg2", (3, 4), XY)
    out = box.noise()
    places = np.add.outer(3 * (SOUTH + HEIGHT * np.arange(8) / 8), WEST + WIDTH * np.arange(6) / 6)
    for backend in (box.compiled, box.plain):
        backend.assign({out: box.x + 3 * box.y}, {})()
        assert box.whole(out) == pytest.approx(places)


@pytest.mark.parametrize(
    ("cells", "periodic", "said"), [((2, 5), X, "3 cells"), ((5, 2), Y, "3 cells"), ((5, 5), "xy", "a pair")]
)
def test_a_bad_periodic_axis_is_refused(cells, periodic, said):
    with pytest.raises(InputError, match=said):
        meshes.rectangle(MPI.COMM_SELF, (0, 1), (0, 1), *cells, periodic=periodic)
