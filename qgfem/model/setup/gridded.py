"""Gridded data at the unknowns. Rank 0 reads the files, and each rank interpolates to its own points."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from qgfem.algebra import DofLayout
from qgfem.data.windows import Gridded, Places
from qgfem.parallel.collective import on_root

from .domain import Domain

_BINS = 64  # a side, in each of which two points stand for the basin


class Interpolation:
    """Of one source, whose grids stay the same from record to record. Every method is collective.

    `places` span the basin, and do not depend on the ranks.
    """

    def __init__(self, domain: Domain, layout: DofLayout) -> None:
        self.comm, points = domain.comm, np.array([x.array for x in layout.coordinates])
        self._own, self._weights = Places.of(points[0], points[1], domain.origin), list[csr_array]()
        # The offset keeps the nodes of a regular mesh, and so their rounding, off the edges of the bins.
        shares = (points.T - domain.bounds[::2]) / domain.sides
        bins = (shares * (_BINS - 1) + 0.381966).astype(int) @ [1, _BINS]
        extremes = np.full((_BINS**2, 4), -np.inf)
        np.maximum.at(extremes, bins, np.vstack([points, -points]).T)
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        corners = extremes[np.isfinite(extremes[:, 0])] * [1, 1, -1, -1]
        self.places = Places.of(corners[:, ::2].ravel(), corners[:, 1::2].ravel(), domain.origin)
        bounded = points if points.size else corners[:1, :2].T  # a rank may own no unknown
        ends = np.column_stack([bounded.min(axis=1), bounded.max(axis=1)])
        self._bounds = self.comm.gather(Places.of(ends[0], ends[1], domain.origin)) or []

    def __call__(self, read: Callable[[], Sequence[Gridded]]) -> np.ndarray:
        """The sum of what rank 0 reads, over (field, this rank's unknown)."""
        whole = on_root(self.comm, read)
        parts = self.comm.scatter([[x.around(bounds) for x in whole] for bounds in self._bounds] or None)
        self._weights = self._weights or [part.weights(self._own) for part in parts]
        return np.sum([x.interpolated(w) for x, w in zip(parts, self._weights, strict=True)], axis=0)
