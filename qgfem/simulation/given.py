"""A start that is given in Python, brought to the model's own points."""

from typing import Any

import numpy as np

from qgfem.errors import InputError
from qgfem.output import Grid

from .integrator import Integrator

_WRAP = 16  # values that are repeated beyond each end of a periodic axis


def given_values(given: Any, name: str, integrator: Integrator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At the points (x, y) of the whole grid, as (layer, point). For rank 0, once `grid` is gathered."""
    import xarray as xr  # slow to import

    from qgfem.analysis.resample import resample

    layers, grid, dataset = integrator.case.layers, integrator.grid, xr.Dataset()
    sizes, here = {"layer": layers, **grid.sizes}, True
    if isinstance(given, xr.Dataset):
        if name not in given:
            raise InputError("start: the dataset has neither q nor psi; give one like a run's fields")
        dataset, given = given, given[name]
    if isinstance(given, xr.DataArray):
        given = given.isel(time=-1) if given.sizes.get("time") else given
        given = given.expand_dims("layer") if layers == 1 and "layer" not in given.dims else given
        given = given.transpose(*sizes) if set(given.dims) == set(sizes) else given
        here = all(_same_places(given[a].values, getattr(grid, a)) for a in "xy" if a in given.coords)
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" or np.ma.is_masked(given) or not np.isfinite(values).all():
        raise InputError(
            f"start: its {name} has values that are missing or not finite numbers; fill them in, on land too"
        )
    if here and values.shape == tuple(sizes.values()):
        return values.reshape(len(values), -1)
    if isinstance(given, xr.DataArray) and given.sizes.get("layer") == layers:
        if _is_a_runs(dataset, given):
            same_axes = dataset.attrs.get("periodic") == grid.periodic
            if basins_differ(dataset.attrs["basin_bounds"], grid.bounds) or not same_axes:
                raise InputError("start: the dataset has another basin; give one of the same ocean")
            return resample(given, dataset, x, y)
        if {*given.dims} == {"layer", "y", "x"} and {"x", "y"} <= {*given.coords}:
            return _from_own_grid(given.rename(name), grid, x, y)
    found = f"the shape {values.shape}" if here else "other coordinates"
    raise InputError(
        f"start: its {name} has {found}; give one over {sizes}, or one with {layers} layers over "
        "layer, y and x that has the coordinates x and y, or another run's whole dataset"
    )


def basins_differ(*bounds: Any) -> bool:
    """Two meshes of one coast differ a little in extent."""
    theirs, ours = np.reshape(bounds, (2, 2, 2))
    return bool((np.abs(theirs - ours) > 0.05 * np.diff(theirs)).any())


def _is_a_runs(dataset: Any, field: Any) -> bool:
    """Whether it has what tells how a run's values lie. xarray keeps a run's attributes through `interp`."""
    if not ({"basin_bounds", "cell_centred"} <= {*dataset.attrs} and {"x", "y"} <= {*dataset.variables}):
        return False
    if "node" in field.dims:
        return "faces" in dataset
    degree, periodic = dataset.attrs.get("spectral_degree", 1), dataset.attrs.get("periodic", "")
    for name, (low, high) in zip("xy", np.reshape(dataset.attrs["basin_bounds"], (2, 2)), strict=True):
        axis = np.append(dataset[name], [high] * (name in periodic and not dataset.attrs["cell_centred"]))
        if name not in field.dims or not (np.diff(axis) > 0).all():
            return False
        if dataset.attrs["cell_centred"]:
            gaps = np.array([axis[0] - low, high - axis[-1]])  # each is half a cell
            fits = all(gaps > 0) and (len(axis) < 2 or all(gaps <= np.diff(axis)[[0, -1]]))
        else:
            fits = (
                np.allclose(axis[[0, -1]], [low, high], 0, 1e-6 * (high - low))
                and len(axis) % degree == 1 % degree
            )
        if not fits:
            return False
    return True


def _from_own_grid(field: Any, grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """By splines. Past the last value they are continued, for at most one of its intervals.

    Along a periodic axis the values are continued periodically, except that q gains β times the period in y.
    """
    from scipy.interpolate import NdBSpline, make_interp_spline

    field = field.sortby(["y", "x"]).transpose("y", "x", "layer")
    coefficients, splines = field.values.astype(float), []
    for k, (name, (low, high)) in enumerate((("y", grid.bounds[2:]), ("x", grid.bounds[:2]))):
        axis = field[name].values
        if axis.dtype.kind not in "fiu" or len(axis) < 2 or not (np.diff(axis) > 0).all():
            raise InputError(f"start: its {name} is no coordinate; give it two or more distinct numbers")
        first, last = 1.001 * np.diff(axis)[[0, -1]]
        inside = ((axis >= low) & (axis < high)).any() or name not in (grid.periodic or "")
        # An axis that is far longer than the basin is likely to be in other units.
        if axis[0] - first > low or axis[-1] + last < high or not inside or np.ptp(axis) > 100 * (high - low):
            raise InputError(
                f"start: its {name} runs from {axis[0]:g} to {axis[-1]:g}, and the basin's from {low:g} to "
                f"{high:g}; give one that covers the basin, in the case's units"
            )
        if name in (grid.periodic or ""):
            jump = grid.beta * (high - low) * (name == "y" and field.name == "q")
            period = np.flatnonzero((axis >= low - 1e-3 * first) & (axis < high - 1e-3 * last))
            turns, places = np.divmod(np.arange(-_WRAP, len(period) + _WRAP), len(period))
            axis = axis[period[places]] + turns * (high - low)
            coefficients = coefficients.take(period[places], k) + jump * np.expand_dims(turns, (1 - k, 2))
        splines.append(make_interp_spline(axis, coefficients, min(3, len(axis) - 1), axis=k))
        coefficients = np.moveaxis(splines[-1].c, 0, k)
    surface = NdBSpline(tuple(s.t for s in splines), coefficients, tuple(s.k for s in splines))
    return surface(np.column_stack([y, x])).T


def _same_places(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return theirs.shape == ours.shape and np.allclose(theirs, ours, rtol=0, atol=1e-6 * np.ptp(ours))
