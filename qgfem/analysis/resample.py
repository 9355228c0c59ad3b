"""A run's field at other points than its own."""

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline

from qgfem.analysis.geometry import (
    STREAM_FUNCTIONS,
    cut_into_triangles,
    is_rectangle,
    polynomials,
    to_the_seam,
    to_the_wall,
)

_MARGIN = 32  # cells, across which the influence on a cubic spline falls below rounding
_BLOCK = 2**17  # nodes or faces that are loaded at a time


def resample(field: xr.DataArray, dataset: xr.Dataset, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Interpolate one time of a variable of `dataset` to the points (x, y), as (layer, point).

    On a rectangle by cubic splines, or by the polynomials of spectral elements, and linearly on other
    meshes. A point outside the basin takes the value at the nearest point of the wall.

    Only the part of the field round the points is loaded, so that ranks can share a large one.
    """
    points = np.column_stack([np.ravel(x), np.ravel(y)]).astype(float)
    if not len(points):
        return np.zeros((field.sizes["layer"], 0))
    if not is_rectangle(dataset):
        return _by_triangles(field.transpose("layer", "node"), dataset, points)
    field, level = field.transpose("layer", "y", "x"), np.zeros((1, 1))
    strip = dataset.isel(y=(lines := _lines_near(dataset, points[:, 1])))
    if "spectral_degree" in dataset.attrs:
        return _by_polynomials(field.isel(y=lines), strip, points)
    if dataset.attrs["cell_centred"] and field.name in STREAM_FUNCTIONS and "periodic" not in dataset.attrs:
        level = _level_of_wall(field, dataset) if "level_wall" in dataset.attrs else level
        strip.attrs = {name: x for name, x in dataset.attrs.items() if name != "level_wall"}
    return level + _by_splines(field.isel(y=lines) - level[..., None], strip, points)


def _lines_near(dataset: xr.Dataset, at: np.ndarray) -> np.ndarray:
    """Whole elements round these values of y; and the first and last lines, which a seam joins."""
    count, degree = dataset.sizes["y"], dataset.attrs.get("spectral_degree", 1)
    first, last = degree * (
        np.searchsorted(dataset["y"], [at.min(), at.max()]) // degree + [-_MARGIN, _MARGIN]
    )
    return np.unique(np.r_[:degree, max(first, 0) : min(last + 1, count), count - 1])


def _level_of_wall(field: xr.DataArray, dataset: xr.Dataset) -> np.ndarray:
    """The median of the cell values, continued to the whole wall."""
    sides = []
    for name, wall in (("x", np.s_[:, 1:-1, [0, -1]]), ("y", np.s_[:, [0, -1], :])):
        outer = {name: np.unique(np.arange(dataset.sizes[name]).take([0, 1, -2, -1], mode="wrap"))}
        values = to_the_wall("", field.isel(outer).values, dataset.isel(outer))[2]
        sides.append(values[wall].reshape(len(values), -1))
    return np.median(np.hstack(sides), axis=1, keepdims=True)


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


def _by_triangles(field: xr.DataArray, dataset: xr.Dataset, points: np.ndarray) -> np.ndarray:
    places, home = shapely.points(points), np.full(len(points), -1)
    margin = np.diff(dataset.attrs["basin_bounds"])[::2].max() / 100
    while True:  # until the faces that are loaded include the nearest to each point
        faces = _faces_near(dataset, points.min(axis=0) - margin, points.max(axis=0) + margin)
        numbers, cells = np.unique(faces, return_inverse=True)
        cells = cut_into_triangles(cells.reshape(faces.shape))
        nodes = np.column_stack([_at(dataset[name], numbers) for name in "xy"])
        tree = shapely.STRtree(shapely.polygons(nodes[cells]))
        home[:] = -1
        inside, found = tree.query(places, predicate="intersects")
        home[inside] = found
        outside = home < 0
        near, found = tree.query_nearest(places[outside], margin, all_matches=False)
        if len(near) == outside.sum():
            break
        margin *= 4
    home[outside], values = found, _at(field, numbers)
    to_wall = shapely.shortest_line(places[outside], tree.geometries[home[outside]])
    points[outside] = shapely.get_coordinates(to_wall)[1::2]

    # A corner weighs as much as the area that the point spans with the other two.
    arms = nodes[cells[home]] - points[:, None]
    a, b = np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1)
    areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return (values[:, cells[home]] * (areas / areas.sum(axis=1, keepdims=True))).sum(axis=2)


def _faces_near(dataset: xr.Dataset, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """All but those that lie wholly beyond one side of this box."""
    sides = np.zeros(dataset.sizes["node"], np.uint8)  # a bit for each side that a node is beyond
    for start in range(0, len(sides), _BLOCK):
        x, y = (dataset[name].variable[start : start + _BLOCK].values for name in "xy")
        sides[start : start + _BLOCK] = (
            (x < low[0]) + 2 * (x > high[0]) + 4 * (y < low[1]) + 8 * (y > high[1])
        )
    blocks = (
        dataset["faces"].variable[k : k + _BLOCK].values for k in range(0, len(dataset["faces"]), _BLOCK)
    )
    return np.vstack([faces[np.bitwise_and.reduce(sides[faces], axis=1) == 0] for faces in blocks])


def _at(variable: xr.DataArray, nodes: np.ndarray) -> np.ndarray:
    """At these ascending nodes. The netCDF library would read them one by one."""
    blocks = np.split(nodes, np.flatnonzero(np.diff(nodes // _BLOCK)) + 1) if len(nodes) else []
    parts = [variable.variable[..., some[0] : some[-1] + 1].values[..., some - some[0]] for some in blocks]
    return np.concatenate([np.zeros((*variable.shape[:-1], 0)), *parts], axis=-1)
