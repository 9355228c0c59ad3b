"""Empirical orthogonal functions, by a singular value decomposition of the weighted anomalies."""

import numpy as np
import scipy.linalg
import xarray as xr

from qgfem.errors import InputError
from qgfem.parallel.machine import room

_ROUNDING = 1e-13  # of the field's size: a weaker pattern is only rounding error
_COPIES = 4  # of the states that are in memory at once


def eofs(field: xr.DataArray, weights: xr.DataArray, modes: int) -> xr.Dataset:
    """The leading `modes` of a field over time. `weights` has the field's other dimensions."""
    count, over = field.sizes["time"], field.dims[1:]
    if _COPIES * field.nbytes > (memory := min(room())):
        raise InputError(
            f"the EOFs of {count} states need {_COPIES * field.nbytes / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB: choose a shorter window"
        )
    # The weight of a vertex of a quadratic triangle is 0, which rounding may make negative.
    shares = weights.transpose(*over).values.clip(0).ravel()
    shares /= shares.sum()
    states = field.values.reshape(count, -1)
    anomalies = states - (mean := states.mean(axis=0))
    weighted = (anomalies * np.sqrt(shares / count)).T
    _, deviations, series = scipy.linalg.svd(weighted, full_matrices=False, overwrite_a=True)
    variances = deviations**2
    size = np.sqrt(shares @ mean**2 + variances.sum())
    if not (modes := min(modes, int((deviations > _ROUNDING * size).sum()))):
        raise InputError(f"{field.name} does not change in this window, so it has no EOFs: choose another")
    components = np.sqrt(count) * deviations[:modes, None] * series[:modes]
    # A regression on the components also gives the pattern at points that have no weight.
    patterns = components @ anomalies / (count * variances[:modes, None])
    signs = np.sign(np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1, keepdims=True), 1))
    result = xr.Dataset(coords={**field.coords, "mode": np.arange(1, modes + 1)})

    def add(name: str, dimensions: tuple, values: np.ndarray, meaning: str, units: str | None) -> None:
        result[name] = dimensions, values, {"long_name": meaning} | ({"units": units} if units else {})

    units, shape, leading = field.attrs.get("units"), field.shape[1:], variances[:modes]
    add("eof", ("mode", *over), (signs * patterns).reshape(modes, *shape), f"EOF of {field.name}", "1")
    add("pc", ("time", "mode"), (signs * components).T, f"principal component of {field.name}", units)
    squared = units if units in (None, "1") else f"({units})^2"
    add("variance", ("mode",), leading, "variance of the principal component", squared)
    add("explained_variance", ("mode",), leading / variances.sum(), "fraction of the total variance", "1")
    add("time_mean", over, mean.reshape(shape), f"mean of {field.name} over these states", units)
    return result
