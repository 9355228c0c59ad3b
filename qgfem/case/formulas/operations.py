"""All that a formula can compute, once for NumPy and once for UFL."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "radians": np.radians,
    "abs": np.abs,
    "sign": np.sign,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "min": np.minimum,
    "max": np.maximum,
}
TWO_ARGUMENTS = {"atan2", "min", "max"}

# What NumPy, UFL and C call the same things.
SYNONYMS = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "ln": "log",
    "deg2rad": "radians",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "min_value": "min",
    "max_value": "max",
    "power": "pow",
    "m_pi": "pi",
}


def in_numpy(name: str, *arguments: Any) -> Any:
    """Apply an operation in floating point, where an overflow gives inf at once and 0/0 gives NaN."""
    with np.errstate(all="ignore"):
        return (OPERATORS.get(name) or FUNCTIONS[name])(*(np.asarray(a, dtype=float) for a in arguments))


def in_ufl(name: str, *arguments: Any) -> Any:
    """Apply an operation to UFL expressions and floats."""
    import ufl

    if name == "**":
        base, exponent = arguments
        if isinstance(base, float) and base == 0:  # UFL takes only constant powers of zero
            return ufl.conditional(ufl.eq(exponent, 0), 1.0, 0.0)
        if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) < 100:
            return base ** int(exponent)  # UFL knows the polynomial degree of an integer power
    if name == "abs" and isinstance(arguments[0], ufl.classes.Abs):
        return arguments[0]  # UFL would make it its own operand
    special = {
        "log": ufl.ln,
        "log10": lambda a: ufl.ln(a) / math.log(10),
        "radians": lambda a: a * (math.pi / 180),
        "abs": abs,
        "min": ufl.min_value,
        "max": ufl.max_value,
    }
    return (OPERATORS.get(name) or special.get(name) or getattr(ufl, name))(*map(ufl.as_ufl, arguments))
