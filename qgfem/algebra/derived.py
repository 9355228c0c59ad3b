"""Fields and numbers that follow from others, and are brought up to date by whatever reads them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from .jit import native
from .jit.native import Operation
from .operators.applier import Inlined
from .solvers.equation import Equation


class Definition(NamedTuple):
    form: ufl.Form  # a number's functional, or a field's residual
    equation: Equation | None  # of a field
    local: bool  # it follows from the nearest cells with no solve, so a reader can work it out in place


def terminals(reader: ufl.Form | Expr, kind: str | None = None) -> list[Expr]:
    """Of an expression, or of a form's integrals, perhaps of one kind only."""
    if not isinstance(reader, ufl.Form):
        return list(traverse_unique_terminals(ufl.as_ufl(reader)))
    return [
        t for i in reader.integrals() if kind in (None, i.integral_type()) for t in terminals(i.integrand())
    ]


class Derived:
    """`compute` makes the operation for some definitions of one kind that do not depend on each other."""

    def __init__(self, compute: Callable[[Sequence[Expr], Inlined], Operation]) -> None:
        self.definitions: dict[Expr, Definition] = {}
        self._compute = compute
        self._operations: dict[tuple, Operation] = {}

    def plan(
        self, readers: Iterable[ufl.Form | Expr], inline: bool, may_inline: bool
    ) -> tuple[Operation, Inlined]:
        """What updates all that the readers need, and the fields that they are to work out themselves.

        `inline` is for the readers, and `may_inline` for the updates.
        """
        stored, inlined = self._needs(readers, inline)
        depths: dict[Expr, int] = {}

        def depth(name: Expr) -> int:
            if name not in depths:
                depths[name] = 1 + max(map(depth, self._own_needs([name], may_inline)[0]), default=0)
            return depths[name]

        def batch(name: Expr) -> tuple[int, bool, str]:
            _, equation, local = self.definitions[name]
            return depths[name], local, str(name.ufl_element()) if equation else ""

        for name in stored:
            depth(name)
        operations = []
        for _, group in groupby(sorted(depths, key=lambda name: (batch(name), name.count())), batch):
            names = tuple(group)
            if (names, may_inline) not in self._operations:
                self._operations[names, may_inline] = self._compute(
                    names, self._own_needs(names, may_inline)[1]
                )
            operations.append(self._operations[names, may_inline])
        return native.chain(*operations), inlined

    def _own_needs(self, names: Sequence[Expr], may_inline: bool) -> tuple[set[Expr], Inlined]:
        definitions = [self.definitions[name] for name in names]
        inline = may_inline and all(
            d.equation is None or (d.local and not d.equation.continuous) for d in definitions
        )
        return self._needs([definition.form for definition in definitions], inline)

    def _needs(self, readers: Iterable[ufl.Form | Expr], inline: bool) -> tuple[set[Expr], Inlined]:
        stored, inlined, pending = set(), {}, list(readers)
        while pending:
            reader = pending.pop()
            across = terminals(reader, "interior_facet") if isinstance(reader, ufl.Form) else []
            for name in set(terminals(reader)) & self.definitions.keys():
                form, equation, local = self.definitions[name]
                # A cell value that is read from five cells is cheaper stored than worked out five times.
                if not (inline and local and equation and (equation.continuous or name not in across)):
                    stored.add(name)
                elif name not in inlined:
                    inlined[name] = equation.sides
                    pending.append(form)
        return stored, {name: sides for name, sides in inlined.items() if name not in stored}
