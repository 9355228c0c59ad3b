"""The part of a variable's grid that lies round the basin, as a grid with two ascending axes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qgfem.errors import InputError

type Pair = tuple[np.ndarray, np.ndarray]
type Reader = Callable[[Mapping[str, slice]], np.ndarray]  # over the dimensions that it is given, in order


class Places(NamedTuple):
    """Points that span the basin."""

    x: np.ndarray
    y: np.ndarray
    lonlat: Pair | None


@dataclass(frozen=True)
class Window:
    """Each pair is y and then x."""

    axes: Pair
    points: Pair  # of the basin, on those axes
    metres: tuple[float, float]  # in a unit of each
    dimensions: tuple[str, ...]  # of the variable, that it spans
    take: Callable[[Reader], np.ndarray]  # over (y, x), and NaN where masked
    angle: np.ndarray | None = None  # from east to the first axis of a curvilinear grid

    @cached_property
    def _bilinear(self) -> csr_array:
        (j, b), (i, a) = (_between(nodes, at) for nodes, at in zip(self.axes, self.points, strict=True))
        width, count = len(self.axes[1]), len(j)
        nodes = (j * width + i)[:, None] + [0, 1, width, width + 1]
        weights = np.column_stack([(1 - b) * (1 - a), (1 - b) * a, b * (1 - a), b * a])
        shape = (count, width * len(self.axes[0]))
        return csr_array((weights.ravel(), nodes.ravel(), 4 * np.arange(count + 1)), shape=shape)

    def filled(self, field: np.ndarray) -> np.ndarray:
        """With gaps filled from the nearest value."""
        if not (masked := np.isnan(field)).any():
            return field
        from scipy.ndimage import distance_transform_edt

        if (self._bilinear @ masked.ravel() > 0.999).mean() > 0.5:
            raise InputError("it is masked over most of the basin; give a file with values there")
        spacing = [np.diff(axis).mean() for axis in self.axes]
        return field[
            tuple(distance_transform_edt(masked, spacing, return_distances=False, return_indices=True))
        ]

    def interpolate(self, field: np.ndarray) -> np.ndarray:
        return self._bilinear @ self.filled(field).ravel()

    def derivative(self, field: np.ndarray, axis: int) -> np.ndarray:
        """By the metre: centred, but one-sided next to a gap, so that a coast is not taken for a slope."""
        field, nodes = np.moveaxis(field, axis, -1), self.axes[axis] * self.metres[axis]
        slope = np.gradient(field, nodes, axis=-1, edge_order=2 if len(nodes) > 2 else 1)
        between = np.diff(field) / np.diff(nodes)
        for side in slope[:, :-1], slope[:, 1:]:
            np.copyto(side, between, where=np.isnan(side))
        slope[np.isnan(field)] = np.nan
        return np.moveaxis(slope, -1, axis)


def _between(nodes: np.ndarray, places: np.ndarray) -> Pair:
    before = (np.searchsorted(nodes, places) - 1).clip(0, len(nodes) - 2)
    return before, (places - nodes[before]) / np.diff(nodes)[before]


def uncovered(names: tuple, x: np.ndarray, y: np.ndarray, points: Pair) -> InputError:
    def extent(*axes: np.ndarray) -> str:
        return " and ".join(
            f"{n} {np.nanmin(v):.6g} to {np.nanmax(v):.6g}" for n, v in zip(names, axes, strict=True)
        )

    return InputError(
        f"the grid covers {extent(x, y)}, but the basin needs {extent(*points[::-1])}; "
        "give a file that covers the basin"
    )
