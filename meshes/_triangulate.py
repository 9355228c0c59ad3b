"""Triangles or quadrilaterals inside a coast, by gmsh."""

import contextlib
import io
from typing import Any

import numpy as np

from qgfem.errors import InputError, QgfemError

from ._basin import Basin, angles, make_basin
from ._projection import Origin
from ._quadrilaterals import split_triangles

_LIBRARIES = "libgl1 libglu1-mesa libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
_TYPES = {3: 2, 4: 3}  # gmsh's numbers for cells, by their corners
_WIDEST_ANGLE = 165  # degrees: a flatter corner would make the step very short


def triangulate(
    coast: np.ndarray, origin: Origin | None, coast_size: float, size: float, grading: float
) -> Basin:
    """Fill the coast with triangles whose sides are coast_size + grading × distance, up to size."""
    points, (triangles, _) = _fill(coast, coast_size, size, grading, recombine=False)
    return make_basin(points, triangles, origin)


def quadrangulate(
    coast: np.ndarray, origin: Origin | None, coast_size: float, size: float, grading: float
) -> Basin:
    """The same with quadrilaterals: triangles joined in pairs, or failing that, each cut in three."""
    even = coast
    if len(coast) % 2:  # quadrilaterals can only fill an even number of sides
        k = int(np.linalg.norm(coast - np.roll(coast, 1, axis=0), axis=1).argmax())
        even = np.insert(coast, k, (coast[k] + coast[k - 1]) / 2, axis=0)
    points, (triangles, cells) = _fill(even, coast_size, size, grading, recombine=True)
    with contextlib.suppress(InputError):  # a cell that is not convex
        if not len(triangles) and angles(basin := make_basin(points, cells, origin)).max() < _WIDEST_ANGLE:
            return basin
    return split_triangles(triangulate(coast, origin, coast_size, 2 * size, grading))


def _fill(
    coast: np.ndarray, coast_size: float, size: float, grading: float, recombine: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The points, then the triangles and the quadrilaterals."""
    gmsh = _import_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Smoothing", 5)
        gmsh.option.setNumber("Mesh.RecombineAll", recombine)
        geo = gmsh.model.geo
        nodes = [geo.addPoint(x, y, 0) for x, y in coast]
        sides = [geo.addLine(start, end) for start, end in zip(nodes, np.roll(nodes, -1), strict=True)]
        for side in sides:
            geo.mesh.setTransfiniteCurve(side, 2)
        geo.addPlaneSurface([geo.addCurveLoop(sides)])
        geo.synchronize()

        field = gmsh.model.mesh.field
        distance, graded = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", nodes)
        field.setNumber(graded, "InField", distance)
        field.setNumber(graded, "SizeMin", coast_size)
        field.setNumber(graded, "SizeMax", size)
        field.setNumber(graded, "DistMin", coast_size / 2)
        field.setNumber(graded, "DistMax", coast_size / 2 + max((size - coast_size) / grading, coast_size))
        field.setAsBackgroundMesh(graded)

        gmsh.model.mesh.generate(2)
        tags, xyz, _ = gmsh.model.mesh.getNodes()
        cells = [gmsh.model.mesh.getElementsByType(kind)[1].reshape(-1, n) for n, kind in _TYPES.items()]
    except Exception as error:  # gmsh raises nothing narrower
        raise QgfemError(f"gmsh could not mesh the outline ({error}); try another --coast-size") from None
    finally:
        gmsh.finalize()
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = xyz.reshape(-1, 3)[:, :2]
    return points, [corners.astype(np.int64) for corners in cells]


def _import_gmsh() -> Any:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            import gmsh
    except ImportError:
        raise QgfemError("meshing a coastline needs gmsh; install it with `pip install gmsh`") from None
    except OSError as error:
        raise QgfemError(
            f"gmsh cannot load ({error}); on Debian or Ubuntu, run `apt install {_LIBRARIES}`"
        ) from None
    return gmsh
