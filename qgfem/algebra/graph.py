"""The graph of definitions: how each quantity follows from the variables, and from earlier quantities.

A field stands in forms as a DOLFINx Function, and a number or a small array as a Constant. Either is a
`Symbol`. The graph only records; its readers evaluate it or differentiate it, and know no physics.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from .solvers.equation import Equation
from .storage.layout import DofLayout, Vector

type Symbol = fem.Function | fem.Constant
type Reader = ufl.Form | Expr

# f v dP has f's value in each node's row, so it joins a pointwise expression to a linear form.
dP = ufl.Measure("dP")


@dataclass(eq=False)
class Solution:
    """The field that makes a residual form vanish."""

    equation: Equation

    @property
    def inputs(self) -> list[Reader]:
        wall = self.equation.wall
        return [self.equation.residual, *([wall.function] if isinstance(wall, Vector) else [])]


@dataclass(eq=False)
class Pointwise:
    """The field that has an expression's value at each node."""

    expression: Expr

    @property
    def inputs(self) -> list[Reader]:
        return [self.expression]


@dataclass(eq=False)
class Rows:
    """The field whose values are the rows of a linear form."""

    form: ufl.Form

    @property
    def inputs(self) -> list[Reader]:
        return [self.form]


@dataclass(eq=False)
class Sum:
    """The number that an expression adds up to, over the nodes of a layout on all ranks."""

    expression: Expr
    layout: DofLayout

    @property
    def inputs(self) -> list[Reader]:
        return [self.expression]


@dataclass(eq=False)
class Integral:
    """The number that a functional gives, over all ranks."""

    form: ufl.Form

    @property
    def inputs(self) -> list[Reader]:
        return [self.form]


@dataclass(eq=False)
class Maximum:
    """The largest |field| at its nodes. With `fault`, a value that is negative or not finite raises that."""

    field: fem.Function
    fault: Callable[[], Exception] | None = None

    @property
    def inputs(self) -> list[Reader]:
        return [self.field]


@dataclass(eq=False)
class LinearMap:
    """The sum of some symbols, each times a fixed matrix, or as it is for None.

    A matrix joins numbers to numbers, or a few numbers to this rank's values of a field.
    """

    matrices: Mapping[Symbol, csr_array | np.ndarray | None]

    @property
    def inputs(self) -> list[Reader]:
        return list(self.matrices)


@dataclass(eq=False)
class Load:
    """A few numbers: a fixed matrix times the right side of a `Solution`, with its rows on the wall."""

    solution: fem.Function
    matrix: csr_array

    @property
    def inputs(self) -> list[Reader]:
        return [self.solution]


type Definition = Solution | Pointwise | Rows | Sum | Integral | Maximum | LinearMap | Load


class Graph:
    """A definition reads only what was there before it, so `definitions` is in an order of evaluation.

    A symbol that is `kept` holds its value from one update to the next. Any other is worked out anew by
    whatever reads it.
    """

    def __init__(self) -> None:
        self.definitions: dict[Symbol, Definition] = {}
        self.kept: set[Symbol] = set()

    def ancestors(self, readers: Iterable[Reader]) -> set[Expr]:
        """The terminals of the readers, and all that those follow from."""
        found: set[Expr] = set()
        pending = list(readers)
        while pending:
            new = set(terminals(pending.pop())) - found
            found |= new
            pending += [
                x for symbol in new & self.definitions.keys() for x in self.definitions[symbol].inputs
            ]
        return found

    def between(self, inputs: Iterable[Symbol], outputs: Iterable[Symbol]) -> dict[Symbol, list[Symbol]]:
        """The definitions through which the inputs move the outputs, in order, each with what moves it."""
        needed, moving, found = self.ancestors(outputs), dict.fromkeys(inputs), {}
        for symbol, definition in self.definitions.items():
            if symbol in needed:
                read = {t for reader in definition.inputs for t in terminals(reader)}
                if own := [x for x in moving if x in read]:
                    found[symbol], moving[symbol] = own, None
        return found


def terminals(reader: Reader, kind: str | None = None) -> list[Expr]:
    """Of an expression, or of a form's integrals, perhaps of one kind only."""
    if not isinstance(reader, ufl.Form):
        return list(traverse_unique_terminals(ufl.as_ufl(reader)))
    return [
        t for i in reader.integrals() if kind in (None, i.integral_type()) for t in terminals(i.integrand())
    ]
