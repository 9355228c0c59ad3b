"""The boxes of a rectangle in which a polynomial is one stencil, and the C loops that apply them.

Nothing is assumed: a row joins a box only if its entries are those of the box's middle row.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..jit.kernels import compile_c
from ..jit.native import Call
from ..storage.layout import DofLayout, Sublattice, Vector
from .polynomial import Polynomial, columns_of

_SAME = 1e-12  # the relative difference that rounded mesh coordinates make
_FEWEST_ROWS = 24
_FEWEST_ROWS_OF_SEVERAL = 1000  # each sublattice has a stencil of its own to compile
_MOST_TERMS = 300  # longer stencils take longer to compile than they save
_MOST_TERMS_AT_EDGES = 100

type Entry = tuple[Vector, int]  # an operand, and a place in its array


class Box(NamedTuple):
    rows: np.ndarray  # by line and column
    terms: list[tuple[float, tuple[Entry, ...]]]  # of its first row


def find_boxes(polynomial: Polynomial, layout: DofLayout) -> list[Box]:
    """The constant part of the polynomial may differ from row to row, and is no part of a box."""
    fewest = _FEWEST_ROWS if len(layout.sublattices) == 1 else _FEWEST_ROWS_OF_SEVERAL
    return [
        box
        for sublattice in layout.sublattices
        for box in _cover(polynomial, _rows(layout, sublattice), fewest, _MOST_TERMS)
    ]


def _rows(layout: DofLayout, sublattice: Sublattice) -> np.ndarray:
    j, i = np.ogrid[: sublattice.lines, : sublattice.columns]
    return sublattice.first + j * layout.strides[0] + i * layout.strides[1]


def _cover(polynomial: Polynomial, rows: np.ndarray, fewest_rows: int, most_terms: int) -> Iterator[Box]:
    """The box round the middle of the rows, then those beside it."""
    if rows.size < fewest_rows:
        return
    j, i = rows.shape[0] // 2, rows.shape[1] // 2
    if sum(b.indptr[rows[j, i] + 1] - b.indptr[rows[j, i]] for b in polynomial.blocks.values()) > most_terms:
        return
    alike = _like_row(polynomial, rows, j, i)
    (j0, j1), (i0, i1) = _run_through(alike[:, i], j), _run_through(alike[j], i)
    inside = rows[j0:j1, i0:i1]
    if inside.size < fewest_rows or not alike[j0:j1, i0:i1].all():
        return
    terms = []
    for operands, block in polynomial.blocks.items():
        for k in range(*block.indptr[rows[j, i] : rows[j, i] + 2]) if operands else ():
            entries = tuple(
                (x, int(column - x.layout.start - np.dot(x.layout.strides, (j - j0, i - i0))))
                for x, column in zip(operands, columns_of(operands, block.indices[k]), strict=True)
            )
            terms.append((float(block.data[k]), entries))
    yield Box(inside, terms)
    for beside in (rows[:j0], rows[j1:], rows[j0:j1, :i0], rows[j0:j1, i1:]):
        yield from _cover(polynomial, beside, fewest_rows, _MOST_TERMS_AT_EDGES)


def _like_row(polynomial: Polynomial, rows: np.ndarray, j: int, i: int) -> np.ndarray:
    """Which rows are row (j, i) moved over, and read only values that this rank owns."""
    dj, di = np.ogrid[-j : rows.shape[0] - j, -i : rows.shape[1] - i]
    alike = np.ones(rows.shape, bool)
    for operands, block in polynomial.blocks.items():
        if not operands:
            continue
        starts, ends = block.indptr[rows], block.indptr[rows + 1]
        alike &= ends - starts == ends[j, i] - starts[j, i]
        model = slice(starts[j, i], ends[j, i])
        if model.start == model.stop:
            continue
        shift = 0
        for x, columns in zip(operands, columns_of(operands, block.indices[model]), strict=True):
            moved = dj * x.layout.strides[0] + di * x.layout.strides[1]
            first, last = columns.min() - x.layout.start, columns.max() - x.layout.start
            alike &= (first + moved >= 0) & (last + moved < x.layout.size)
            shift = shift * x.layout.total + moved
        tolerance = _SAME * np.abs(block.data[model]).max()
        for k, (column, value) in enumerate(zip(block.indices[model], block.data[model], strict=True)):
            alike &= block.indices.take(starts + k, mode="clip") == column + shift
            alike &= np.abs(block.data.take(starts + k, mode="clip") - value) <= tolerance
    return alike


def _run_through(flags: np.ndarray, k: int) -> tuple[int, int]:
    gaps = np.flatnonzero(~flags)
    return int(gaps[gaps <= k].max(initial=-1)) + 1, int(gaps[gaps >= k].min(initial=len(flags)))


def compile_boxes(boxes: list[Box], out: Vector, constant: Vector) -> list[Call]:
    """Addresses, sizes and weights are arguments, so one compilation serves every mesh and case."""
    loops = [_loop(box, out, constant) for box in boxes]
    bodies = list(dict.fromkeys(body for body, _ in loops))
    source = "".join(f"void box{k}(word *w) {{\n{body}\n}}\n" for k, body in enumerate(bodies))
    return [
        Call(getattr(compile_c(source), f"box{bodies.index(body)}"), *arguments) for body, arguments in loops
    ]


def _loop(box: Box, out: Vector, constant: Vector) -> tuple[str, list[int | np.ndarray]]:
    pointers: list[Entry] = []
    weights: list[float] = []

    def value(entry: Entry) -> str:
        x, place = entry
        near = (k for k, (y, other) in enumerate(pointers) if y is x and abs(place - other) <= 3)
        if (k := next(near, len(pointers))) == len(pointers):
            pointers.append(entry)
        return f"p{k}[{x.layout.strides[1]} * i + {place - pointers[k][1]}]"

    def weight(number: float) -> str:
        """Equal weights share a register."""
        equal = (k for k, other in enumerate(weights) if abs(abs(number) - other) <= _SAME * other)
        if (k := next(equal, len(weights))) == len(weights):
            weights.append(abs(number))
        return f"{'-' if number < 0 else '+'} c{k}"

    target = value((out, int(box.rows[0, 0])))
    # Gather the terms by their first entry, so that it multiplies once.
    factors = defaultdict(list)
    for number, (first, *rest) in box.terms:
        factors[first].append(" * ".join([weight(number), *map(value, rest)]))
    parts = [f"{value(entry)} * ({' '.join(factor)})" for entry, factor in factors.items()]
    if (constants := constant.array[box.rows]).any():
        own = value((constant, int(box.rows[0, 0])))
        # One number a line saves a pass over memory.
        by_line = (np.abs(constants - constants[:, :1]) <= _SAME * np.abs(constants)).all()
        parts.insert(0, own.replace("* i", "* 0") if by_line else own)

    lines = ["const int64_t lines = w[0].n, columns = w[1].n;"]
    lines += [f"const double c{k} = w[2].d[{k}];" for k in range(len(weights))]
    lines += ["for (int64_t j = 0; j < lines; j++) {"]
    lines += [f"double *p{k} = w[{3 + 2 * k}].d + j * w[{4 + 2 * k}].n;" for k in range(len(pointers))]
    one_column = box.rows.shape[1] == 1
    lines += [
        "const int64_t i = 0;" if one_column else "#pragma omp simd\nfor (int64_t i = 0; i < columns; i++)"
    ]
    lines += [f"{target} = {' + '.join(parts) or 0};", "}"]
    arguments: list[int | np.ndarray] = [*box.rows.shape, np.array(weights)]
    for x, place in pointers:
        arguments += [x.array[place:], x.layout.strides[0]]
    return "\n".join(lines), arguments
