"""A run's grid, in the shapes that interpolation and drawing need."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from qgfem.data.sameness import Probe
from qgfem.output.grid import Grid
from qgfem.output.quantities import Quantity

if TYPE_CHECKING:
    import xarray as xr

STREAM_FUNCTIONS = ("psi", "transport")
WITH_PLANETARY = ("q", "q_filtered")


def is_rectangle(dataset: xr.Dataset) -> bool:
    return "faces" not in dataset


def is_box(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("periodic") == "xy"


def attributes_of(quantity: Quantity, dataset: xr.Dataset) -> dict[str, str]:
    """Its name and its units in this run. The enstrophy of a doubly periodic box leaves out βy."""
    name = quantity.long_name.replace("∫q²", "∫(q − βy)²") if is_box(dataset) else quantity.long_name
    return {"long_name": name, "units": "1" if dataset["x"].attrs["units"] == "1" else quantity.units}


def field_names(dataset: xr.Dataset) -> list[str]:
    """The variables that have a value at each point of each layer, unlike `depth` and `cell_area`."""
    return [str(name) for name, x in dataset.items() if "layer" in x.dims and {"x", "node"} & set(x.dims)]


def triangles(dataset: xr.Dataset) -> np.ndarray:
    """The faces of an unstructured mesh, with each quadrilateral cut in two."""
    return cut_into_triangles(dataset["faces"].values)


def cut_into_triangles(faces: np.ndarray) -> np.ndarray:
    return faces if faces.shape[1] == 3 else np.vstack([faces[:, [0, 1, 2]], faces[:, [0, 2, 3]]])


def coast(dataset: xr.Dataset) -> np.ndarray:
    """The pairs of nodes along the wall of an unstructured mesh: the edges that only one face has."""
    faces = dataset["faces"].values.astype(np.int64)
    edges = np.sort(np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()]))
    keys = edges[:, 0] * dataset.sizes["node"] + edges[:, 1]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return edges[first[counts == 1]]


def outline(dataset: xr.Dataset) -> shapely.Geometry:
    if is_rectangle(dataset):
        return shapely.box(*dataset.attrs["basin_bounds"][[0, 2, 1, 3]])
    return shapely.build_area(shapely.multilinestrings(np.column_stack(points(dataset))[coast(dataset)]))


def points(dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """x and y of each value of a layer."""
    x, y = dataset["x"].values, dataset["y"].values
    return (np.tile(x, (len(y), 1)), np.tile(y, (len(x), 1)).T) if is_rectangle(dataset) else (x, y)


def origin(dataset: xr.Dataset) -> tuple[float, float] | None:
    """The longitude and latitude of x = y = 0, if the basin has a place on the globe."""
    if "origin_longitude" not in dataset.attrs:
        return None
    return float(dataset.attrs["origin_longitude"]), float(dataset.attrs["origin_latitude"])


def probe(dataset: xr.Dataset) -> Probe:
    has_islands = shapely.get_num_interior_rings(outline(dataset)) or dataset.attrs.get("periodic") == "x"
    return Probe(*points(dataset), origin(dataset), bool(has_islands))


def areas(dataset: xr.Dataset) -> np.ndarray:
    """The part of the basin that each value of a layer stands for.

    Older files do not store it. Their nodes then get the weights of linear elements, whatever the degree.
    """
    if "cell_area" in dataset.coords:
        return dataset["cell_area"].values
    x, y = dataset["x"].values, dataset["y"].values
    if is_rectangle(dataset) and dataset.attrs["cell_centred"]:
        edges = Grid(x, y, None, tuple(dataset.attrs["basin_bounds"]), True).vertices
        return np.outer(np.diff(edges[1]), np.diff(edges[0]))
    if is_rectangle(dataset):
        x0, x1, y0, y1 = dataset.attrs["basin_bounds"]
        widths = []
        for name, nodes, low, high in (("y", y, y0, y1), ("x", x, x0, x1)):
            if name in dataset.attrs.get("periodic", ""):
                low, high = np.array([low - high, high - low]) / 2 + (nodes[0] + nodes[-1]) / 2
            widths.append(np.diff(np.r_[low, (nodes[1:] + nodes[:-1]) / 2, high]))
        return np.outer(*widths)
    cells = triangles(dataset)
    thirds = shapely.area(shapely.polygons(np.column_stack([x, y])[cells])) / 3
    return np.bincount(cells.ravel(), np.repeat(thirds, 3), len(x))


def to_the_seam(
    name: str, values: np.ndarray, dataset: xr.Dataset
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the values, over (..., y, x), with both ends of each periodic axis."""
    places, bounds = [dataset["x"].values, dataset["y"].values], dataset.attrs["basin_bounds"].reshape(2, 2)
    for k, _ in enumerate(dataset.attrs.get("periodic", "")):
        jump = dataset.attrs["beta"] * np.ptp(bounds[1]) if k and name in WITH_PLANETARY else 0
        first, last = values.take([0], -1 - k), values.take([-1], -1 - k)
        if dataset.attrs["cell_centred"]:
            seam = (first + last - jump) / 2
            places[k], parts = np.r_[bounds[k, 0], places[k], bounds[k, 1]], [seam, values, seam + jump]
        else:
            places[k], parts = np.r_[places[k], bounds[k, 1]], [values, first + jump]
        values = np.concatenate(parts, -1 - k)
    return places[0], places[1], values


