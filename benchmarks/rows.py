"""The measurements of speed.py."""

import numpy as np
from scipy.spatial import Delaunay

from qgfem import meshes

STRIP = "2048 × 16, unfiltered, coupled"  # on two ranks, each has what it would of 2048 × 4096 on 512

NONE, COUPLED, PLAIN = {"filter.kind": "none"}, {"time.scheme": "coupled"}, {"solver.assembly": "plain"}
PETSC = {"solver.method": "petsc"}


def size(nx):
    """Past the paper's finest mesh its step is shortened, to keep the Courant number."""
    return {"domain.nx": nx} | ({"time.dt": 2.5e-5 * 256 / nx} if nx > 256 else {})


def elements(name, nx):
    """With as many unknowns as `fv` has with that nx."""
    return {"space.discretization": name, "domain.nx": nx // int(name[-1])}


def jittered(path, nx):
    """A mesh file of triangles, with nx + 1 by 2nx + 1 nodes."""
    x, y = np.mgrid[0 : 1 : (nx + 1) * 1j, -1 : 1 : (2 * nx + 1) * 1j]
    shifts = np.random.default_rng(0).uniform(-0.2 / nx, 0.2 / nx, (2, nx - 1, 2 * nx - 1))
    for axis, shift in zip((x, y), shifts, strict=True):
        axis[1:-1, 1:-1] += shift
    points = np.column_stack([x.ravel(), y.ravel()])
    meshes.write_basin(meshes.Basin(points, Delaunay(points).simplices, None), path)
    return {"domain.mesh": path}


def quadrilaterals(path, nx, land=()):
    """A mesh file of nx by 2nx distorted quadrilaterals, less those of the `land`."""
    ny = 2 * nx
    nodes = np.mgrid[0 : 1 : (nx + 1) * 1j, -1 : 1 : (ny + 1) * 1j]
    nodes[:, 1:-1, 1:-1] += np.random.default_rng(0).uniform(-0.15 / nx, 0.15 / nx, (2, nx - 1, ny - 1))
    cells = ((ny + 1) * np.arange(nx)[:, None] + np.arange(ny)).reshape(-1, 1) + np.array(
        [0, ny + 1, ny + 2, 1]
    )
    meshes.write_basin(meshes.Basin(nodes.reshape(2, -1).T, np.delete(cells, list(land), axis=0), None), path)
    return {"domain.mesh": path}


def archipelago(path, islands):
    """25 by 50 cells, less one for each island."""
    land = [50 * i + j for i in (4, 9, 14, 19) for j in (5, 15, 25, 35, 45)][:islands]
    return quadrilaterals(path, 25, land) | {
        "space.discretization": "se4",
        "forcing.tau": ["cos(pi*y)/pi", "0"],
    }


def plan(folder):
    """Each measurement's changes to case1, and its ranks. Those that are compared share a group."""
    explicit = NONE | COUPLED
    mesh = jittered(folder / "fine.msh", 100) | {"space.discretization": "cg1"}
    large = quadrilaterals(folder / "large.msh", 56) | {"space.discretization": "se4"}
    mass, leith = {"walls.conserve_mass": True}, {"closure.kind": "leith"}
    gyres = {"initial.psi": ["sin(2*pi*x)*sin(pi*y)", "0"]}
    strip = {"domain.nx": 2048, "domain.ny": 16} | explicit
    graded = {"domain.x_spacing": "1/6 + 5/6*tanh((1 - x)/0.4)", "domain.ny": 24} | elements("se4", 32)
    return [
        {
            "32, plain": (PLAIN, 1),
            "32": ({}, 1),
            "32, 8 ranks started": ({}, 8),
            "32, PETSc": (PETSC, 1),
            "32, coupled": (COUPLED, 1),
            "32, coupled, PETSc": (COUPLED | PETSC, 1),
        },
        {
            "128, unfiltered": (size(128) | NONE, 1),
            "512, unfiltered": (size(512) | NONE, 1),
            "256, unfiltered, 2 ranks": (size(256) | NONE, 2),
            "256, unfiltered": (size(256) | NONE, 1),
            "256": (size(256), 1),
            "256, unfiltered, cg1": (elements("cg1", 256) | NONE, 1),
        },
        {
            "256, unfiltered, coupled": (size(256) | explicit, 1),
            "256, unfiltered, coupled, mass": (size(256) | explicit | mass, 1),
            "256, unfiltered, coupled, 2 ranks": (size(256) | explicit, 2),
            "256, unfiltered, coupled, two copies": (size(256) | explicit, 2),
            "256, unfiltered, coupled, se4": (elements("se4", 256) | explicit, 1),
            "256, unfiltered, coupled, se4, 2 ranks": (elements("se4", 256) | explicit, 2),
        },
        {
            "512, unfiltered, coupled": (size(512) | explicit, 1),
            "512, unfiltered, coupled, 2 ranks": (size(512) | explicit, 2),
            STRIP: (strip, 1),
            f"{STRIP}, 2 ranks": (strip, 2),
        },
        {
            "128, unfiltered, coupled, Leith": (size(128) | explicit | leith, 1),
            "128, unfiltered, coupled, Leith, unchecked": (size(128) | explicit | leith, 1),
            "32, unfiltered, coupled, Leith": (explicit | leith, 1),
            "32, unfiltered, coupled, Leith, unchecked": (explicit | leith, 1),
            "128, unfiltered, coupled": (size(128) | explicit, 1),
            "128, unfiltered, coupled, a source": (size(128) | explicit, 1),
            "graded se4": (graded | explicit, 1),
            "case1-spectral": ({}, 1),
            "case1-spectral, mass": (mass, 1),
            "case1-spectral, stabilized": ({"space.stabilization": 0.05}, 1),
            "case1-spectral, stabilized, unchecked": ({"space.stabilization": 0.05}, 1),
        },
        {
            f"128, {name}, {kind}": (cells | explicit | gyres | changes, 1)
            for name, cells in {"fv": size(128), "se4": elements("se4", 128)}.items()
            for kind, changes in {
                "closed": {},
                "a channel": {"domain.periodic": "x", "forcing.tau": ["cos(pi*y)/pi", "0"]},
                "a box": {"domain.periodic": "xy"},
                "a tracer": {"tracers.dye": {"initial": "x", "diffusivity": 1e-3}},
            }.items()
        },
        {
            "48": (size(48), 1),
            **{f"48, {name}": (elements(name, 48), 1) for name in ("cg1", "cg2", "cg3")},
            "48, unfiltered, coupled": (size(48) | explicit, 1),
            "48, unfiltered, coupled, cg2": (elements("cg2", 48) | explicit, 1),
            "48, unfiltered, coupled, cg3": (elements("cg3", 48) | explicit, 1),
            "48, unfiltered, coupled, cg2, mass": (elements("cg2", 48) | explicit | mass, 1),
        },
        {
            "100, unfiltered, coupled, se4": (elements("se4", 100) | explicit, 1),
            "316, unfiltered, coupled, se4": (elements("se4", 316) | explicit, 1),
            "unstructured se4": (archipelago(folder / "open.msh", 0) | explicit, 1),
            "unstructured se4, 2 ranks": (archipelago(folder / "open.msh", 0) | explicit, 2),
            "unstructured se4, 100,000": (large | explicit, 1),
            "unstructured se4, 100,000, 2 ranks": (large | explicit, 2),
            "unstructured se4, 20 islands": (archipelago(folder / "islands.msh", 20) | explicit, 1),
        },
        {"unstructured cg1": (mesh, 1), "unstructured cg1, plain": (mesh | PLAIN, 1)},
    ]
