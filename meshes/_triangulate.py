"""Triangles inside a coast, by gmsh."""

import contextlib
import io
from typing import Any

import numpy as np

from qgfem.errors import QgfemError

from ._basin import Basin, make_basin
from ._projection import Origin

_LIBRARIES = "libgl1 libglu1-mesa libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
_TRIANGLE = 2


def triangulate(
    coast: np.ndarray, origin: Origin | None, coast_size: float, size: float, grading: float
) -> Basin:
    """Fill the coast with triangles whose sides are coast_size + grading × distance, up to size."""
    gmsh = _import_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Smoothing", 5)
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
        corners = gmsh.model.mesh.getElementsByType(_TRIANGLE)[1].reshape(-1, 3)
    except Exception as error:  # gmsh raises nothing narrower
        raise QgfemError(f"gmsh could not mesh the outline ({error}); try another --coast-size") from None
    finally:
        gmsh.finalize()
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = xyz.reshape(-1, 3)[:, :2]
    return make_basin(points, corners.astype(np.int64), origin)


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
