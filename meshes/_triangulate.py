"""Triangles or quadrilaterals inside a coast, by gmsh."""

import contextlib
import io
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qgfem.errors import InputError, QgfemError

from ._basin import Basin, angles, make_basin
from ._projection import Origin
from ._quadrilaterals import split_triangles
from ._sizes import Sizes

_LIBRARIES = "libgl1 libglu1-mesa libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
_TYPES = {3: 2, 4: 3}  # gmsh's numbers for cells, by their corners
_FRONTAL, _DELAUNAY = 6, 5  # and for its algorithms
_WIDEST_ANGLE = 160  # degrees: a flatter corner would make the step very short


def triangulate(coasts: Sequence[np.ndarray], origin: Origin | None, sizes: Sizes) -> Basin:
    """Fill the first coast with triangles, round the others."""
    points, (triangles, _) = _fill(coasts, sizes, recombine=False)
    return make_basin(points, triangles, origin)


def quadrangulate(coasts: Sequence[np.ndarray], origin: Origin | None, sizes: Sizes) -> Basin:
    """The same with quadrilaterals: triangles joined in pairs, or failing that, each cut in three."""
    # The pairing may leave a triangle, or a flat corner on the coast. Another try seldom leaves the same.
    for share, algorithm in itertools.product((1, 0.97, 0.94, 0.91), (_FRONTAL, _DELAUNAY)):
        nearly = replace(sizes, open_water=share * sizes.open_water, grading=share * sizes.grading)
        points, (triangles, cells) = _fill([_even(coast) for coast in coasts], nearly, True, algorithm)
        with contextlib.suppress(InputError):  # a cell that is not convex
            if (
                not len(triangles)
                and angles(basin := make_basin(points, cells, origin)).max() < _WIDEST_ANGLE
            ):
                return basin
    boxes = tuple(box._replace(size=2 * box.size) for box in sizes.boxes)
    coarser = replace(sizes, open_water=2 * sizes.open_water, boxes=boxes)
    return split_triangles(triangulate(coasts, origin, coarser))


def _even(coast: np.ndarray) -> np.ndarray:
    """Quadrilaterals can only fill an even number of sides."""
    k = int(np.linalg.norm(coast - np.roll(coast, 1, axis=0), axis=1).argmax())
    return np.insert(coast, k, (coast[k] + coast[k - 1]) / 2, axis=0) if len(coast) % 2 else coast


def _fill(
    coasts: Sequence[np.ndarray], sizes: Sizes, recombine: bool, algorithm: int = _FRONTAL
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The points, then the triangles and the quadrilaterals."""
    gmsh = _import_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Algorithm", algorithm)
        gmsh.option.setNumber("Mesh.Smoothing", 5)
        gmsh.option.setNumber("Mesh.RecombineAll", recombine)
        geo = gmsh.model.geo
        rings, loops = [[geo.addPoint(x, y, 0) for x, y in coast] for coast in coasts], []
        for nodes in rings:
            sides = [geo.addLine(start, end) for start, end in zip(nodes, np.roll(nodes, -1), strict=True)]
            for side in sides:
                geo.mesh.setTransfiniteCurve(side, 2)
            loops.append(geo.addCurveLoop(sides))
        geo.addPlaneSurface(loops)
        geo.synchronize()
        _set_sizes(gmsh.model.mesh.field, [node for nodes in rings for node in nodes], sizes)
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


def _set_sizes(field: Any, coast: list[int], sizes: Sizes) -> None:
    def add(kind: str, **options: Any) -> int:
        tag = field.add(kind)
        for name, value in options.items():
            (field.setNumbers if isinstance(value, list) else field.setNumber)(tag, name, value)
        return tag

    def band(size: float) -> float:
        return max((sizes.open_water - size) / sizes.grading, size)

    graded = add(
        "Threshold",
        InField=add("Distance", PointsList=coast),
        SizeMin=sizes.coast,
        SizeMax=sizes.open_water,
        DistMin=sizes.coast / 2,
        DistMax=sizes.coast / 2 + band(sizes.coast),
    )
    boxes = [
        add("Box", VIn=size, VOut=sizes.open_water, XMin=x0, XMax=x1, YMin=y0, YMax=y1, Thickness=band(size))
        for x0, y0, x1, y1, size in sizes.boxes
    ]
    field.setAsBackgroundMesh(add("Min", FieldsList=[graded, *boxes]))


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
