"""The derivative of one definition with respect to one symbol, for every reader that differentiates."""

import ufl
from basix.ufl import element
from dolfinx import fem
from ufl import classes as node
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag

from .algebra import Algebra
from .graph import Integral, Pointwise, Reader, Solution, Symbol
from .solvers.equation import with_trial

_TIE = 1e-12  # values this close to a maximum share its derivative


def statement(symbol: Symbol, definition: Solution | Pointwise | Integral) -> Reader:
    """A definition in UFL: the residual that vanishes at a solution, or else what the symbol equals."""
    reader = definition.inputs[0]
    reader = with_trial(reader, symbol) if isinstance(definition, Solution) else reader
    return map_integrands(lambda e: map_expr_dag(_with_safe_root, e), expand_derivatives(reader))


def slope_of_maximum(algebra: Algebra, largest: Symbol, f: fem.Function) -> Expr:
    """With respect to f at each node. Ties share it equally, so it does not depend on their order."""
    is_largest = ufl.conditional(ufl.ge(abs(f), (1 - _TIE) * largest), 1, 0)
    return is_largest * ufl.sign(f) / algebra.sum(is_largest, f.ufl_element())


def derivative(reader: Reader, symbol: Symbol, direction: Expr) -> Reader | None:
    """Of a `statement`, as the symbol moves in the direction; or None if that is zero.

    The other symbols are held fixed, so the chain rule is left to the caller.
    """
    if isinstance(symbol, fem.Constant):  # UFL differentiates only with respect to a function
        mesh = symbol.ufl_domain()
        cell_values = element("DG", mesh.ufl_cell().cellname, 0, shape=symbol.ufl_shape or None)
        stand_in = ufl.Coefficient(ufl.FunctionSpace(mesh, cell_values))
        result = ufl.derivative(ufl.replace(reader, {symbol: stand_in}), stand_in, direction)
        result = ufl.replace(expand_derivatives(result), {stand_in: symbol})
    else:
        result = expand_derivatives(ufl.derivative(reader, symbol, direction))
    is_zero = result.empty() if isinstance(result, ufl.Form) else isinstance(result, node.Zero)
    return None if is_zero else result


def _with_safe_root(e: Expr, *operands: Expr) -> Expr:
    """The same value, but a root of 0 has the derivative 0, as |x| has, and not 0/0."""
    exponent = operands[1] if isinstance(e, node.Power) else None
    if isinstance(e, node.Sqrt) or (isinstance(exponent, node.FloatValue) and 0 < float(exponent) < 1):
        positive = ufl.gt(operands[0], 0)
        root = e._ufl_expr_reconstruct_(ufl.conditional(positive, operands[0], 1), *operands[1:])
        return ufl.conditional(positive, root, 0)
    return e._ufl_expr_reconstruct_(*operands) if operands else e
