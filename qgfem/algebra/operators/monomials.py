"""A form as a sum of terms: each a number times a product of fields that change from step to step.

With the numbers taken out, the same few integrals recur in every equation, and each is
compiled and probed once.
"""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import ufl
from ufl import classes as node
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..codegen import Variables

_LINEAR_IN_EACH_OPERAND = (
    *(node.Product, node.Dot, node.Inner, node.Outer, node.Conj, node.Restricted),
    *(node.Indexed, node.ComponentTensor, node.IndexSum, node.Transposed, node.Perp),
    *(node.Grad, node.Div, node.Curl, node.NablaGrad, node.NablaDiv),
)
_ONE = ufl.as_ufl(1)
_MOST_TERMS = 64  # of a product that is multiplied out, since each factor can double them


class Monomial(NamedTuple):
    weight: float
    factors: tuple[Expr, ...]  # the trial function and the variable coefficients and constants in it
    expression: Expr
    linear: bool = True  # in each of its factors

    @property
    def fits_a_table(self) -> bool:
        fields = {factor for factor in self.factors if not isinstance(factor, node.Constant)}
        return self.linear and len(fields) == len(self.factors) <= 2

    @property
    def is_constant(self) -> bool:
        """Of a term of a bilinear form."""
        return self.fits_a_table and len(self.factors) == 1


def is_trial(terminal: Expr) -> bool:
    return isinstance(terminal, node.Argument) and terminal.number() == 1


def split(form: ufl.Form, variables: Variables) -> list[tuple[Monomial, ufl.Form]]:
    """The terms of the form, each with its own integral, which leaves out the weight."""
    return [
        (
            term._replace(linear=term.linear and integral.integral_type() != "vertex"),  # no table has dP
            ufl.Form([integral.reconstruct(integrand=term.expression)]),
        )
        for integral in form.integrals()
        for term in expand(integral.integrand(), variables)
    ]


def is_affine(form: ufl.Form, f: Expr) -> bool:
    """Whether the form is linear in f, but for terms without it, whatever values its constants have."""

    @functools.cache
    def degree(e: Expr) -> float:
        degrees = [degree(operand) for operand in e.ufl_operands]
        if not any(degrees):
            return 1 if e is f else 0
        if isinstance(e, _LINEAR_IN_EACH_OPERAND):
            return sum(degrees)
        linear = isinstance(e, node.Sum | node.ListTensor | node.Conditional | node.Variable) or (
            isinstance(e, node.Division) and not degrees[1]
        )
        return max(degrees) if linear else math.inf

    return all(degree(apply_algebra_lowering(i.integrand())) <= 1 for i in form.integrals())


def expand(expression: Expr, variables: Variables) -> list[Monomial]:
    @functools.cache
    def once(e: Expr) -> list[Monomial]:
        terms = _expand(e, variables, once)
        return [term for term in terms if term.weight != 0 and not isinstance(term.expression, node.Zero)]

    return once(expression)


def _expand(
    expression: Expr, variables: Variables, expanded: Callable[[Expr], list[Monomial]]
) -> list[Monomial]:
    if isinstance(expression, node.MultiIndex | node.Label):
        return [Monomial(1.0, (), expression)]
    if isinstance(expression, node.ScalarValue):
        return [Monomial(float(expression), (), _ONE)]
    factors = _factors(expression, variables)
    if not factors and _is_number(expression):
        # One with no value, such as 1/0, may stand in a branch that is never taken.
        with contextlib.suppress(ArithmeticError, ValueError), warnings.catch_warnings(action="ignore"):
            return [Monomial(float(expression((0, 0))), (), _ONE)]
    operands = expression.ufl_operands
    if not operands:
        return [Monomial(1.0, factors, expression, linear=expression not in variables.functions)]
    if isinstance(expression, _LINEAR_IN_EACH_OPERAND):
        sums = [expanded(operand) for operand in operands]
        if math.prod(map(len, sums)) <= _MOST_TERMS:
            return [_product(expression, parts) for parts in itertools.product(*sums)]
    if isinstance(expression, node.Division):
        below = expanded(operands[1])
        if len(below) == 1 and not below[0].factors:
            divisor = below[0]._replace(weight=1 / below[0].weight)
            return [_product(expression, (above, divisor)) for above in expanded(operands[0])]
    if factors and isinstance(expression, node.Conditional) and not _factors(operands[0], variables):
        condition, true, false = operands
        nothing = 0 * true
        return [
            term._replace(expression=ufl.conditional(condition, *[term.expression, nothing][::order]))
            for branch, order in ((true, 1), (false, -1))
            for term in expanded(branch)
        ]
    if factors and isinstance(expression, node.Sum):
        return _merge([term for operand in operands for term in expanded(operand)])
    if factors and isinstance(expression, node.ListTensor):
        zero = [node.Zero(operand.ufl_shape) for operand in operands]
        return _merge(
            [
                term._replace(expression=ufl.as_tensor([*zero[:k], term.expression, *zero[k + 1 :]]))
                for k, operand in enumerate(operands)
                for term in expanded(operand)
            ]
        )
    return [Monomial(1.0, factors, expression, linear=not factors)]


def _factors(expression: Expr, variables: Variables) -> tuple[Expr, ...]:
    return tuple(t for t in traverse_unique_terminals(expression) if is_trial(t) or t in variables)


def _is_number(expression: Expr) -> bool:
    numbers = node.Constant | node.ConstantValue | node.MultiIndex
    scalar = (
        not isinstance(expression, node.Condition)
        and expression.ufl_shape == ()
        and not expression.ufl_free_indices
    )
    return scalar and all(isinstance(t, numbers) for t in traverse_unique_terminals(expression))


def _product(operator: Expr, parts: tuple[Monomial, ...]) -> Monomial:
    if isinstance(operator, node.Derivative) and parts[0].expression is _ONE:
        return Monomial(0.0, (), _ONE)
    return Monomial(
        math.prod(part.weight for part in parts),
        tuple(factor for part in parts for factor in part.factors),
        operator._ufl_expr_reconstruct_(*(part.expression for part in parts)),
        all(part.linear for part in parts),
    )


def _merge(terms: list[Monomial]) -> list[Monomial]:
    """Join like terms, so that a jump or a vector stays whole, but put no weight back inside."""
    merged: list[Monomial] = []
    for term in terms:
        for k, other in enumerate(merged):
            if not (term.linear and other.linear and term.factors == other.factors):
                continue
            if ufl.exprequals.expr_equals(term.expression, other.expression):
                merged[k] = other._replace(weight=other.weight + term.weight)
                break
            if abs(term.weight) == abs(other.weight):
                signed = term.expression if term.weight == other.weight else -term.expression
                merged[k] = other._replace(expression=other.expression + signed)
                break
        else:
            merged.append(term)
    return merged
