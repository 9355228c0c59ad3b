"""Formulas: text that can be evaluated with NumPy or turned into UFL, and can do nothing but arithmetic."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qgfem.case import limits
from qgfem.case.formulas.grammar import Node, Parser
from qgfem.case.formulas.operations import in_numpy, in_ufl
from qgfem.case.messages import show
from qgfem.errors import InputError


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `text` is its normal spelling, which parses to the same formula."""

    text: str
    _root: Node = field(repr=False, compare=False)

    @property
    def constant(self) -> float | None:
        """The value of a formula without variables."""
        return self._root.value if isinstance(self._root.value, float) else None

    def uses(self, name: str) -> bool:
        """Whether this variable appears."""
        pending = [self._root]
        while pending:
            node = pending.pop()
            if node.value == name:
                return True
            pending += node.arguments
        return False

    def evaluate(self, **values: ArrayLike) -> NDArray[np.float64]:
        """The values, in the shape that all arguments broadcast to; inf or NaN where there is none."""
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        return np.full(shape, _walk(self._root, values, in_numpy), dtype=float)

    def to_ufl(self, **values: Any) -> Any:
        """The UFL expression, given one (or a number) for each variable that it uses."""
        import ufl
        from ufl.constantvalue import RealValue, Zero

        def fold(a: Any) -> Any:
            # UFL simplifies 0*x to a literal, and raises all sorts of errors for arithmetic on literals.
            return float(a) if isinstance(a, int | float | RealValue | Zero) else a

        def apply(name: str, *arguments: Any) -> Any:
            if all(isinstance(a, float) for a in arguments):
                if math.isfinite(value := float(in_numpy(name, *arguments))):
                    return value
            elif not (name == "/" and isinstance(arguments[1], float) and arguments[1] == 0):
                return fold(in_ufl(name, *arguments))
            raise InputError(f"the formula {show(self.text)} is not finite anywhere; correct it")

        return ufl.as_ufl(_walk(self._root, {name: fold(a) for name, a in values.items()}, apply))


def _walk(node: Node, values: Mapping[str, Any], apply: Callable[..., Any]) -> Any:
    if isinstance(node.value, float):
        return node.value
    if not node.arguments:
        return values[node.value]
    return apply(node.value, *[_walk(a, values, apply) for a in node.arguments])


def parse(text: str, variables: Collection[str]) -> Formula:
    """Parse a formula in these variables, or raise an InputError to which the caller adds the key."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula has over {limits.FORMULA_LENGTH} characters; shorten it")
    root = Parser(text, tuple(variables)).parse()
    # The normal spelling is what gets stored, so it must keep to the limits too.
    return Formula(text, root) if root.text == text else parse(root.text, variables)
