"""Vector arithmetic as operations. A factor is an array of one number, read at each call."""

import numpy as np

from ..jit.native import Operation, call
from .layout import Vector


def copy(out: Vector, x: Vector) -> Operation:
    return call("copy", out.layout.size, out.array, x.array)


def add_multiple(out: Vector, x: Vector, factor: np.ndarray, y: Vector) -> Operation:
    """out = x + factor y."""
    return call("add_multiple", out.layout.size, out.array, x.array, factor, y.array)


def scale(x: Vector, factor: np.ndarray) -> Operation:
    return call("scale", x.layout.size, x.array, factor)


def dot(share: np.ndarray, x: Vector, y: Vector) -> Operation:
    """Put this rank's share of x · y in share[0]."""
    return call("dot", x.layout.size, x.array, y.array, share)
