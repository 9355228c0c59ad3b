"""From a cell's unknowns to its quadrature points and back, one axis at a time, as C."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .integrands import order_of


class Basis(NamedTuple):
    """For the value and each derivative, a matrix along x and one along y, each (point, unknown).

    A triangle has no second axis, so its first matrix is the whole table.
    """

    order: np.ndarray  # of the cell's unknowns, line by line
    tables: dict[int | None, tuple[np.ndarray, np.ndarray]]


def by_lines(points: np.ndarray) -> np.ndarray:
    return np.lexsort(points.round(10).T)


def basis_of(space: Any, points: np.ndarray) -> Basis:
    """The points are in the order `by_lines`."""
    element, one = space.ufl_element(), np.eye(1)
    if element.is_quadrature:
        return Basis(order_of(space, points, None), {None: (np.eye(len(points)), one)})
    if space.mesh.ufl_cell().is_simplex:
        value, *slopes = element.basix_element.tabulate(1, points)[..., 0]
        return Basis(
            np.arange(value.shape[1]), {None: (value, one), 0: (slopes[0], one), 1: (slopes[1], one)}
        )
    nodes = space.element.interpolation_points
    order, degree = by_lines(nodes), element.degree
    line, at = 2 * nodes[order[: degree + 1], 0] - 1, 2 * points[: round(len(points) ** 0.5), 0] - 1
    shapes = np.linalg.inv(legendre.legvander(line, degree))
    value, slope = legendre.legval(at, shapes).T, 2 * legendre.legval(at, legendre.legder(shapes)).T
    return Basis(order, {None: (value, value), 0: (slope, value), 1: (value, slope)})


def is_identity(matrix: np.ndarray) -> bool:
    return matrix.shape[0] == matrix.shape[1] and np.allclose(matrix, np.eye(len(matrix)), rtol=0, atol=1e-12)


class Contractions:
    """Statements on arrays of lanes, each array a cell's values line by line."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self._functions: dict[str, str] = {}
        self._results: dict[tuple, str] = {}
        self._count = 0

    @property
    def prelude(self) -> str:
        head = (
            "static inline __attribute__((always_inline)) void {}(const lanes *x, lanes *y, int s, int add)"
        )
        return "".join(f"{head.format(name)} {{\n{body}\n}}\n" for body, name in self._functions.items())

    def array(self, size: int) -> str:
        self._count += 1
        self.statements.append(f"lanes t{self._count}[{size}];")
        return f"t{self._count}"

    def forward(self, source: str, along_x: np.ndarray, along_y: np.ndarray) -> str:
        """The name of the result. What two calls share is computed once."""
        for axis, matrix, others in ((0, along_x, along_y.shape[1]), (1, along_y, len(along_x))):
            if (key := (source, axis, matrix.tobytes())) not in self._results:
                self._results[key] = self._sum([(source, matrix)], axis, others)
            source = self._results[key]
        return source

    def total(self, parts: list[tuple[str, np.ndarray, np.ndarray]]) -> str:
        """The sum of each array times its two matrices. The arrays may be overwritten."""
        groups: dict[bytes, list[tuple[str, np.ndarray, np.ndarray]]] = {}
        for part in parts:
            groups.setdefault(part[1].round(12).tobytes(), []).append(part)
        halfway = [
            (self._sum([(name, y) for name, _, y in group], 1, group[0][1].shape[1]), group[0][1])
            for group in groups.values()
        ]
        return self._sum(halfway, 0, len(parts[0][2]))

    def _sum(self, parts: list[tuple[str, np.ndarray]], axis: int, others: int) -> str:
        """Along one axis. `others` counts the values along the other."""
        parts = sorted(parts, key=lambda part: not is_identity(part[1]))
        fresh = not is_identity(parts[0][1])
        target = self.array(len(parts[0][1]) * others) if fresh else parts[0][0]
        for k, (source, matrix) in list(enumerate(parts))[not fresh :]:
            name = self._functions.setdefault(_product(matrix), f"m{len(self._functions)}")
            (rows, columns), stride = (matrix.shape, 1) if axis == 0 else ((1, 1), others)
            call = f"{name}({source} + {columns} * k, {target} + {rows} * k, {stride}, {int(k > 0)});"
            self.statements.append(f'_Pragma("GCC unroll 1") for (int k = 0; k < {others}; k++) {call}')
        return target


def _product(matrix: np.ndarray) -> str:
    """y = matrix x, or y += that. A mirror symmetry halves the multiplications, by even and odd parts."""
    rows, columns = matrix.shape
    small = 1e-12 * np.abs(matrix).max()

    def dot(weights: np.ndarray, name: str) -> str:
        terms = [f"{float(w)!r} * {name}{j}" for j, w in enumerate(weights) if abs(w) > small]
        return " + ".join(terms) or "(lanes){0}"

    def store(i: int, code: str) -> str:
        return f"y[{i} * s] = add ? y[{i} * s] + ({code}) : {code};"

    lines = [f"const lanes x{j} = x[{j} * s];" for j in range(columns)]
    sign = next((s for s in (1, -1) if np.abs(matrix[::-1, ::-1] - s * matrix).max() <= small), 0)
    if not sign or columns < 4:
        return "\n".join(lines + [store(i, dot(row, "x")) for i, row in enumerate(matrix)])
    half = columns // 2
    for j in range(half):
        lines.append(f"const lanes e{j} = x{j} + x{columns - 1 - j}, o{j} = x{j} - x{columns - 1 - j};")
    lines += [f"const lanes e{half} = x{half};"] * (columns % 2)
    for i, row in enumerate(matrix[: (rows + 1) // 2]):
        even, odd = dot((row + row[::-1])[: columns - half] / 2, "e"), dot((row - row[::-1])[:half] / 2, "o")
        if i == rows - 1 - i:
            lines.append(store(i, even if sign > 0 else odd))
        else:
            mirrored = "even - odd" if sign > 0 else "odd - even"
            lines += [f"{{ const lanes even = {even}, odd = {odd};", store(i, "even + odd")]
            lines.append(store(rows - 1 - i, mirrored) + " }")
    return "\n".join(lines)
