"""The colours of a field."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap

from qgfem.analysis.geometry import STREAM_FUNCTIONS, WITH_PLANETARY
from qgfem.errors import InputError, argument
from qgfem.forms.statistics import DERIVABLE

ANOMALY = "departure from the mean"  # in place of a field's name, for what has no βy and either sign
_SIGNED = (ANOMALY, *STREAM_FUNCTIONS, *WITH_PLANETARY, *DERIVABLE)

type Limits = Sequence[float] | None  # the values at the two ends of a colour scale


class Scale(NamedTuple):
    low: float
    high: float
    colours: Colormap


def scale_of(name: str, values: np.ndarray, si: bool, limits: Limits = None) -> Scale:
    """The field's own colours, between the user's `limits` or else between limits that suit its values."""
    own = _automatic(name, values, si)
    if limits is None:
        return own
    low, high = checked_limits(limits)
    if own.low == -own.high and low <= 0 <= high:  # zero must keep the neutral colour
        shares = 0.5 + np.linspace(low, high, 256) / (2 * max(-low, high))
        return Scale(low, high, ListedColormap(own.colours(shares)))
    return Scale(low, high, own.colours)


def checked_limits(limits: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, np.asarray(limits, float))
    except (TypeError, ValueError):
        low = high = np.nan
    if not 1e-12 * abs(high) < high - low < np.inf:
        raise InputError(f"{argument('limits').rstrip('=')}: give two finite numbers, the lower one first")
    return low, high


def _automatic(name: str, values: np.ndarray, si: bool) -> Scale:
    """Centred on zero, or from zero for what is never negative. But q is mostly βy, whose zero means
    nothing, so its scale is centred on its values unless they lie round zero in a non-dimensional case.
    """
    values = values[np.isfinite(values)]  # a thinned field has NaN on land
    if name in WITH_PLANETARY:
        low, high = np.quantile(values, [0.005, 0.995])
        if high - low > 1e-12 * abs(high) and (si or abs(high + low) > (high - low) / 2):
            return Scale(float(low), float(high), matplotlib.colormaps["BrBG_r"])
    size = np.abs(values)
    # The extremes of all but a stream function are a few cells at the wall, which would leave the rest pale.
    limit = 1.02 * size.max() if name in STREAM_FUNCTIONS else np.quantile(size, 0.99)
    limit = float(next((value for value in (limit, size.max()) if value > 1e-100), 1.0))
    # A tracer that is never negative may undershoot a little.
    if name not in _SIGNED and "flux" not in name and values.min() >= -0.1 * limit * (values.max() > 0):
        return Scale(0.0, limit, matplotlib.colormaps["magma_r"])
    return Scale(-limit, limit, matplotlib.colormaps["BrBG_r" if name in WITH_PLANETARY else "RdBu_r"])
