"""Rectangles, mesh files and their partitions. Run as a script, this is one rank of the MPI test."""

import json
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest

from qgfem.errors import InputError
from qgfem.meshes import Basin, distribute, read_basin, rectangle, write_basin
from qgfem.meshes._projection import to_lonlat, to_plane

CELLS = ["quadrilateral", "triangle"]


def squares(n, cell="quadrilateral"):
    """The points and the counter-clockwise cells of n × n unit squares."""
    points = np.array([(i, j) for j in range(n + 1) for i in range(n + 1)], dtype=float)
    cells = np.array([j * (n + 1) + i + np.array([0, 1, n + 2, n + 1]) for j in range(n) for i in range(n)])
    return points, cells if cell == "quadrilateral" else cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def areas(basin):
    x, y = basin.points[basin.cells].T
    return (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2


def corners(mesh):
    return mesh.geometry.x[mesh.geometry.dofmaps[0]][..., :2]


def save(path, points, *blocks):
    meshio.write_points_cells(path, np.array(points, dtype=float), [(k, np.array(c)) for k, c in blocks])
    return path


@pytest.fixture
def gmsh():
    """A gmsh session that holds the surface of a 2 × 1 rectangle."""
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    yield gmsh
    gmsh.finalize()


@pytest.mark.parametrize(
    ("cell", "shapes"),
    [
        ("quadrilateral", [[(0, 0), (1, 0), (0, 1), (1, 1)]]),
        ("triangle", [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]]),
    ],
)
def test_a_rectangle_numbers_its_cells_line_by_line(cell, shapes):
    mesh = rectangle(MPI.COMM_SELF, (2, 5), (-1, 1), 3, 2, cell)
    expected = [np.add(shape, (x, y)) for y in (-1, 0) for x in (2, 3, 4) for shape in shapes]
    np.testing.assert_array_equal(corners(mesh)[np.argsort(mesh.topology.original_cell_index)], expected)


@pytest.mark.parametrize("change", [{"cell": "hexagon"}, {"nx": 0}, {"x": (1, 0)}])
def test_an_impossible_rectangle_is_refused(change):
    with pytest.raises(InputError):
        rectangle(MPI.COMM_SELF, **{"x": (0, 1), "y": (0, 1), "nx": 2, "ny": 2} | change)


def report_partitions(path):
    comm, report = MPI.COMM_WORLD, {}
    for cell in CELLS:
        basin = Basin(*squares(6, cell)) if comm.rank == 0 else None
        meshes = [
            rectangle(comm, (0, 7), (0, 7), 7, 7, cell),
            distribute(comm, basin),
            distribute(comm, basin),
        ]
        for name, mesh in zip(["rectangle", "basin", "again"], meshes, strict=True):
            report[f"{name} {cell}"] = comm.gather(
                {
                    "owned": mesh.topology.index_map(2).size_local,
                    "cells": mesh.topology.original_cell_index.tolist(),
                    "centres": corners(mesh).mean(axis=1).tolist(),
                }
            )
    if comm.rank == 0:
        Path(path).write_text(json.dumps(report))


def test_three_ranks_share_the_cells_and_ghost_their_neighbours(tmp_path):
    mpirun, path = Path(sys.executable).with_name("mpirun"), tmp_path / "report.json"
    subprocess.run([mpirun, "-n", "3", sys.executable, __file__, path], check=True, timeout=120)
    report = json.loads(path.read_text())
    for cell, per_box in zip(CELLS, (1, 2), strict=True):
        assert report[f"basin {cell}"] == report[f"again {cell}"]
        assert [rank["owned"] for rank in report[f"basin {cell}"]] == [12 * per_box] * 3
        for rank, (start, stop) in zip(report[f"rectangle {cell}"], [(0, 2), (2, 4), (4, 7)], strict=True):
            assert set(rank["cells"][: rank["owned"]]) == set(range(7 * per_box * start, 7 * per_box * stop))
        for name, n in ("rectangle", 7), ("basin", 6):
            points, cells = squares(n, cell)
            ranks = report[f"{name} {cell}"]
            assert sorted(c for rank in ranks for c in rank["cells"][: rank["owned"]]) == [*range(len(cells))]
            for rank in ranks:
                np.testing.assert_allclose(rank["centres"], points[cells[rank["cells"]]].mean(axis=1))
                own = [set(cells[c]) for c in rank["cells"][: rank["owned"]]]
                touching = {k for k, c in enumerate(cells) if any(len(o & set(c)) >= 2 for o in own)}
                assert set(rank["cells"]) == touching


