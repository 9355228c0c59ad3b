"""A run's grid, in the shapes that interpolation and drawing need."""

import numpy as np
import xarray as xr


def is_rectangle(dataset: xr.Dataset) -> bool:
    return "faces" not in dataset


def triangles(dataset: xr.Dataset) -> np.ndarray:
    """The faces of an unstructured mesh, with each quadrilateral cut in two."""
    faces = dataset["faces"].values
    return faces if faces.shape[1] == 3 else np.vstack([faces[:, [0, 1, 2]], faces[:, [0, 2, 3]]])


def coast(dataset: xr.Dataset) -> np.ndarray:
    """The pairs of nodes along the wall of an unstructured mesh: the edges that only one face has."""
    faces = dataset["faces"].values.astype(np.int64)
    edges = np.sort(np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()]))
    keys = edges[:, 0] * dataset.sizes["node"] + edges[:, 1]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return edges[first[counts == 1]]


def to_the_wall(values: np.ndarray, dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the values, over (..., y, x), of a field on a rectangle, with the wall included.

    Cell values are continued along a straight line: a higher order overshoots in a thin boundary layer.
    """
    x, y = dataset["x"].values, dataset["y"].values
    if not dataset.attrs["cell_centred"]:
        return x, y, values
    for axis in (-1, -2):
        slope = values.take([1, -2], axis, mode="wrap") - values.take([0, -1], axis)
        first, last = np.split(values.take([0, -1], axis) - slope / 2, 2, axis)
        values = np.concatenate([first, values, last], axis)
    x0, x1, y0, y1 = dataset.attrs["basin_bounds"]
    return np.r_[x0, x, x1], np.r_[y0, y, y1], values
