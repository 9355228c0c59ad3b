"""How long a step may be if it is not to miss what some forms do in time, by interval arithmetic.

Samples could fall on either side of a pulse. Bounds over a whole span of time cannot.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import ufl
from ufl import classes as node
from ufl.algorithms import expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from .codegen.integrands import FUNCTIONS, lowered
from .graph import Reader, terminals

type Bounds = tuple[np.ndarray, np.ndarray]  # lower and upper, each over (span, place)

_CHANGE = 0.25  # in a function's value within one span: of its size, or of 1 if that is more
_MOVED = 0.05  # the share of the domain in which a moving switch may flip within one span
_SPAN = 256  # steps in the longest span
_HALVINGS, _MOST_SPANS = 28, 1024
_ARITHMETIC = {node.Sum: np.add, node.Product: np.multiply, node.Division: np.divide}
_SWITCHES = (node.LT, node.LE, node.GT, node.GE, node.MinValue, node.MaxValue)
_NONLINEAR = (*_SWITCHES, node.MathFunction, node.BesselFunction, node.Power, node.Division, node.Atan2)
_PERIODIC = (node.Sin, node.Cos, node.Tan, node.BesselFunction)


class TimeScales:
    """Time is halved into spans in which each function of `clock` changes little, and no switch flips.

    `places` has x and y of some points. Fields count as 0, since the check of each step watches those.
    """

    def __init__(self, readers: Iterable[Reader], clock: ufl.Constant, places: np.ndarray) -> None:
        self.clock, self.places = clock, places
        self.functions = {f for reader in readers for f in _functions_of(clock, reader)}
        self._ends = functools.lru_cache(8)(self._find_ends)

    def forget(self) -> None:
        """For when a constant has changed."""
        self._ends.cache_clear()

    def longest_step(self, time: float, step: float) -> float:
        """To the end of the next span, which depends only on the time and the size of a usual `step`."""
        if not self.functions:
            return math.inf
        window = 2.0 ** math.ceil(math.log2(_SPAN * step))
        for shorter in (1, 2**4, 2**8, 2**12):  # until the spans of a window are few enough
            ends, is_whole = self._ends(window / shorter, math.floor(time / window * shorter))
            if is_whole:
                break
        return float(ends[ends.searchsorted(time, "right") + 1]) - time

    def _find_ends(self, window: float, first: int) -> tuple[np.ndarray, bool]:
        starts, width, ends = window * np.array([first, first + 1.0]), window, []
        for _ in range(_HALVINGS):
            rough = self._is_rough(starts[:, None], starts[:, None] + width)
            if not 0 < rough.sum() <= _MOST_SPANS:
                break
            ends.append(starts[~rough] + width)
            starts, width = np.append(starts[rough], starts[rough] + width / 2), width / 2
        return np.sort(np.concatenate([*ends, starts + width])), rough.sum() <= _MOST_SPANS

    def _is_rough(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        bounds, rough = (
            functools.cache(lambda e: self._bounds(e, (start, end), bounds)),
            np.zeros(len(start), bool),
        )
        with np.errstate(all="ignore"):
            for f in self.functions:
                if isinstance(f, _SWITCHES):
                    (a, b), (c, d) = map(bounds, f.ufl_operands)
                    flips = (a <= d) & (c <= b) & (b - a + d - c > 0)
                    rough |= np.atleast_2d(flips).mean(axis=1) > _MOVED
                else:
                    low, high = bounds(f)
                    size = np.maximum(np.maximum(-low, high), 0 if isinstance(f, node.Division) else 1)
                    rough |= np.atleast_2d(~(high - low <= _CHANGE * size) & (high > low)).any(axis=1)
        return rough

    def _bounds(self, e: Expr, time: Bounds, bounds: "functools._lru_cache_wrapper[Bounds]") -> Bounds:
        if e is self.clock:
            return time
        if isinstance(e, node.Variable | node.Restricted):
            return bounds(e.ufl_operands[0])
        function = _ARITHMETIC.get(type(e)) or FUNCTIONS.get(type(e), (None, None))[1]
        if function is None:
            value: np.ndarray = np.asarray(self._value(e), float)
            return value, value
        operands = [bounds(operand) for operand in e.ufl_operands]
        # Each function is monotonic on either side of 0, or else periodic, and then short spans suffice.
        corners = itertools.product(*((low, np.clip(0, low, high), high) for low, high in operands))
        values = np.array(np.broadcast_arrays(*(function(*corner) for corner in corners)), float)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if isinstance(e, _PERIODIC):
            turns = operands[-1][1] - operands[-1][0] > 2 * _CHANGE
            low, high = np.where(turns, np.minimum(low, -1), low), np.where(turns, np.maximum(high, 1), high)
        return low, high

    def _value(self, e: Expr) -> float | np.ndarray:
        """Of a terminal, or of one of its components."""
        index = tuple(map(int, e.ufl_operands[1])) if isinstance(e, node.Indexed) else ()
        (terminal, *_) = (t for t in terminals(e) if not isinstance(t, node.MultiIndex))
        if isinstance(terminal, node.SpatialCoordinate):
            return self.places[index][None]
        if isinstance(terminal, node.Constant):
            return terminal.value[index]
        return float(terminal) if isinstance(terminal, node.ScalarValue) else 0.0


def _functions_of(clock: ufl.Constant, reader: Reader) -> Iterator[Expr]:
    """Its parts that are not linear in the time, without free indices."""
    for integrand in (
        [i.integrand() for i in reader.integrals()] if isinstance(reader, ufl.Form) else [reader]
    ):
        for e in unique_pre_traversal(lowered(integrand)) if clock in terminals(integrand) else ():
            if isinstance(e, _NONLINEAR):
                # Of a quotient, only one over its denominator can be a pulse.
                operands = (
                    (ufl.as_ufl(1), e.ufl_operands[1]) if isinstance(e, node.Division) else e.ufl_operands
                )
                if any(clock in terminals(operand) for operand in operands):
                    yield e._ufl_expr_reconstruct_(*map(expand_indices, operands))
