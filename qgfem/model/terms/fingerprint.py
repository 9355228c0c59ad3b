"""A digest of a form that is the same in every process, for a checkpoint to know its equations by."""

import hashlib
from collections.abc import Callable

import ufl
from ufl import classes as node
from ufl.core.expr import Expr


def fingerprint(form: ufl.Form | Expr | None, name: Callable[[Expr], str]) -> str:
    """`name` tells each coefficient and constant. UFL's own signature would not tell q from ψ."""
    known: dict[int, str] = {}

    def digest(e: Expr) -> str:
        if id(e) not in known:
            parts = [digest(operand) for operand in e.ufl_operands]
            if isinstance(e, node.Sum | node.Product | node.Inner):  # which UFL sorts by their age
                parts.sort()
            elif isinstance(e, node.Coefficient | node.Constant):
                parts = [name(e)]
            elif isinstance(e, node.ScalarValue):
                parts = [f"{float(e):.14g}"]
            elif isinstance(e, node.MultiIndex):
                parts = [str(i) if isinstance(i, node.FixedIndex) else "i" for i in e]
            kind = "number" if isinstance(e, node.ScalarValue) else e._ufl_class_.__name__
            known[id(e)] = combine(kind, *parts)
        return known[id(e)]

    if isinstance(form, ufl.Form):
        return combine(*sorted(i.integral_type() + digest(i.integrand()) for i in form.integrals()))
    return "" if form is None else digest(form)


def combine(*parts: str) -> str:
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
