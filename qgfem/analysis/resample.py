"""A run's field at other points than its own."""

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline

from qgfem.analysis.geometry import is_rectangle, polynomials, to_the_seam, to_the_wall, triangles


def resample(field: xr.DataArray, dataset: xr.Dataset, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Interpolate one time of a variable of `dataset` to the points (x, y), as (layer, point).

    On a rectangle by cubic splines, or by the polynomials of spectral elements, and linearly on other
    meshes. A point outside the basin takes the value at the nearest point of the wall.
    """
    points = np.column_stack([np.ravel(x), np.ravel(y)]).astype(float)
    if is_rectangle(dataset) and "spectral_degree" in dataset.attrs:
        return _by_polynomials(field.transpose("layer", "y", "x"), dataset, points)
    if is_rectangle(dataset):
        return _by_splines(field.transpose("layer", "y", "x"), dataset, points)
    return _by_triangles(field.transpose("layer", "node").values, dataset, points)


def _by_polynomials(field: xr.DataArray, dataset: xr.Dataset, points: np.ndarray) -> np.ndarray:
    *nodes, values = to_the_seam(str(field.name), field.values, dataset)
    degree, parts = dataset.attrs["spectral_degree"], []
    for some in np.array_split(points, 1 + len(points) // 10_000):  # to bound the memory
        along_x, along_y = (
            polynomials(a, degree, at.clip(a[0], a[-1])) for a, at in zip(nodes, some.T, strict=True)
        )
        parts.append((along_y @ values * along_x).sum(axis=2))
    return np.hstack(parts)


def _by_splines(field: xr.DataArray, dataset: xr.Dataset, points: np.ndarray) -> np.ndarray:
    x, y, values = to_the_wall(str(field.name), field.values, dataset)
    at_x, at_y = np.clip(points, (x[0], y[0]), (x[-1], y[-1])).T
    degrees = {"kx": min(3, len(x) - 1), "ky": min(3, len(y) - 1)}
    return np.array([RectBivariateSpline(x, y, layer.T, **degrees).ev(at_x, at_y) for layer in values])


def _by_triangles(values: np.ndarray, dataset: xr.Dataset, points: np.ndarray) -> np.ndarray:
    nodes = np.column_stack([dataset["x"], dataset["y"]])
    cells = triangles(dataset)
    tree, places = shapely.STRtree(shapely.polygons(nodes[cells])), shapely.points(points)
    home = np.full(len(points), -1)
    inside, found = tree.query(places, predicate="intersects")
    home[inside] = found
    outside = home < 0
    home[outside] = tree.nearest(places[outside])
    to_wall = shapely.shortest_line(places[outside], tree.geometries[home[outside]])
    points[outside] = shapely.get_coordinates(to_wall)[1::2]

    # A corner weighs as much as the area that the point spans with the other two.
    arms = nodes[cells[home]] - points[:, None]
    a, b = np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1)
    areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return (values[:, cells[home]] * (areas / areas.sum(axis=1, keepdims=True))).sum(axis=2)
