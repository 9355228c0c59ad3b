"""Digests of a user's forms that are the same in every process, for a checkpoint to know its equations by."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes as node
from ufl.core.expr import Expr

from qgfem.algebra import terminals

from .coefficients import UserCoefficients

type Forms = Sequence[ufl.Form | Expr | None]


@dataclass
class Fingerprints:
    """Of the user's terms, indicator and statistics, by name.

    `coefficients` are the Constants and Functions in them, by names that do not depend on the user's.
    """

    terms: dict[str, str] = field(default_factory=dict)
    indicator: str | None = None
    statistics: dict[str, str] = field(default_factory=dict)
    coefficients: dict[str, Expr] = field(default_factory=dict)


class UserForms:
    """What the user's functions have returned, and in `origins` the form behind each derived field."""

    def __init__(self, coefficients: UserCoefficients) -> None:
        self._coefficients = coefficients
        self.origins: dict[Expr, tuple[str, ufl.Form]] = {}
        self.terms: dict[str, Forms] = {}
        self.indicator: Expr | None = None
        self.statistics: dict[str, Forms] = {}

    def fingerprints(self, legacy: bool = False) -> Fingerprints:
        """With `legacy` they are those of format 2, which did not tell free indices or elements apart."""
        found = Fingerprints()

        def record(forms: Forms) -> str:
            digest, held = self._digest(forms, legacy)
            twin = list(found.terms.values()).count(digest)
            found.coefficients |= {f"held {digest} {twin} {n}": f for n, f in enumerate(held)}
            return digest

        for name, forms in self.terms.items():
            found.terms[name] = record(forms)
        found.indicator = None if self.indicator is None else record([self.indicator])
        found.statistics = {name: record(forms) for name, forms in self.statistics.items()}
        return found

    def _digest(self, forms: Forms, legacy: bool) -> tuple[str, list[Expr]]:
        held = sorted(
            {f for t in self._reach(forms) for f in self._coefficients.found_in(t)},
            key=lambda f: (isinstance(f, fem.Function), f.count()),
        )

        def name(f: Expr) -> str:
            if f in self.origins:
                return self.origins[f][0] + _of_form(self.origins[f][1], name, legacy)
            if f not in held:
                return self._coefficients.names[f]
            text = f"held {held.index(f)} {f.ufl_shape} "
            if isinstance(f, fem.Function):
                element = f.ufl_element()
                text += str(f.x.index_map.size_global) + f" {element.family_name} {element.degree}" * (
                    not legacy
                )
            return text

        return _combine(*(_of_form(form, name, legacy) for form in forms)), held

    def _reach(self, forms: Forms) -> set[Expr]:
        """The terminals of the forms, and of all that is derived in them."""
        found = {t for form in forms if form is not None for t in terminals(form)}
        behind = [self.origins[t][1] for t in found if t in self.origins]
        return found | self._reach(behind) if behind else found


def _of_form(form: ufl.Form | Expr | None, name: Callable[[Expr], str], legacy: bool) -> str:
    """`name` tells each coefficient and constant. UFL's own signature would not tell q from ψ."""
    known: dict[tuple, str] = {}

    def digest(e: Expr, indices: Mapping[int, int]) -> str:
        """For these values of its free indices."""
        if legacy and isinstance(e, node.CellAvg | node.FacetAvg):  # which the layers' operators did not add
            return digest(e.ufl_operands[0], indices)
        free = [i.count() for i in e if isinstance(i, node.Index)] if isinstance(e, node.MultiIndex) else None
        counts = () if isinstance(e, node.Label) else e.ufl_free_indices if free is None else free
        if (key := (id(e), *map(indices.get, counts))) not in known:
            kind = "number" if isinstance(e, node.ScalarValue) else e._ufl_class_.__name__
            known[key] = _combine(kind, *parts(e, indices))
        return known[key]

    def parts(e: Expr, indices: Mapping[int, int]) -> list[str]:
        if isinstance(e, node.Coefficient | node.Constant):
            return [name(e)]
        if isinstance(e, node.ScalarValue):
            return [f"{float(e):.14g}"]
        if isinstance(e, node.MultiIndex):
            return [str(i if isinstance(i, node.FixedIndex) else indices.get(i.count(), "i")) for i in e]
        if isinstance(e, node.IndexSum | node.ComponentTensor) and not legacy:
            body, bound = e.ufl_operands
            shape, counts = (
                e.ufl_shape if isinstance(e, node.ComponentTensor) else (e.dimension(),),
                [i.count() for i in bound],
            )
            return [digest(body, {**indices, **dict(zip(counts, k, strict=True))}) for k in np.ndindex(shape)]
        operands = [digest(operand, indices) for operand in e.ufl_operands]
        # UFL sorts these by their age.
        return sorted(operands) if isinstance(e, node.Sum | node.Product | node.Inner) else operands

    if isinstance(form, ufl.Form):
        return _combine(*sorted(i.integral_type() + digest(i.integrand(), {}) for i in form.integrals()))
    return "" if form is None else digest(form, {})


def _combine(*parts: str) -> str:
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
