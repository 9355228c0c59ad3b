"""What a form must be made into before DOLFINx gives it the meaning that its mathematics has."""

import dolfinx
import numpy as np
import ufl
from ufl import classes as node
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag

_ACROSS = 1e-9  # of a unit normal: a smaller eastward part is rounding
_HUGE = 1e308


def in_real_numbers(expression: Expr) -> Expr:
    """FFCx gives a conditional of whole numbers a C integer, and 1 over that is 0.

    It also writes infinity as a name that C lacks, and a whole number of any size as an integer. And it fails
    on a conditional whose branches hold a test function in different ways, unless each has one of its own.
    """

    def convert(e: Expr, *operands: Expr) -> Expr:
        if isinstance(e, node.RealValue) and abs(e.value()) >= 2**31:
            return node.FloatValue(float(min(max(e.value(), -_HUGE), _HUGE)))
        if isinstance(e, node.Conditional):
            condition, *branches = operands
            if all(extract_type(x, node.Argument) for x in branches):
                true, false = branches
                return ufl.conditional(condition, true, 0 * true) + ufl.conditional(
                    condition, 0 * false, false
                )
            operands = (
                condition,
                *(node.FloatValue(float(x)) if isinstance(x, node.IntValue) else x for x in branches),
            )
        return e._ufl_expr_reconstruct_(*operands) if operands else e

    return map_expr_dag(convert, expand_derivatives(expression))


def normal_form(form: ufl.Form) -> ufl.Form:
    """In real numbers, and with each facet's "+" side in the west, or else in the south.

    DOLFINx would choose that side by its numbering of the cells, which changes with the ranks.
    """
    integrals, facets = [], None
    for integral in form.integrals():
        integral = integral.reconstruct(integrand=in_real_numbers(integral.integrand()))
        if integral.integral_type() == "interior_facet":
            facets = facets or [(1, _oriented_facets(integral.ufl_domain().ufl_cargo()))]
            integral = integral.reconstruct(subdomain_id=1, subdomain_data=facets)
        integrals.append(integral)
    return ufl.Form(integrals)


def _oriented_facets(mesh: dolfinx.cpp.mesh.Mesh_float64) -> np.ndarray:
    """For each of this rank's inner facets: the "+" cell, the facet's number in it, and the same for "−"."""
    topology = mesh.topology
    topology.create_connectivity(1, 2)
    topology.create_connectivity(2, 1)
    inner = np.flatnonzero(
        np.diff(topology.connectivity(1, 2).offsets)[: topology.index_map(1).size_local] == 2
    )
    kind = dolfinx.fem.IntegralType.interior_facet
    pairs = dolfinx.cpp.fem.compute_integration_domains(kind, topology, inner.astype(np.int32))
    pairs = np.array(pairs).reshape(-1, 2, 2)
    corners = dolfinx.mesh.Geometry(mesh.geometry)
    corners = corners.x[corners.dofmaps[0][pairs[:, 0, 0]], :2]
    sides = np.array(dolfinx.cpp.mesh.get_entity_vertices(topology.cell_type, 1).array).reshape(-1, 2)
    a, b = np.take_along_axis(corners, sides[pairs[:, 0, 1], :, None], axis=1).swapaxes(0, 1)
    normal = (b - a)[:, ::-1] * [1, -1] / np.linalg.norm(b - a, axis=1, keepdims=True)
    normal *= np.sign(np.einsum("fi,fi->f", normal, a - corners.mean(axis=1)))[:, None]
    swap = np.where(abs(normal[:, 0]) > _ACROSS, normal[:, 0], normal[:, 1]) < 0
    pairs[swap] = pairs[swap, ::-1]
    return pairs.ravel()