def to_the_wall(
    name: str, values: np.ndarray, dataset: xr.Dataset
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the values, over (..., y, x), of a field on a rectangle, with the wall included.

    A stream function is one constant there. Other cell values are continued along a straight line: a higher
    order overshoots in a thin boundary layer. Spectral elements get more points than their nodes.
    """
    x, y, values = to_the_seam(name, values, dataset)
    if degree := dataset.attrs.get("spectral_degree"):
        fine_x, fine_y = (np.interp(np.arange(3 * len(a) - 2) / 3, np.arange(len(a)), a) for a in (x, y))
        return fine_x, fine_y, polynomials(y, degree, fine_y) @ values @ polynomials(x, degree, fine_x).T
    if not dataset.attrs["cell_centred"] or (periodic := dataset.attrs.get("periodic")) == "xy":
        return x, y, values
    x0, x1, y0, y1 = dataset.attrs["basin_bounds"]
    for axis, centres, walls in ((-1, x, (x0, x1)), (-2, y, (y0, y1)))[bool(periodic) :]:
        ends, gaps = centres[[0, -1]], centres.take([1, -2], mode="wrap") - centres[[0, -1]]
        beyond = ((walls - ends) / np.where(gaps, gaps, np.inf)).reshape(2, *[1] * (-1 - axis))
        slope = values.take([1, -2], axis, mode="wrap") - values.take([0, -1], axis)
        first, last = np.split(values.take([0, -1], axis) + beyond * slope, 2, axis)
        values = np.concatenate([first, values, last], axis)
    if periodic:
        if name in STREAM_FUNCTIONS:
            values[..., [0, -1], :] = values[..., [0, -1], 1:-1].mean(axis=-1, keepdims=True)
        return x, np.r_[y0, y, y1], values
    if name in STREAM_FUNCTIONS:
        wall = np.pad(np.zeros((len(y), len(x)), bool), 1, constant_values=True)
        values[..., wall] = (
            np.median(values[..., wall], axis=-1, keepdims=True) if "level_wall" in dataset.attrs else 0
        )
    return np.r_[x0, x, x1], np.r_[y0, y, y1], values


def has_wall_value(name: str, dataset: xr.Dataset) -> bool:
    """Whether this field is a stream function that need not be 0 on the outer wall."""
    return name in STREAM_FUNCTIONS and "level_wall" in dataset.attrs and not is_box(dataset)


def less_wall_value(name: str, values: np.ndarray, dataset: xr.Dataset) -> np.ndarray:
    """Such a stream function less its value on the outer wall, so that its sign is the sense of a gyre.

    The outer wall of a channel is the southern one. A thinned field has had the value subtracted already.
    """
    if not has_wall_value(name, dataset) or "thinned" in dataset.attrs:
        return values
    if not is_rectangle(dataset):
        return values - values[..., [dataset["x"].values.argmin()]]
    walled = to_the_wall(name, values, dataset)[2] if dataset.attrs["cell_centred"] else values
    return values - walled[..., :1, :1]


def polynomials(nodes: np.ndarray, degree: int, places: np.ndarray) -> np.ndarray:
    """The Lagrange basis of a line of elements, as (place, node)."""
    first = degree * (np.searchsorted(nodes[degree:-1:degree], places))
    own = first[:, None] + np.arange(degree + 1)
    basis = np.zeros((len(places), len(nodes)))
    for k in range(degree + 1):
        others = nodes[np.delete(own, k, axis=1)]
        factors = (places[:, None] - others) / (nodes[own[:, [k]]] - others)
        basis[np.arange(len(places)), own[:, k]] = factors.prod(axis=1)
    return basis
