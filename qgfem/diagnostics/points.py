"""The values of fields at some places."""

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np

from qgfem.algebra import Vector, chain, reduction
from qgfem.errors import InputError
from qgfem.meshes._projection import place, to_plane
from qgfem.model import Model
from qgfem.model.sampling import basis_at

_WIDE = 100e3  # m: in a wider basin, nobody means a point that is a few metres from the origin
_MOST_NAMED = 8  # stations, in the header


class Points:
    """Continuous elements have their own values, and cell values are bilinear between their centres."""

    def __init__(self, model: Model, fields: Mapping[str, Sequence[Vector]]) -> None:
        points, layout = np.array(model.case.output.points), model.ocean.layout
        _check_units(model, points)
        rows = model.algebra.backend.columns(layout.size, _weights(model, points))
        layers = {f"{name}_{k}": x for name, vectors in fields.items() for k, x in enumerate(vectors, 1)}
        self._columns = [f"{name}_at_{p + 1}" for name in layers for p in range(len(points))]
        self._values = np.zeros((len(layers), len(points)))
        dots = (rows.dot(out, x.array) for out, x in zip(self._values, layers.values(), strict=True))
        self._evaluate = chain(*dots, reduction(layout.comm, self._values))
        self._shifts = np.zeros_like(self._values)
        if layout.periodic[1]:  # beside the seam, the nodes' βy is not that of the point
            y = np.zeros(len(points))
            rows.dot(y, layout.coordinates[1].array)()
            has_beta = [x in (*model.ocean.q, *model.ocean.q_bar) for x in layers.values()]
            self._shifts[has_beta] = model.problem.beta * (points[:, 1] - layout.comm.allreduce(y))

    def row(self) -> dict[str, float]:
        self._evaluate()
        return dict(zip(self._columns, (self._values + self._shifts).ravel().tolist(), strict=True))


def _check_units(model: Model, points: np.ndarray) -> None:
    """Points are in metres whatever the mesh file is in. Refuse those that are plainly in its units."""
    domain, units = model.domain, (model.case.domain.units or "m").lower()
    for point in points[points.any(axis=1)] if max(domain.sides) > _WIDE else ():
        if domain.origin and (np.abs(point) <= [360, 90]).all():
            unit, meant = "degrees", np.array(to_plane(point[0], point[1], domain.origin))
        elif (
            units == "km"
            and (domain.bounds[::2] <= 1e3 * point).all()
            and (1e3 * point <= domain.bounds[1::2]).all()
        ):
            unit, meant = "kilometres", 1e3 * point
        else:
            continue
        raise InputError(
            f"output.points: {point.tolist()} seems to be in {unit}, but points are x and y in metres; "
            f"write it as [{meant[0]:.0f}, {meant[1]:.0f}]"
        )
    if domain.origin:
        places = ", ".join(place(point, domain.origin) for point in points[:_MOST_NAMED])
        model.inputs.notes.append(
            f"The stations lie at {places}{' and so on' * (len(points) > _MOST_NAMED)}."
        )


def _weights(model: Model, points: np.ndarray) -> list[np.ndarray]:
    layout, comm = model.ocean.layout, model.comm
    basis, rows = basis_at(layout, points), []
    finders = np.where(np.diff(basis.indptr), comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, finders, MPI.MIN)
    grid = layout.structured_grid
    axes = [(edges[1:] + edges[:-1]) / 2 for edges in (grid.x, grid.y)] if grid else []
    for p, (point, finder) in enumerate(zip(points, finders, strict=True)):
        if finder == comm.size:
            raise InputError(
                f"output.points: {point.tolist()} is not in the ocean; give the x and y of a point in it"
            )
        rows.append(row := np.zeros(layout.size))
        if layout.continuous:
            layout.add(basis[[p]].toarray()[0] * (finder == comm.rank), row)
        else:
            x, y = map(_linear, axes, point, layout.periodic)
            row[:] = np.outer(y[layout.start // len(x) :][: layout.size // len(x)], x).ravel()
    return rows


def _linear(centres: np.ndarray, at: float, periodic: bool) -> np.ndarray:
    """The weight of each centre along an axis."""
    count = len(centres)
    if periodic:
        distances = (
            np.arange(count) - (at - centres[0]) / (centres[1] - centres[0]) + count / 2
        ) % count - count / 2
    else:
        distances = np.arange(count) - np.interp(at, centres, np.arange(count))
    return np.maximum(0, 1 - abs(distances))