def test_distributed_quadrilaterals_are_not_twisted():
    points = corners(distribute(MPI.COMM_SELF, Basin(*squares(2))))
    np.testing.assert_array_equal(points[:, 0] + points[:, 3], points[:, 1] + points[:, 2])


@pytest.mark.parametrize("origin", [None, (-41.1 / 3, 0.1 + 0.2)])
@pytest.mark.parametrize("cell", CELLS)
def test_a_written_basin_comes_back_to_the_bit(tmp_path, cell, origin):
    random = np.random.default_rng(0)
    points, cells = squares(4, cell)
    basin = Basin((points + 0.2 * random.random(points.shape)) * 1e5, random.permutation(cells), origin)
    write_basin(basin, tmp_path / "basin.msh")
    back = read_basin(tmp_path / "basin.msh")
    np.testing.assert_array_equal(back.points, basin.points)
    np.testing.assert_array_equal(back.cells, basin.cells)
    assert back.origin == origin


def test_gmsh_and_meshio_read_a_written_basin(tmp_path, gmsh):
    points, cells = squares(3, "triangle")
    write_basin(Basin(points, cells, (10, 20)), tmp_path / "basin.msh")
    np.testing.assert_array_equal(meshio.read(tmp_path / "basin.msh").cells_dict["triangle"], cells)
    gmsh.open(str(tmp_path / "basin.msh"))
    np.testing.assert_array_equal(gmsh.model.mesh.getElementsByType(2)[1], cells.ravel() + 1)


@pytest.mark.parametrize("groups", ["none", "surface twice", "one wall"])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_files(tmp_path, gmsh, capfd, version, binary, groups):
    if groups == "surface twice":
        gmsh.model.addPhysicalGroup(2, [1], name="sea")
        gmsh.model.addPhysicalGroup(2, [1], name="océan")
    elif groups == "one wall":
        gmsh.model.addPhysicalGroup(1, [1])
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(tmp_path / "basin.msh"))
    assert areas(read_basin(tmp_path / "basin.msh")).sum() == pytest.approx(2)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "vtk"])
@pytest.mark.parametrize(("cell", "kind"), [("quadrilateral", "quad"), ("triangle", "triangle")])
def test_clockwise_cells_unused_nodes_and_lines_are_ordinary(tmp_path, suffix, cell, kind):
    points, cells = squares(2, cell)
    cells[::2] = cells[::2, ::-1]
    lifted = [(9, 9, 9), *((x, y, 5) for x, y in points)]
    basin = read_basin(save(tmp_path / f"basin.{suffix}", lifted, ("line", [[1, 2]]), (kind, cells + 1)))
    np.testing.assert_array_equal(basin.points, points)
    np.testing.assert_array_equal(areas(basin), 4 / len(cells))


@pytest.mark.parametrize("cell", CELLS)
def test_xdmf_from_dolfinx_with_tags(tmp_path, cell):
    import dolfinx

    mesh = rectangle(MPI.COMM_SELF, (0, 3), (0, 2), 3, 2, cell)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "basin.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, np.array([0], dtype=np.int32), 1), mesh.geometry)
    assert areas(read_basin(tmp_path / "basin.xdmf")).sum() == 6


