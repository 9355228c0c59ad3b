"""The reader that evaluates the graph: it orders the definitions, and fuses those that can share a loop."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import groupby

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from .backend import Backend
from .codegen import Unsupported, Variables
from .graph import (
    Graph,
    Integral,
    LinearMap,
    Load,
    Maximum,
    Pointwise,
    Reader,
    Rows,
    Solution,
    Sum,
    Symbol,
    terminals,
)
from .jit.native import Operation, chain, reduction
from .operators.applier import Inlined, NodalReduction
from .storage.columns import Columns


class Evaluation:
    """A field that follows from the nearest cells with no solve may be inlined: a loop over cell values
    then works it out where it reads it, and it is never stored.
    """

    def __init__(self, graph: Graph, backend: Backend, variables: Variables, comm: MPI.Comm) -> None:
        self.graph, self.backend, self.variables, self.comm = graph, backend, variables, comm
        self._operation, self._is_local = cache(self._build), cache(backend.is_local)

    def reading(
        self,
        readers: Iterable[Reader],
        build: Callable[[Inlined], Operation | None],
        inline: bool = True,
        update: Collection[Symbol] = (),
    ) -> Operation:
        """What `build` makes, after all that the readers need. Of what is kept, only `update` is computed."""
        readers = list(readers)
        if self.backend.inlines:
            try:
                stored, inlined = self._needs(readers, inline)
                return chain(*self._plan(stored, update, True), build(inlined))
            except Unsupported:
                pass
        return chain(*self._plan(self._needs(readers, False)[0], update, False), build({}))

    def _plan(self, stored: set[Symbol], update: Collection[Symbol], may_inline: bool) -> Iterator[Operation]:
        depths: dict[Symbol, int] = {}

        def depth(symbol: Symbol) -> int:
            if symbol in self.graph.kept and symbol not in update:
                return 0
            if symbol not in depths:
                depths[symbol] = 1 + max(map(depth, self._own_needs([symbol], may_inline)[0]), default=0)
            return depths[symbol]

        def batch(symbol: Symbol) -> tuple:
            """Those that are alike, and do not read each other, can share a pass over the mesh."""
            definition = self.graph.definitions[symbol]
            kind = depths[symbol], type(definition).__name__, str(getattr(symbol, "ufl_element", str)())
            if isinstance(definition, Solution):
                return *kind, self._is_local(definition.equation), definition.equation.name
            return (
                (*kind, str(definition.layout.space.ufl_element())) if isinstance(definition, Sum) else kind
            )

        for symbol in (*stored, *update):
            depth(symbol)
        for _, group in groupby(sorted(depths, key=lambda symbol: (batch(symbol), symbol.count())), batch):
            yield self._operation(tuple(group), may_inline)

    def _own_needs(self, symbols: Sequence[Symbol], may_inline: bool) -> tuple[set[Symbol], Inlined]:
        definitions = [self.graph.definitions[symbol] for symbol in symbols]
        inline = may_inline and all(
            self._is_local(d.equation) and not d.equation.continuous
            if isinstance(d, Solution)
            else isinstance(d, Integral | Pointwise | Rows)
            for d in definitions
        )
        return self._needs([reader for d in definitions for reader in d.inputs], inline)

    def _needs(self, readers: Iterable[Reader], inline: bool) -> tuple[set[Symbol], Inlined]:
        """What must be stored before the readers run, and what they are to work out themselves."""
        stored, inlined, pending = set(), {}, list(readers)
        while pending:
            reader = pending.pop()
            across = terminals(reader, "interior_facet") if isinstance(reader, ufl.Form) else []
            for symbol in set(terminals(reader)) & self.graph.definitions.keys():
                sides = self._local_sides(symbol) if inline and symbol not in self.graph.kept else None
                # A cell value that is read from five cells is cheaper stored than worked out five times.
                if sides is None or (
                    symbol in across and not self.variables.fields[symbol].layout.continuous
                ):
                    stored.add(symbol)
                elif symbol not in inlined:
                    inlined[symbol] = sides
                    pending += self.graph.definitions[symbol].inputs
        return stored, {symbol: sides for symbol, sides in inlined.items() if symbol not in stored}

    def _local_sides(self, symbol: Symbol) -> tuple[ufl.Form | None, ufl.Form] | None:
        """The bilinear form, if any, and the linear one, of a field that a loop can work out in place."""
        definition = self.graph.definitions[symbol]
        if isinstance(definition, Solution) and self._is_local(definition.equation):
            return definition.equation.sides
        if isinstance(definition, Rows) and not self.variables.fields[symbol].layout.continuous:
            return None, definition.form
        return None

    def _build(self, symbols: tuple[Symbol, ...], may_inline: bool) -> Operation:
        """For definitions of one kind that do not read each other."""
        definitions: list = [self.graph.definitions[symbol] for symbol in symbols]
        backend, inlined = self.backend, self._own_needs(symbols, may_inline)[1]
        pairs, outs = list(zip(symbols, definitions, strict=True)), [*map(self.variables.array, symbols)]
        match definitions[0]:
            case Solution():
                equations = [definition.equation for definition in definitions]
                if inlined or len(symbols) == 1 or backend.share_a_pass(equations):
                    return backend.solve(equations, inlined)
                # One by one, so that an iteration has one guess, whichever plan it is part of.
                return chain(*(self._operation((symbol,), may_inline) for symbol in symbols))
            case Pointwise():
                return backend.assign({self.variables.fields[x]: d.expression for x, d in pairs}, inlined)
            case Rows():
                return backend.apply({self.variables.fields[x]: d.form for x, d in pairs}, inlined)
            case Sum():
                sums = [NodalReduction(d.expression, out) for d, out in zip(definitions, outs, strict=True)]
                shares = backend.reduce(definitions[0].layout, sums)
                return chain(shares, *(reduction(self.comm, out) for out in outs))
            case Integral():
                shares = backend.integrate([definition.form for definition in definitions], outs, inlined)
                return chain(shares, *(reduction(self.comm, out) for out in outs))
            case Load():  # its solution has left this rank's share
                return chain(*(reduction(self.comm, out) for out in outs))
            case Maximum():
                return chain(*map(self._maximum, outs, definitions))
        return chain(*map(self._linear_map, symbols, definitions))

    def _maximum(self, out: np.ndarray, definition: Maximum) -> Operation:
        f, fault, found = definition.field, definition.fault, np.zeros(2)
        parts = [NodalReduction(abs(f), found, largest=True)]
        if fault:
            parts.append(NodalReduction(ufl.conditional(ufl.ge(f, 0), 0, 1), found[1:], largest=True))

        def deliver() -> None:
            out[0], faults = found.tolist()
            if fault and (faults or out[0] == math.inf):
                raise fault()

        shares = self.backend.reduce(self.variables.fields[f].layout, parts)
        return chain(shares, reduction(self.comm, found, MPI.MAX), deliver)

    def _linear_map(self, symbol: Symbol, definition: LinearMap) -> Operation:
        out = self.variables.array(symbol)
        terms = [(x, self.variables.array(x), matrix) for x, matrix in definition.matrices.items()]
        if isinstance(symbol, fem.Function):
            (_, base, _), (_, factors, matrix) = terms
            return self.rows(csr_array(matrix).T).add(out, base, factors)
        if isinstance(terms[0][0], fem.Function):
            ((_, values, matrix),) = terms
            return chain(self.rows(matrix).dot(out, values), reduction(self.comm, out))
        # In SI units the entries differ by more than rounding, so none is dropped.
        columns = [self.backend.columns(len(out), csr_array(a).T.toarray(), rounding=0) for *_, a in terms]
        bases = [np.zeros(len(out)), *[out] * (len(terms) - 1)]
        return chain(*(a.add(out, y, x) for a, y, (_, x, _) in zip(columns, bases, terms, strict=True)))

    def rows(self, matrix: csr_array | np.ndarray | None) -> Columns:
        """Those of a matrix that has few, each as long as a field."""
        rows = csr_array(matrix)
        return self.backend.columns(rows.shape[1], (rows[[k]].toarray()[0] for k in range(rows.shape[0])))

    def attach_load(self, load: fem.Constant, definition: Load) -> None:
        """Have its solution leave this rank's share of the load, as it passes over the right side."""
        solution = self.graph.definitions[definition.solution]
        assert isinstance(solution, Solution)
        dot = partial(self.rows(definition.matrix).dot, self.variables.array(load))
        solution.equation.read_right_side = lambda right: dot(right.array)
