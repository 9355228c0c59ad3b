"""The Constants and Functions that a user's forms hold, and may change between steps."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from qgfem.algebra import Algebra, Operation, terminals
from qgfem.errors import InputError
from qgfem.forms.discretizations import Discretization


class UserCoefficients:
    """Each gets a twin among the algebra's own fields and numbers, and the twin stands in the forms.

    So the fast path and the plain one see a change at the same moment, and a Function may be of any space.
    """

    def __init__(self, algebra: Algebra, space: Discretization) -> None:
        self.algebra, self.space = algebra, space
        self.names: dict[Expr, str] = {}  # of what is the model's own
        self._twins: dict[Expr, Any] = {}
        self._samples: dict[tuple[Expr, bool], Expr] = {}
        self._updates: dict[Expr, list[Operation]] = {}

    def know(self, name: str, expression: Expr) -> None:
        """Say that what is in the expression belongs to the model."""
        for terminal in terminals(expression):
            if isinstance(terminal, ufl.Coefficient | ufl.Constant):
                self.names.setdefault(terminal, name)

    def in_(self, form: ufl.Form | Expr) -> list[Expr]:
        found = {t for t in terminals(form) if isinstance(t, ufl.Coefficient | ufl.Constant)}
        own = [t for t in found if t not in self.names and t not in self.algebra.changing]
        return sorted(own, key=lambda t: (isinstance(t, ufl.Coefficient), t.count()))

    def adopt[T: (ufl.Form, Expr)](self, form: T, key: str, at_points: bool = False) -> T:
        """The form with twins in it.

        With `at_points`, each has its values at the quadrature points.
        """
        if not (found := self.in_(form)):
            return form
        form, twins = expand_derivatives(form), {}
        for f in found:
            twin = self._twin(f, key)
            if isinstance(f, ufl.Constant):
                twins[f] = twin
                continue
            whole = f.ufl_element() == self.space.element and not at_points
            slopes: list[Expr] = (
                [] if whole else [g for g in extract_type(form, ufl.classes.Grad) if terminals(g) == [f]]
            )
            twins |= {piece: self._sample(f, piece, whole) for piece in (f, *sorted(slopes, key=str))}
        return ufl.replace(form, twins)

    def _twin(self, f: Any, key: str) -> Any:
        if f not in self._twins:
            if isinstance(f, fem.Constant):
                twin = self.algebra.variable(f.ufl_shape)
            elif isinstance(f, fem.Function) and self._on_this_mesh(f):
                twin = fem.Function(fem.functionspace(self.algebra.mesh, f.ufl_element()))
            else:
                raise InputError(
                    f"{key}: it holds a function that is not on this mesh; make it on layer.mesh"
                )
            _values(twin)[...] = _values(f)
            self._twins[f], self._updates[f] = twin, []
        return self._twins[f]

    def _on_this_mesh(self, f: fem.Function) -> bool:
        """Or on its like, such as that of an earlier run's states."""
        theirs, ours = f.function_space.mesh.geometry, self.algebra.mesh.geometry
        alike = np.array_equal(theirs.x, ours.x) and np.array_equal(theirs.dofmaps[0], ours.dofmaps[0])
        return self.algebra.comm.allreduce(alike, MPI.LAND)

    def _sample(self, f: fem.Function, piece: Expr, whole: bool) -> Expr:
        """`piece` is f or a derivative of it. With `whole` it keeps its own space."""
        if (piece, whole) not in self._samples:
            source, parts = ufl.replace(piece, {f: self._twins[f]}), np.empty(piece.ufl_shape, object)
            for component in np.ndindex(piece.ufl_shape):
                out = self.algebra.field(self.space.element if whole else self.space.point_element)
                self._updates[f].append(self.algebra.sample(source[component], out))
                self._updates[f][-1]()
                parts[component] = out.function
            self._samples[piece, whole] = ufl.as_tensor(parts.tolist()) if piece.ufl_shape else parts[()]
        return self._samples[piece, whole]

    def has_changed(self) -> bool:
        return any(map(self._differs, self._twins))

    def _differs(self, f: Any) -> bool:
        return self.algebra.comm.allreduce(not np.array_equal(_values(f), _values(self._twins[f])), MPI.LOR)

    def refresh(self, key: Callable[[Expr], str]) -> bool:
        """Take over the user's values, and say whether any has changed. Collective."""
        changed = False
        for f, twin in self._twins.items():
            if self._differs(f):
                if not self.algebra.comm.allreduce(np.isfinite(_values(f)).all(), MPI.LAND):
                    raise InputError(f"{key(f)}: its {type(f).__name__} is not finite; give it finite values")
                _values(twin)[...], changed = _values(f), True
                for update in self._updates[f]:
                    update()
        return changed

    def gather(self, f: Any) -> np.ndarray:
        """Its values on rank 0, cell by cell in an order that does not depend on the ranks."""
        if isinstance(f, fem.Constant):
            return np.array(f.value, ndmin=1)
        cells, values = self._by_cell(f)
        owned = self.algebra.mesh.topology.index_map(2).size_local
        parts = self.algebra.comm.gather((cells[:owned], f.x.array[values[:owned]])) or [
            (cells[:0], values[:0])
        ]
        numbers, rows = (np.concatenate(part) for part in zip(*parts, strict=True))
        return rows[np.argsort(numbers)]

    def scatter(self, f: Any, stored: np.ndarray | None) -> None:
        """The inverse of `gather`, into the user's own object."""
        stored = self.algebra.comm.bcast(stored)
        if isinstance(f, fem.Constant):
            f.value[...] = stored.reshape(f.ufl_shape)
        else:
            cells, values = self._by_cell(f)
            f.x.array[values] = stored[cells]

    def _by_cell(self, f: fem.Function) -> tuple[np.ndarray, np.ndarray]:
        """Each local cell's original number, and the places of its values."""
        dofmap = f.function_space.dofmap
        places = dofmap.bs * dofmap.list[:, :, None] + np.arange(dofmap.bs)
        return self.algebra.mesh.topology.original_cell_index, places.reshape(len(places), -1)


def _values(f: Any) -> np.ndarray:
    if isinstance(f, fem.Constant):
        return f.value
    f.x.scatter_forward()
    return f.x.array
