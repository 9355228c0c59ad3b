"""Each direct method is chosen where it applies, and agrees with SciPy."""

import pytest
from direct_solves import CASES, PERIODIC_CASES, XY, X, solved
from support import execute, script

HIGH_DEGREES = [
    ("multiply", "cg3", (4, 5), {"grading": (6, 2)}),
    ("solve_lines", "cg3", (4, 5), {"stiffness": 0}),
    ("solve_lines", "cg3", (3, 4), XY | {"stiffness": 0}),
    ("nodes_to_fourier", "cg3", (7, 4), X | {"walled": False}),
    ("multiply", "se7", (3, 2), {"grading": (6, 2)}),
]


@pytest.mark.parametrize(("method", "kind", "cells", "options"), CASES + PERIODIC_CASES + HIGH_DEGREES)
def test_a_constant_matrix_is_solved_by_its_cheapest_method(method, kind, cells, options):
    chosen, error = solved(kind, cells, **options)
    assert chosen == method
    assert error < 1e-11


def test_strips_agree_with_scipy_on_three_ranks(tmp_path):
    text = """
from direct_solves import *
assert MPI.COMM_WORLD.size == 3
cases = CASES + PERIODIC_CASES
found = [(method, *solved(kind, cells, **options)) for method, kind, cells, options in cases]
assert all(chosen == method and error < 1e-11 for method, chosen, error in found), found

from types import SimpleNamespace
from qgfem.algebra.storage import petsc
petsc.PETSc = SimpleNamespace(Sys=SimpleNamespace(hasExternalPackage=lambda name: False))
assert solved("cg1", (9, 12), drift=1)[1] < 1e-11  # as in a PETSc without MUMPS
"""
    execute(script(text, tmp_path, 3))
