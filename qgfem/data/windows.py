"""The part of a variable's grid that lies round the basin, as a grid with two ascending axes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qgfem.errors import InputError
from qgfem.meshes._projection import Origin, to_lonlat

type Pair = tuple[np.ndarray, np.ndarray]  # y and then x
type Reader = Callable[[Mapping[str, slice]], np.ndarray]  # over the dimensions that it is given, in order
type Take = Callable[[Reader], np.ndarray]  # over (y, x), and NaN where masked

MOST_REGRIDDED = 1024  # nodes a side, of a grid that another is interpolated to


class Places(NamedTuple):
    """Points of the basin."""

    x: np.ndarray
    y: np.ndarray
    lonlat: tuple[np.ndarray, np.ndarray] | None

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, origin: Origin | None) -> "Places":
        return cls(x, y, to_lonlat(x, y, origin) if origin else None)

    def pair(self, on_globe: bool) -> Pair:
        return self.lonlat[::-1] if on_globe and self.lonlat else (self.y, self.x)


def bilinear(axes: Pair, points: Pair) -> csr_array:
    """The matrix that takes a flattened field on the axes to the points."""
    (j, b), (i, a) = map(_between, axes, points)
    width, count = len(axes[1]), len(j)
    nodes = (j * width + i)[:, None] + [0, 1, width, width + 1]
    weights = np.column_stack([(1 - b) * (1 - a), (1 - b) * a, b * (1 - a), b * a])
    shape = (count, width * len(axes[0]))
    return csr_array((weights.ravel(), nodes.ravel(), 4 * np.arange(count + 1)), shape=shape)


class Gridded(NamedTuple):
    """Fields without gaps, over (field, y, x), on latitude and longitude or on the basin's plane."""

    axes: Pair
    on_globe: bool
    fields: np.ndarray

    def weights(self, places: Places) -> csr_array:
        return bilinear(self.axes, places.pair(self.on_globe))

    def interpolated(self, weights: csr_array) -> np.ndarray:
        return np.array([weights @ field.ravel() for field in self.fields])

    def around(self, places: Places) -> "Gridded":
        """Only the part that is needed within the bounds of these places."""
        before = (cells for cells, _ in map(_between, self.axes, places.pair(self.on_globe)))
        j, i = (slice(k.min(), k.max() + 2) for k in before)
        return Gridded((self.axes[0][j], self.axes[1][i]), self.on_globe, self.fields[:, j, i])


def sum_at(parts: Sequence[Gridded], places: Places) -> np.ndarray:
    """Over (field, place). A wind is a sum, since each of its components may have a grid of its own."""
    return np.sum([part.interpolated(part.weights(places)) for part in parts], axis=0)


@dataclass(frozen=True)
class Window:
    axes: Pair
    take: Take
    places: Places  # that span the basin
    metres: tuple[float, float] | None  # in a degree of each axis, or None on the basin's plane
    dimensions: tuple[str, ...]  # of the variable, that it spans
    coordinates: tuple[Any, ...]  # the file's variables that were used
    note: str
    # The direction of the grid's own x axis, as east + i north. It is None if the file does not tell.
    x_direction: np.ndarray | float | None = 1.0

    @cached_property
    def _bilinear(self) -> csr_array:
        return bilinear(self.axes, self.places.pair(self.metres is not None))

    def in_metres(self, axis: int) -> np.ndarray:
        return self.axes[axis] * (self.metres[axis] if self.metres else 1)

    def gap_share(self, field: np.ndarray) -> float:
        """The share of the basin that has no value near it, which is refused if it is over half."""
        masked = np.isnan(field)
        share = float((self._bilinear @ masked.ravel() > 0.999).mean()) if masked.any() else 0.0
        if share > 0.5:
            raise InputError("it is masked over most of the basin; give a file with values there")
        return share

    def filled(self, field: np.ndarray) -> np.ndarray:
        """With gaps filled from the nearest value."""
        if not (masked := np.isnan(field)).any():
            return field
        if masked.all():
            raise InputError("it has too few values over the basin to give a curl; give a finer grid")
        from scipy.ndimage import distance_transform_edt

        spacing = [np.diff(axis).mean() for axis in self.axes]
        return field[
            tuple(distance_transform_edt(masked, spacing, return_distances=False, return_indices=True))
        ]

    def sample(self, field: np.ndarray) -> np.ndarray:
        """At the places, of a field without gaps."""
        return self._bilinear @ field.ravel()

    def gridded(self, *fields: np.ndarray) -> Gridded:
        return Gridded(self.axes, self.metres is not None, np.array(fields))

    def derivative(self, field: np.ndarray, axis: int) -> np.ndarray:
        """By the metre: centred, but one-sided next to a gap, so that a coast is not taken for a slope."""
        field, nodes = np.moveaxis(field, axis, -1), self.in_metres(axis)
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


def gap_note(share: float) -> list[str]:
    return [f"Its gaps cover {100 * share:.2g}% of the basin, and take the nearest value."] * (share > 0)
