"""What the loops share that keep one cell in each lane of a vector register."""

import numpy as np

from ..jit import native
from .integrands import Scalar
from .loops import KernelArguments, Reduction
from .scalars import Body

LANES = 4
_TYPES = (
    f"#define LANES {LANES}\ntypedef double lanes __attribute__((vector_size({8 * LANES}), aligned(8)));\n"
)


class LaneKernel:
    """A loop over batches `b` of `count` cells, the last of which is filled up with repeats."""

    def __init__(self, count: int) -> None:
        self.count, self.arguments, self.body = count, KernelArguments(), Body(self._load, lanes=True)
        self.padded = count + -count % LANES
        self.results: list[str] = []  # statements after the body
        self._data: dict[bool, list[np.ndarray]] = {False: [], True: []}  # by whether it varies in a cell
        self._first: list[str] = []
        self._last: list[str] = []

    def read(self, source: object) -> str:
        """The C for a field's values."""
        raise NotImplementedError

    def _load(self, source: object) -> str:
        if isinstance(source, Scalar):
            return f"(lanes){{0}} + {self.arguments.declare(source.array, 'double')}"
        if not isinstance(source, np.ndarray):
            return self.read(source)
        kind = self._data[source.shape[1] > 1]
        kind.append(np.broadcast_to(source, (self.padded, source.shape[1])))
        return f"{'at_point' if source.shape[1] > 1 else 'of_cell'}[{len(kind) - 1}]"

    def reduce(self, reduction: Reduction, weight: str = "1") -> None:
        name, value, out = (
            f"r{len(self._first)}",
            self.body.value(reduction.value),
            self.arguments.declare(reduction.out),
        )
        self._first.append(f"lanes {name} = {{0}};")
        if reduction.largest:
            self.results.append(
                f"for (int l = 0; l < LANES; l++) {name}[l] = greater({value}[l], {name}[l]);"
            )
            self._last.append(
                f"*{out} = 0; for (int l = 0; l < LANES; l++) *{out} = greater({name}[l], *{out});"
            )
        else:
            self.results.append(f"{name} += {weight} * real * {value};")
            self._last.append(f"*{out} = 0; for (int l = 0; l < LANES; l++) *{out} += {name}[l];")

    def compile(self, points: int = 1, before: str = "", after: str = "", prelude: str = "") -> native.Call:
        """The body runs at each point `p` of a cell. `real` is 1 in the lanes that are no repeats."""
        arguments = self.arguments
        of_cell, at_point = (
            arguments.declare(in_lanes(np.stack(arrays, axis=-1)) if arrays else np.zeros(0))
            for arrays in self._data.values()
        )
        count = arguments.declare(self.padded // LANES, "int64_t")
        last = arguments.declare(1.0 * (np.arange(self.padded)[-LANES:] < self.count))
        text = [
            *self._first,
            f"for (int64_t b = 0; b < {count}; b++) {{",
            f"const lanes real = b + 1 < {count} ? (lanes){{0}} + 1 : *(lanes *){last};",
            f"const lanes *of_cell = (lanes *){of_cell} + {len(self._data[False])} * b;",
            before,
            f'_Pragma("GCC unroll 1") for (int p = 0; p < {points}; p++) {{',
            f"const lanes *at_point = (lanes *){at_point} + {len(self._data[True])} * ({points} * b + p);",
            *self.body.statements,
            *self.results,
            "}",
            after,
            "}",
            *self._last,
        ]
        return arguments.call(self.body, text, _TYPES + prelude)


def padded(cells: np.ndarray) -> np.ndarray:
    return np.pad(cells, (0, -len(cells) % LANES), "edge")


def in_lanes(array: np.ndarray) -> np.ndarray:
    """From (cell, ...) to (batch, ..., lane)."""
    return np.ascontiguousarray(np.moveaxis(array.reshape(-1, LANES, *array.shape[1:]), 1, -1))