POINTS, SQUARES = squares(3)
CORNER = [(0, 0), (3, 0), (0, 3)]
BAD_MESHES = {
    "2 pieces, the smallest at (2.5, 2.5)": (POINTS, ("quad", SQUARES[[0, 1, 8]])),
    "the cell at (1, 0) is degenerate": (POINTS, ("triangle", [[0, 1, 4], [0, 1, 2]])),
    "at (1.25, 1.25) is not convex": ([(0, 0), (4, 0), (1, 1), (0, 4)], ("quad", [[0, 1, 2, 3]])),
    "3-D: z is 1 at (0, 3)": ([(0, 0, 0), (3, 0, 0), (0, 3, 1)], ("triangle", [[0, 1, 2]])),
    "3-D, with a tetra cell at (0.25, 0.25)": ([(0, 0, 0), *np.eye(3)], ("tetra", [[0, 1, 2, 3]])),
    "mixes triangles and quadrilaterals": (POINTS, ("quad", SQUARES[:1]), ("triangle", [[1, 2, 5]])),
    "is a triangle6; give first-order": (POINTS, ("triangle6", [[0, 2, 8, 1, 5, 4]])),
    "no triangles or quadrilaterals": (POINTS, ("line", [[0, 1]])),
    "two nodes coincide at (3, 0)": ([*CORNER, (3, 0), (3, 3)], ("triangle", [[0, 1, 2], [3, 4, 2]])),
    "cells overlap at (1.5, 0)": ([*CORNER, (1, 1)], ("triangle", [[0, 1, 2], [0, 1, 3]])),
    "the node at (1, 1) hangs": (POINTS, ("triangle", [[0, 2, 8], [2, 10, 5], [5, 10, 8]])),
    "node 2 of the file": ([(0, 0), (np.nan, 0), (0, 1)], ("triangle", [[0, 1, 2]])),
    "a node that does not exist": (CORNER, ("triangle", [[0, 1, 7]])),
}


@pytest.mark.parametrize("message", BAD_MESHES)
def test_a_bad_mesh_is_refused_with_its_place(tmp_path, message):
    with pytest.raises(InputError) as caught:
        read_basin(save(tmp_path / "bad.xdmf", *BAD_MESHES[message]))
    assert "bad.xdmf" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["a.msh", "a.xdmf", "a.vtu", "a.vtk", "a.unknown", "a.geo", "a.geojson"])
@pytest.mark.parametrize("content", [None, b"", b"\xff\x00 noise", b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"])
def test_an_unreadable_file_gets_one_line_and_prints_nothing(tmp_path, capfd, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name) as caught:
        read_basin(tmp_path / name)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_the_projection_is_true_at_the_origin_and_crosses_the_dateline():
    # A degree of a great circle is 111.195 km, and the parallel at 60° is half as long.
    x, y = to_plane([-179, 179], [61, 30], (179, 60))
    np.testing.assert_allclose([x, y], [[111_195, 0], [111_195, -30 * 111_195]], rtol=1e-6)
    np.testing.assert_allclose(to_lonlat(x, y, (179, 60)), [[181, 179], [61, 30]])


def test_a_mesh_with_a_hole_is_an_ocean_with_an_island(tmp_path):
    path = save(tmp_path / "holed.xdmf", POINTS, ("quad", np.delete(SQUARES, 4, axis=0)))
    assert areas(read_basin(path)).sum() == 8


@pytest.mark.parametrize(
    "options", [{"SaveParametric": 1}, {"SaveParametric": 1, "MshFileVersion": 2.2}, {"MshFileVersion": 4.0}]
)
def test_gmshs_other_layouts(tmp_path, options):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.restoreDefaults()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(1, 2, 0, 3, 5)
        gmsh.model.occ.synchronize()
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
        gmsh.option.restoreDefaults()
    finally:
        gmsh.finalize()
    assert areas(read_basin(tmp_path / "a.msh")).sum() == pytest.approx(15)


def test_adcircs_grid(tmp_path):
    nodes = "10 0 0 9\n20 3.0D0 0 9\n30 3 2 9\n40 0 2 9\n"
    (tmp_path / "fort.14").write_text(f"a bay\n2 4 ! cells, nodes\n{nodes}1 3 10 20 30\n2 3 10 30 40\n0\n0\n")
    assert areas(read_basin(tmp_path / "fort.14")).tolist() == [3, 3]


if __name__ == "__main__":
    report_partitions(sys.argv[1])
