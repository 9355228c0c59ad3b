"""The Constants and Functions that a user's forms hold, and may change between steps."""

from functools import cache
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes as node
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.core.expr import Expr

from qgfem.algebra import Algebra, Operation, compile_expression, terminals
from qgfem.errors import InputError
from qgfem.forms.discretizations import Discretization
from qgfem.parallel.sorting import Sorting

from .guards import TermError, compiling

_NORMALS = np.array([[-1.0, 0], [1, 0], [0, -1], [0, 1]])  # of the faces of a rectangle's cell
_SIZES = (
    node.CellVolume | node.CellDiameter | node.Circumradius | node.MinCellEdgeLength | node.MaxCellEdgeLength
)


class UserCoefficients:
    """Each gets a twin, which stands in the forms and follows it before each step.

    DOLFINx reads a Function's twin as it is. The compiled loops read its values at their quadrature points,
    so it may be of any space.
    """

    def __init__(self, algebra: Algebra, space: Discretization) -> None:
        self.algebra, self.space = algebra, space
        self.names: dict[Expr, str] = {}  # of what is the model's own
        self._twins: dict[Expr, Any] = {}
        self._owners: dict[Expr, str] = {}
        self._samples: dict[tuple[Expr, str], Expr] = {}
        self._updates: dict[Expr, list[Operation]] = {}
        self._places: dict[
            Expr, np.ndarray
        ] = {}  # of a Function that is a part of another, in that one's array
        self._size = cache(self._make_size)

    def know(self, name: str, expression: Expr | float) -> None:
        """Say that what is in the expression belongs to the model. Checkpoints depend on these names."""
        for terminal in terminals(expression):
            if isinstance(terminal, ufl.Coefficient | ufl.Constant):
                self.names.setdefault(terminal, name)

    def number(self, value: float) -> fem.Constant:
        """One of the model's own, which never changes."""
        constant = fem.Constant(self.algebra.mesh, float(value))
        self.know("number", constant)
        return constant

    def found_in(self, form: ufl.Form | Expr) -> list[Expr]:
        found = {t for t in terminals(form) if isinstance(t, ufl.Coefficient | ufl.Constant)}
        own = [t for t in found if t not in self.names and t not in self.algebra.variables]
        return sorted(own, key=lambda t: (isinstance(t, ufl.Coefficient), t.count()))

    def adopt[T: (ufl.Form, Expr)](self, form: T, place: str = "cell") -> T:
        """The form with twins in it. An expression is for the `place` "cell" or "points"."""
        found, sizes = (
            self.found_in(form),
            [t for t in terminals(form) if isinstance(t, _SIZES | node.FacetArea)],
        )
        if not (found or sizes):
            return form
        if isinstance(form, ufl.Form):
            return ufl.Form(
                [i.reconstruct(self.adopt(i.integrand(), i.integral_type())) for i in form.integrals()]
            )
        expression, twins = expand_derivatives(form), {f: self._twin(f) for f in found}
        twins |= {size: self._size(size) for size in sorted(sizes, key=str)}
        if place == "interior_facet":  # a continuous Function needs no side, but its samples do
            expression = apply_restrictions(expression, {self.algebra.mesh.ufl_domain(): "+"})
        for f in (f for f in found if isinstance(f, ufl.Coefficient) and not self.algebra.plain):
            if f.ufl_element() == self.space.element and place != "points":
                twins[f] = self._sample(f, f, "nodes")
            elif place in ("cell", "points") or not self.space.degree:
                slopes: list[Expr] = [g for g in extract_type(expression, node.Grad) if terminals(g) == [f]]
                where = "faces" if place.endswith("facet") else "points"
                twins |= {piece: self._sample(f, piece, where) for piece in (f, *sorted(slopes, key=str))}
        return ufl.replace(expression, twins)

    def _make_size(self, size: Expr) -> Expr:
        """The loops know few of UFL's sizes, and DOLFINx no area or length on a quadrilateral."""
        mesh = self.algebra.mesh
        scale, cell = abs(ufl.JacobianDeterminant(mesh)), mesh.basix_cell()
        if isinstance(size, node.FacetArea):
            if mesh.ufl_cell().is_simplex:
                return size
            across = ufl.dot(ufl.FacetNormal(mesh), ufl.Jacobian(mesh))
            return scale / ufl.sqrt(ufl.dot(across, across))  # Nanson's formula
        formula = scale * basix.cell.volume(cell) if isinstance(size, node.CellVolume) else size
        with compiling():
            compiled = compile_expression(formula, basix.geometry(cell).mean(axis=0)[None], mesh.comm)
        field = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        dofs = field.function_space.dofmap.list.ravel()
        field.x.array[dofs] = compiled.eval(mesh, np.arange(len(dofs), dtype=np.int32)).ravel()
        self.know(str(size), field)
        return field

    def blame(self, key: str) -> None:
        """Say whose those are that have no owner yet."""
        self._owners = dict.fromkeys(self._twins, key) | self._owners

    def _twin(self, f: Any) -> Any:
        if f not in self._twins:
            if isinstance(f, fem.Constant):
                twin = self.algebra.variable(f.ufl_shape)
            elif isinstance(f, fem.Function) and self._on_this_mesh(f):
                if f.ufl_element().is_quadrature and not self._has_our_points(f):
                    raise TermError(
                        "its Function has quadrature points of its own; use layer.space.point_element"
                    )
                twin = fem.Function(fem.functionspace(self.algebra.mesh, f.ufl_element()))
                if f.function_space.component():
                    self._places[f] = np.zeros(len(twin.x.array), int)
                    self._places[f][self._places_by_cell(twin)[1]] = self._places_by_cell(f)[1]
                self.algebra.variables.functions.add(twin)
            else:
                raise TermError("it holds a function that is not on this mesh; make it on layer.mesh")
            if not self._is_finite(f):
                raise TermError(f"its {type(f).__name__} is not finite; give it finite values")
            self._values(twin)[...] = self._values(f)
            self._twins[f], self._updates[f] = twin, []
        return self._twins[f]

    def _has_our_points(self, f: fem.Function) -> bool:
        ours = self.algebra.layout(self.space.point_element).space.element.interpolation_points
        theirs = f.ufl_element().custom_quadrature()[0]
        return ours.shape == theirs.shape and np.allclose(ours, theirs)

    def _on_this_mesh(self, f: fem.Function) -> bool:
        """Or on its like, such as that of an earlier run's states."""
        theirs, ours = f.function_space.mesh.geometry, self.algebra.mesh.geometry
        alike = np.array_equal(theirs.x, ours.x) and np.array_equal(theirs.dofmaps[0], ours.dofmaps[0])
        return self.algebra.comm.allreduce(alike, MPI.LAND)

    def _sample(self, f: fem.Function, piece: Expr, where: str) -> Expr:
        """`piece` is f or its gradient, at the "nodes", the quadrature "points", or amid the "faces"."""
        if (piece, where) not in self._samples:
            source = ufl.replace(piece, {f: self._twins[f]})
            layout = self.algebra.layout(self.space.element if where == "nodes" else self.space.point_element)
            if where == "faces":
                n = ufl.FacetNormal(self.algebra.mesh)
                self._samples[piece, where] = sum(
                    ufl.max_value(ufl.dot(n, ufl.as_vector(normal.tolist())), 0) * sample
                    for normal, sample in zip(
                        _NORMALS, self._fields(f, source, layout, (1 + _NORMALS) / 2), strict=True
                    )
                )
            else:
                points = layout.space.element.interpolation_points
                (self._samples[piece, where],) = self._fields(f, source, layout, points)
        return self._samples[piece, where]

    def _fields(self, f: fem.Function, source: Expr, layout: Any, points: np.ndarray) -> list[Expr]:
        """The values at some points of each cell, in as many tensors of fields as it takes to hold them."""
        mesh, dofs = self.algebra.mesh, layout.space.dofmap.list
        compiled, cells = compile_expression(source, points, mesh.comm), np.arange(len(dofs), dtype=np.int32)
        fields = np.empty((len(points) // dofs.shape[1], *source.ufl_shape), object)
        vectors = {
            index: self.algebra.field(layout.space.ufl_element()) for index in np.ndindex(fields.shape)
        }

        def update() -> None:
            values = compiled.eval(mesh, cells).reshape(len(cells), len(fields), -1, *source.ufl_shape)
            for (k, *component), vector in vectors.items():
                local = np.zeros(len(layout.index))
                local[dofs] = values[:, k, :, *component]
                layout.take(local, vector.array)

        update()
        self._updates[f].append(update)
        for index, vector in vectors.items():
            fields[index] = vector.function
        return [ufl.as_tensor(x.tolist()) if source.ufl_shape else x for x in fields]

    def has_changed(self) -> bool:
        return any(map(self._differs, self._twins))

    def _differs(self, f: Any) -> bool:
        return self.algebra.comm.allreduce(
            not np.array_equal(self._values(f), self._values(self._twins[f])), MPI.LOR
        )

    def _is_finite(self, f: Any) -> bool:
        return self.algebra.comm.allreduce(np.isfinite(self._values(f)).all(), MPI.LAND)

    def refresh(self) -> bool:
        """Take over the user's values, and say whether any has changed. Collective."""
        changed = False
        for f, twin in self._twins.items():
            if self._differs(f):
                if not self._is_finite(f):
                    key = self._owners.get(f, "a term")
                    raise InputError(f"{key}: its {type(f).__name__} is not finite; give it finite values")
                self._values(twin)[...], changed = self._values(f), True
                for update in self._updates[f]:
                    update()
        return changed

    def by_cell(self, f: Any) -> np.ndarray:
        """Its values in this rank's run of the cells, whose order is the same on any ranks. Collective."""
        if isinstance(f, fem.Constant):
            return np.array(f.value, ndmin=1)
        (cells, values), ours = self._places_by_cell(f), self.algebra.mesh.topology.index_map(2)
        sorting = Sorting(self.algebra.comm, np.asarray(cells[: ours.size_local]), ours.size_global)
        return sorting.sort(f.x.array[values[: ours.size_local]])

    def restore(self, f: Any, stored: np.ndarray) -> None:
        """From the values of all cells, into the user's own object."""
        if isinstance(f, fem.Constant):
            f.value[...] = stored.reshape(f.ufl_shape)
        else:
            cells, values = self._places_by_cell(f)
            f.x.array[values] = stored[cells]

    def _places_by_cell(self, f: fem.Function) -> tuple[np.ndarray, np.ndarray]:
        """Each local cell's original number, and the places of its values."""
        dofmap = f.function_space.dofmap
        places = dofmap.bs * dofmap.list[:, :, None] + np.arange(dofmap.bs)
        return self.algebra.mesh.topology.original_cell_index, places.reshape(len(places), -1)

    def _values(self, f: Any) -> np.ndarray:
        if isinstance(f, fem.Constant):
            return f.value
        f.x.scatter_forward()
        return f.x.array[self._places.get(f, ...)]
