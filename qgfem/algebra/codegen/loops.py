"""A C loop over lines and columns, which stores some values and reduces others."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit import native
from ..jit.kernels import compile_c
from .integrands import PRELUDE, Scalar
from .scalars import Body, Value


class Reduction(NamedTuple):
    """The sum of a value over a loop, or its largest, which is at least 0."""

    value: Value
    out: np.ndarray
    largest: bool = False


class KernelArguments:
    """The arguments of a C function, and the lines that give them names."""

    def __init__(self) -> None:
        self.values: list[int | np.ndarray] = []
        self.lines: list[str] = []

    def declare(self, value: int | np.ndarray, kind: str = "double *") -> str:
        k = len(self.values)
        member = {"double *": "w[{}].d", "double": "*w[{}].d", "int32_t *": "w[{}].i", "int64_t": "w[{}].n"}
        self.values.append(value)
        self.lines.append(f"{kind} const a{k} = {member[kind].format(k)};")
        return f"a{k}"

    def call(self, body: Body, text: Sequence[str], prelude: str = "") -> native.Call:
        numbers = self.declare(np.array(body.numbers))
        constants = [f"const double c{k} = {numbers}[{k}];" for k in range(len(body.numbers))]
        source = "\n".join([PRELUDE + prelude, "void loop(word *w) {", *self.lines, *constants, *text, "}"])
        return native.Call(compile_c(source).loop, *self.values)


def loop(
    shape: tuple[int, int],
    locate: Callable[[Any], np.ndarray],
    stores: Sequence[tuple[np.ndarray, Value]],
    reductions: Sequence[Reduction] = (),
    *,
    delay: int = 0,
    accumulate: bool = False,
) -> native.Call:
    """`locate` gives a source's values as an array of that shape, like those of `stores`.

    All values are read before any is stored. A target that is also read from neighbouring places is written
    `delay` lines late. With `accumulate`, the reductions carry on from another loop's.
    """
    arguments, each_line = KernelArguments(), []
    sources: list[np.ndarray] = []  # those with a pointer of their own
    read: list[np.ndarray] = []
    lines, columns = (arguments.declare(size, "int64_t") for size in shape)

    def line_of(array: np.ndarray, line: str = "j") -> str:
        stride = arguments.declare(array.strides[0] // 8 * (len(array) > 1), "int64_t")
        return f"({arguments.declare(array)} + ({line}) * {stride})"

    def entry(array: np.ndarray) -> str:
        step = array.strides[1] // 8 * (array.shape[1] > 1)
        # Neighbours in a line share a pointer, since there are few registers.
        for k, other in enumerate(sources):
            gap = (array.ctypes.data - other.ctypes.data) // 8
            if step and abs(gap) <= 2 and (array.strides, array.shape) == (other.strides, other.shape):
                return f"p{k}[{step} * i + {gap}]"
        k = len(sources)
        sources.append(array)
        each_line.append(f"double *p{k} = {line_of(array)};" if step else f"double p{k} = *{line_of(array)};")
        return f"p{k}[{step} * i]" if step else f"p{k}"

    def load(source: Any) -> str:
        if isinstance(source, Scalar):
            return arguments.declare(source.array, "double")
        read.append(np.ascontiguousarray(source) if isinstance(source, np.ndarray) else locate(source))
        return entry(read[-1])

    body, results, after_line = Body(load), [], []
    names = [body.value(value) for _, value in stores]
    reduced = [body.value(reduction.value) for reduction in reductions]
    for k, ((target, _), name) in enumerate(zip(stores, names, strict=True)):
        if any(np.may_share_memory(target, x) and x.ctypes.data != target.ctypes.data for x in read):
            ring = native.zeros((delay + 1) * shape[1]).reshape(delay + 1, -1)
            each_line.append(f"double *late{k} = {line_of(ring, f'j % {delay + 1}')};")
            results.append(f"late{k}[i] = {name};")
            ends = line_of(target, f"j - {delay}"), line_of(ring, f"(j + 1) % {delay + 1}")
            after_line.append(f"if (j >= {delay}) __builtin_memcpy({ends[0]}, {ends[1]}, 8 * {columns});")
        else:
            results.append(f"{entry(target)} = {name};" if shape[1] > 1 else f"*{line_of(target)} = {name};")
    before, clauses, after = [], "", []
    for k, (reduction, name) in enumerate(zip(reductions, reduced, strict=True)):
        out = arguments.declare(reduction.out)
        before.append(f"double r{k} = {f'*{out}' if accumulate else 0};")
        clauses += f" reduction({'max' if reduction.largest else '+'} : r{k})"
        results.append(f"r{k} = {name} > r{k} ? {name} : r{k};" if reduction.largest else f"r{k} += {name};")
        after.append(f"*{out} = r{k};")
    text = [
        *before,
        f"for (int64_t j = 0; j < {lines} + {delay * bool(after_line)}; j++) {{",
        f"if (j < {lines}) {{",
        *each_line,
        f"#pragma omp simd{clauses}{' simdlen(4)' * bool(clauses)}",
        f"for (int64_t i = 0; i < {columns}; i++) {{",
        *body.statements,
        *results,
        "}}",
        *after_line,
        "}",
        *after,
    ]
    return arguments.call(body, text)
