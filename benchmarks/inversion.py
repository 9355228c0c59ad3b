"""qgfem's inversion on a mesh file, beside MUMPS and hypre's multigrid, for `se4` and the barotropic mode.

    mpirun -n 4 python benchmarks/inversion.py [--unknowns 25000]

The unknowns are of each rank. The times mean something only if each rank has a core.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from rows import COUPLED, NONE, quadrilaterals
from threadpoolctl import threadpool_limits

from qgfem import Simulation, load_case
from qgfem.algebra import Vector
from qgfem.algebra.solvers import direct, factorised
from qgfem.model.collector import _pieces

comm = MPI.COMM_WORLD


def first_system(unknowns):
    """The layout and this rank's rows, as the model hands them to its solver."""

    def catch(*system):
        caught.append(system)
        return factorised.substructures(*system)

    caught, direct.substructures = [], catch
    with tempfile.TemporaryDirectory(dir=".") as folder:
        nx = round(math.sqrt(unknowns * comm.size / 32))
        mesh = comm.bcast(comm.rank or quadrilaterals(Path(folder) / "basin.msh", nx))
        case = load_case("case1", NONE | COUPLED | mesh | {"space.discretization": "se4"})
        next(Simulation(case, ranks=comm.size).states(1))
    return caught[0]


def as_petsc(layout, rows, columns, values):
    matrix = PETSc.Mat().createAIJ([(layout.size, layout.total)] * 2)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(values)
    return matrix


def low_order_refined(layout):
    """The Laplacian of linear triangles between the same nodes, with the same rows on the wall."""
    space = layout.space
    owned = space.dofmap.list[: space.mesh.topology.index_map(2).size_local]
    faces = owned[:, _pieces(space.element.interpolation_points, False)].reshape(-1, 4)
    # Each face is cut both ways, at half the weight.
    triangles = np.vstack([np.roll(faces, k, axis=1)[:, :3] for k in range(4)])
    corners = layout.points[:, triangles]
    edges = np.roll(corners, 1, axis=2) - np.roll(corners, 2, axis=2)
    areas = np.abs(edges[0, :, 0] * edges[1, :, 1] - edges[1, :, 0] * edges[0, :, 1]) / 2
    values = np.einsum("ati,atj->tij", edges, edges) / (8 * areas[:, None, None])
    numbers = layout.index[triangles]
    matrix = as_petsc(layout, np.repeat(numbers, 3), np.tile(numbers, 3).ravel(), values.ravel())
    matrix.zeroRowsColumns((layout.wall + layout.start).astype(PETSc.IntType))
    return matrix


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=25_000)
    layout, rows = first_system(parser.parse_args().unknowns)
    entries, x = rows.tocoo(), Vector(layout)
    matrix = as_petsc(layout, entries.row + layout.start, entries.col, entries.data)
    known, right = matrix.createVecs()
    known.array[:] = np.random.default_rng(comm.rank).uniform(size=layout.size)
    known.array[layout.wall] = 0
    matrix.mult(known, right)
    solution = layout.petsc(x.array)

    def ours():
        solve = factorised.substructures(layout, rows).in_place(x)
        return lambda: (right.copy(solution), solve(), 1)[-1]

    def by_ksp(kind, pc, preconditioned=matrix):
        ksp = PETSc.KSP().create()
        ksp.setOperators(matrix, preconditioned)
        ksp.setType(kind), ksp.setTolerances(rtol=1e-8), ksp.pc.setType(pc)
        if pc == "cholesky":
            ksp.pc.setFactorSolverType("mumps")
        ksp.setUp()
        return lambda: (ksp.solve(right, solution), ksp.its)[-1]

    methods = {
        "qgfem's substructures": ours(),
        "MUMPS's Cholesky": by_ksp("preonly", "cholesky"),
        "CG, hypre on the low-order refined operator": by_ksp("cg", "hypre", low_order_refined(layout)),
        "CG, hypre on the operator itself": by_ksp("cg", "hypre"),
    }
    PETSc.Sys.Print(
        f"| {layout.total:,} unknowns, {comm.size} ranks | iterations | ms | error |\n|---|---|---|---|"
    )
    seconds, found = {name: [] for name in methods}, {}
    for _ in range(5):  # in turns
        for name, solve in methods.items():
            comm.Barrier()
            began, iterations = time.perf_counter(), solve()
            seconds[name].append(time.perf_counter() - began)
            found[name] = iterations, comm.allreduce(np.abs(x.array - known.array_r).max(), max)
    for name, (iterations, error) in found.items():
        PETSc.Sys.Print(f"| {name} | {iterations} | {1e3 * np.median(seconds[name]):.3g} | {error:.0e} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
