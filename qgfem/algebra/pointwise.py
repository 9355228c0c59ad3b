"""A UFL expression as a C loop over points."""

from collections.abc import Mapping

import numpy as np
from ufl import classes as node
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from qgfem.errors import InputError

from .compiler import compile_c
from .layout import Vector
from .native import Call

_PATTERNS = {
    node.Sum: "{} + {}",
    node.Product: "{} * {}",
    node.Division: "{} / {}",
    node.Abs: "fabs({})",
    node.Ln: "log({})",
    node.Atan2: "atan2({}, {})",
    node.MinValue: "fmin({}, {})",
    node.MaxValue: "fmax({}, {})",
    node.NotCondition: "!{}",
}


def pointwise(
    expression: Expr, out: Vector, inputs: Mapping[Expr, Vector], extremes: np.ndarray | None = None
) -> Call:
    """Evaluate into `out`, from coordinates, constants, and the fields in `inputs`, which share its points.

    `extremes` receives the largest value, and how many are negative or not a number.
    """
    program = _Program(out, inputs)
    result = program.value(apply_derivatives(apply_algebra_lowering(expression)), (), {})
    watch = f"largest = {result} > largest ? {result} : largest; faults += {result} >= 0 ? 0.0 : 1.0;"
    source = "\n".join(
        [
            "void map(word *w) {",
            "double *out = w[1].d, largest = 0, faults = 0; int64_t n = w[0].n;",
            *program.preamble,
            "#pragma omp simd reduction(max : largest) reduction(+ : faults) simdlen(8)",
            "for (int64_t i = 0; i < n; i++) {",
            *(f"const double {name} = {code};" for code, name in program.names.items()),
            f"out[i] = {result};",
            "" if extremes is None else watch,
            "}",
            "w[2].d[0] = largest, w[2].d[1] = faults;",
            "}",
        ]
    )
    report = np.zeros(2) if extremes is None else extremes
    return Call(compile_c(source).map, len(out.array), out.array, report, *program.arrays)


class _Program:
    """Scalar assignments, each written once however often the expression repeats it."""

    def __init__(self, out: Vector, inputs: Mapping[Expr, Vector]) -> None:
        self.layout, self.inputs = out.layout, inputs
        self.arrays: list[np.ndarray] = []
        self.preamble: list[str] = []
        self.names: dict[str, str] = {}
        self.known: dict[tuple, str] = {}

    def value(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> str:
        """One component of e, for these values of its free indices."""
        key = (id(e), component, tuple(indices[i] for i in e.ufl_free_indices))
        if key not in self.known:
            self.known[key] = (self._operator if e.ufl_operands else self._terminal)(e, component, indices)
        return self.known[key]

    def _argument(self, array: np.ndarray, each_point: bool) -> str:
        k = len(self.arrays)
        self.arrays.append(array)
        self.preamble.append(f"const double {'*' * each_point}a{k} = {'*' * (not each_point)}w[{k + 3}].d;")
        return self._name(f"a{k}[i]") if each_point else f"a{k}"

    def _name(self, code: str) -> str:
        return self.names.setdefault(code, f"v{len(self.names)}")

    def _terminal(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> str:
        if isinstance(e, node.Zero):
            return "0.0"
        if isinstance(e, node.Identity):
            return "1.0" if component[0] == component[1] else "0.0"
        if isinstance(e, node.ScalarValue):
            return repr(float(e)) if float(e) >= 0 else f"({float(e)!r})"
        if isinstance(e, node.Constant):
            return self._argument(e.value[(*component, None)], each_point=False)
        if isinstance(e, node.SpatialCoordinate):
            return self._argument(self.layout.coordinates[component[0]].array, each_point=True)
        if e in self.inputs:
            return self._argument(self.inputs[e].array, each_point=True)
        raise _unsupported(e)

    def _operator(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> str:
        first, *rest = e.ufl_operands
        if isinstance(e, node.Indexed):
            fixed = tuple(int(i) if isinstance(i, node.FixedIndex) else indices[i.count()] for i in rest[0])
            return self.value(first, fixed, indices)
        if isinstance(e, node.ComponentTensor):
            return self.value(
                first, (), indices | {i.count(): k for i, k in zip(rest[0], component, strict=True)}
            )
        if isinstance(e, node.ListTensor):
            return self.value(e.ufl_operands[component[0]], component[1:], indices)
        if isinstance(e, node.IndexSum):
            count = e.index().count()
            return self._sum(
                [self.value(first, component, indices | {count: k}) for k in range(e.dimension())]
            )
        if isinstance(e, node.Variable | node.Conj | node.Real):
            return self.value(first, component, indices)
        if isinstance(e, node.Conditional):
            test = self.value(first, (), indices)
            return self._name("{} ? {} : {}".format(test, *(self.value(r, component, indices) for r in rest)))
        if isinstance(e, node.Derivative):
            raise _unsupported(e)
        return self._arithmetic(e, [self.value(operand, component, indices) for operand in e.ufl_operands])

    def _sum(self, parts: list[str]) -> str:
        parts = [part for part in parts if part != "0.0"] or ["0.0"]
        return parts[0] if len(parts) == 1 else self._name(" + ".join(parts))

    def _arithmetic(self, e: Expr, operands: list[str]) -> str:
        if isinstance(e, node.Sum):
            return self._sum(operands)
        if (
            isinstance(e, node.Product | node.Division)
            and "0.0" in operands[: 1 + isinstance(e, node.Product)]
        ):
            return "0.0"
        if isinstance(e, node.Product) and "1.0" in operands:
            return operands[operands[0] == "1.0"]
        if isinstance(e, node.Power):
            whole = {"2.0": 2, "3.0": 3, "4.0": 4}.get(operands[1])
            return self._name(" * ".join([operands[0]] * whole) if whole else "pow({}, {})".format(*operands))
        if type(e) in _PATTERNS:
            return self._name(_PATTERNS[type(e)].format(*operands))
        if isinstance(e, node.MathFunction):
            return self._name(f"{e._name}({operands[0]})")
        if isinstance(e, node.BinaryCondition):
            return self._name(f" {e._name} ".join(operands))
        raise _unsupported(e)


def _unsupported(e: Expr) -> InputError:
    return InputError(
        f"{type(e).__name__} has no value at a single point: use only the given values, x, y and arithmetic"
    )
