"""What the overview shows of a run, read in little memory.

Rank 0 draws the overview while it still holds its part of the model. So a large run is read in blocks,
and sampled at about one point for each pixel. xarray is not used, since it and pandas take 40 MB.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from qgfem.analysis import geometry, results
from qgfem.errors import InputError
from qgfem.output import layout
from qgfem.plotting import labels

MOST_VALUES = 50_000  # of a layer that is drawn as it is stored
_PIXELS = 100_000
_FACES, _NODES = 10_000, 200_000  # in a block

type Sampler = Callable[[netCDF4.Variable, tuple[int, ...]], np.ndarray]  # of one time and layer


class Array(NamedTuple):
    """As much of an xarray.DataArray as the maps and the curves use."""

    name: str
    values: np.ndarray
    attrs: dict[str, Any]


class Arrays(dict[str, Array]):
    """The same, of an xarray.Dataset."""

    attrs: dict[str, Any]
    sizes: dict[str, int]


def open_thinned(path: str | Path) -> results.Run:
    """The run, with only its means, or else its last state, as its `fields`."""
    folder = results.run_folder(path)
    summary, has_mean = results.read_summary(folder), (folder / layout.MEAN).exists()
    source = folder / (layout.MEAN if has_mean else layout.FIELDS)
    name = os.fsencode(source.absolute()).decode("latin-1")  # which passes on any bytes, UTF-8 or not
    with results.reading(source), netCDF4.Dataset(name, encoding="latin-1") as file:
        layout.check_format(file.__dict__["qgfem_format"], source)
        if not has_mean and not len(file.dimensions["time"]):
            raise InputError(f"{folder} has no fields yet: let the run go on, or resume it")
        file.set_auto_mask(False)
        state: Any = _state(file, () if has_mean else (-1,))
    columns = results.read_diagnostics(folder, summary, state)
    diagnostics: Any = Arrays({name: Array(name, *column) for name, column in columns.items()})
    return results.Run(folder, state, state if has_mean else None, diagnostics, summary)


def _state(file: Any, time: tuple[int, ...]) -> Arrays:
    state, stored = Arrays(), file.variables
    state.attrs, state.sizes = file.__dict__, {name: len(x) for name, x in file.dimensions.items()}
    if np.prod(stored["psi"].shape[len(time) + 1 :]) <= MOST_VALUES:
        values = {name: stored[name][:] for name in ("x", "y", "faces") if name in stored}
        sample: Sampler = netCDF4.Variable.__getitem__
    else:
        values = dict(zip("xy", _pixel_centres(state.attrs["basin_bounds"]), strict=True))
        sample = (_on_rectangle if geometry.is_rectangle(stored) else _on_mesh)(file, *values.values())
        state.attrs["thinned"] = 1
    for name in labels.default_fields(file.variables, state.attrs):
        values[name] = np.array([sample(stored[name], (*time, k)) for k in range(state.sizes["layer"])])
        if "thinned" in state.attrs and geometry.has_wall_value(name, state):  # type: ignore[arg-type]
            values[name] -= stored[name][(*time, slice(None), *_on_outer_wall(file))][:, None, None]
    if time:
        values["time"] = stored["time"][time]
    state.update({name: Array(name, x, stored[name].__dict__) for name, x in values.items()})
    return state


def _on_outer_wall(file: Any) -> tuple[int, ...]:
    """The westernmost node, or a rectangle's corner. On a fine mesh, a corner cell has the wall's ψ."""
    if geometry.is_rectangle(file.variables):
        return 0, 0
    blocks = ((first, file["x"][first : first + _NODES]) for first in range(0, len(file["x"]), _NODES))
    return (min((x.min(), first + x.argmin()) for first, x in blocks)[1],)


def _pixel_centres(bounds: np.ndarray) -> list[np.ndarray]:
    ends = bounds.reshape(2, 2)
    sides = np.ptp(ends, axis=1)
    counts = np.clip(sides * np.sqrt(_PIXELS / sides.prod()), 8, 1000).astype(int)
    return [np.linspace(low, high, 2 * n + 1)[1::2] for (low, high), n in zip(ends, counts, strict=True)]


def _on_rectangle(file: Any, x: np.ndarray, y: np.ndarray) -> Sampler:
    """Bilinear, from two rows at a time."""
    own_x, own_y = file["x"][:], file["y"][:]
    shares, rows = np.modf(np.interp(y, own_y, np.arange(len(own_y))))

    def sample(field: Any, at: tuple[int, ...]) -> np.ndarray:
        pairs = (field[(*at, slice(row, row + 2))] for row in rows.astype(int))
        lines = ((1 - share) * pair[0] + share * pair[-1] for share, pair in zip(shares, pairs, strict=True))
        return np.array([np.interp(x, own_x, line) for line in lines])

    return sample


def _on_mesh(file: Any, x: np.ndarray, y: np.ndarray) -> Sampler:
    """Linear in the triangle that holds each pixel's centre, and NaN on land."""
    nodes, weights = np.zeros((len(y), len(x), 3), np.int32), np.full((len(y), len(x), 3), np.nan)
    for first in range(0, len(file["faces"]), _FACES):
        cells = geometry.cut_into_triangles(file["faces"][first : first + _FACES])
        cell_x, cell_y = _take(file["x"], (), cells), _take(file["y"], (), cells)
        # The candidates are the pixels in each triangle's bounding box.
        (west, east), (south, north) = (
            (np.searchsorted(axis, corners.min(axis=1)), np.searchsorted(axis, corners.max(axis=1), "right"))
            for axis, corners in ((x, cell_x), (y, cell_y))
        )
        counts = (east - west) * (north - south)
        cell = np.repeat(np.arange(len(cells)), counts)
        up, along = np.divmod(np.arange(len(cell)) - (counts.cumsum() - counts)[cell], (east - west)[cell])
        row, column = south[cell] + up, west[cell] + along
        # A corner weighs as much as the area that the pixel's centre spans with the other two.
        dx, dy = cell_x[cell] - x[column, None], cell_y[cell] - y[row, None]
        areas = np.roll(dx * np.roll(dy, -1, axis=1) - dy * np.roll(dx, -1, axis=1), -1, axis=1)
        areas /= areas.sum(axis=1, keepdims=True)
        inside = (areas > -1e-9).all(axis=1)
        pixels = row[inside], column[inside]
        nodes[pixels], weights[pixels] = cells[cell[inside]], areas[inside]
    return lambda field, at: (_take(field, at, nodes) * weights).sum(axis=2)


def _take(variable: Any, at: tuple[int, ...], nodes: np.ndarray) -> np.ndarray:
    """variable[at][nodes], with only one block of it in memory at a time."""
    values, blocks = np.empty(nodes.shape), nodes // _NODES
    for block in np.unique(blocks):
        wanted = nodes[within := blocks == block]
        values[within] = variable[(*at, slice(wanted.min(), wanted.max() + 1))][wanted - wanted.min()]
    return values
