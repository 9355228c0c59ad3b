"""Scalar arithmetic as Σ weight × atom, and its text in C.

A weight is what never changes: a number, or an array over the places of a loop. An atom is a value that
the loop reads, or a function of other sums. Sums are flattened, so like terms merge and cancel, and the
geometry and every fixed field are multiplied out before the first step.
"""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

type Weight = float | np.ndarray

_SAME = 1e-13  # the relative difference that rounding makes
_PRODUCT, _SUM, SELECT = "{} * {}", "{}", "{} != 0 ? {} : {}"


class Atom:
    """Either `pattern`, a piece of C, of some `operands`; or else the `source` that a loop reads."""

    def __init__(self, pattern: str, operands: tuple["Value", ...], name: tuple = (), source: Any = None):
        self.pattern, self.operands, self.source = pattern, operands, source
        terms = [[(atom, _key(w)) for atom, w in value.sorted()] for value in operands]
        parts = [[(atom and atom.digest, key) for atom, key in each] for each in terms]
        self.digest: bytes = hashlib.blake2b(repr((pattern, name, parts)).encode(), digest_size=12).digest()
        self.is_polynomial: bool = pattern in ("", _PRODUCT, _SUM) and all(
            _all(np.isfinite(w)) and (not atom or atom.is_polynomial)
            for value in operands
            for atom, w in value.terms.items()
        )
        leaves = [leaf for each in terms for atom, _ in each if atom for leaf in atom.order[1]]
        # The weights come last, so that other numbers give the same C. The digest cannot break a tie: it
        # depends on how many fields the process made before, and then so would the rounding.
        inner = [[atom.order if atom else () for atom, _ in each] for each in terms]
        weights = [key for each in terms for _, key in each]
        self.order: tuple = (pattern, tuple(leaves[:24]) or (name,), inner, weights)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Atom) and self.digest == other.digest


class Value:
    """The atom None stands for 1."""

    def __init__(self, terms: dict[Atom | None, Weight]) -> None:
        self.terms = terms

    @property
    def fixed(self) -> Weight | None:
        """The value itself, if it never changes."""
        return self.terms.get(None, 0.0) if self.terms.keys() <= {None} else None

    def sorted(self) -> list[tuple[Atom | None, Weight]]:
        """UFL's own order depends on what else the process has built, and so would the rounding."""
        return sorted(self.terms.items(), key=lambda term: term[0].order if term[0] else ())

    def __add__(self, other: "Value") -> "Value":
        terms = dict(self.terms)
        for atom, weight in other.terms.items():
            if atom not in terms:
                terms[atom] = weight
            elif _all(np.abs(both := terms[atom] + weight) < _SAME * np.abs(weight) + 1e-300):
                del terms[atom]
            else:
                terms[atom] = _compress(both)
        return Value(terms)

    def __sub__(self, other: "Value") -> "Value":
        return self + other * -1.0

    def __mul__(self, other: "Value | Weight") -> "Value":
        if not isinstance(other, Value):
            other = number(other)
        if not (self.terms and other.terms):
            return ZERO
        for a, b in ((self, other), (other, self)):
            if (factor := b.fixed) is not None:
                if len(a.terms) > 1 and not _all(abs(factor) != np.inf):  # multiplied out, it would be ∞ − ∞
                    return Value({Atom(_SUM, (a,)): factor})
                scaled = ((atom, _compress(weight * factor)) for atom, weight in a.terms.items())
                return Value({atom: w for atom, w in scaled if isinstance(w, np.ndarray) or w != 0})
        (a_weight, first), (b_weight, second) = self._factored(), other._factored()
        operands = tuple(Value({atom: 1.0}) for atom in sorted((first, second), key=lambda atom: atom.order))
        return Value({Atom(_PRODUCT, operands): 1.0}) * (a_weight * b_weight)

    def __truediv__(self, other: "Value") -> "Value":
        if (divisor := other.fixed) is not None:
            return self * np.divide(1.0, divisor)
        return apply("{} / {}", np.divide, self, other) if self.terms else ZERO

    def where(self, mask: Weight) -> "Value":
        """0 where the mask is, even if the value is not a number there."""
        if _all(mask):
            return self
        terms = {
            atom: np.where(mask, w, 0.0) for atom, w in self.terms.items() if not atom or atom.is_polynomial
        }
        rest = Value({atom: w for atom, w in self.terms.items() if atom not in terms})
        kept = Value(dict(terms)) * 1.0
        return kept + apply(SELECT, np.where, number(mask), rest, ZERO) if rest.terms else kept

    def _factored(self) -> tuple[Weight, Atom]:
        """As a weight times one atom."""
        (atom, lead), *rest = terms = self.sorted()
        if atom and not rest:
            return lead, atom
        if all(_unsigned(w)[1] == _unsigned(lead)[1] for _, w in rest):
            signs: dict[Atom | None, Weight] = {a: _unsigned(w)[0] * _unsigned(lead)[0] for a, w in terms}
            return lead, Atom(_SUM, (Value(signs),))
        return 1.0, Atom(_SUM, (self,))


ZERO = Value({})


def number(weight: Weight) -> Value:
    weight = _compress(weight)
    return Value({None: weight}) if isinstance(weight, np.ndarray) or weight != 0 else ZERO


def read(name: tuple, source: Any) -> Value:
    """What a loop finds in `source`. `name` is a word and then integers, and tells sources apart."""
    return Value({Atom("", (), name, source): 1.0})


def apply(pattern: str, function: Callable[..., Any], *operands: Value) -> Value:
    """A function, in C and in NumPy."""
    if all(operand.fixed is not None for operand in operands):
        return number(np.asarray(function(*(operand.fixed for operand in operands)), float))
    return Value({Atom(pattern, operands): 1.0})


def total(values: Iterable[Value]) -> Value:
    return sum(values, ZERO)


def _all(truth: Any) -> bool:
    """Most weights are numbers, for which NumPy is slow."""
    return bool(truth.all() if isinstance(truth, np.ndarray) else truth)


def _compress(weight: Any) -> Weight:
    """Without the axes along which it does not vary."""
    if isinstance(weight, float):
        return float(weight)
    for axis in range(np.ndim(weight)):
        if weight.shape[axis] > 1:
            first = weight[(slice(None),) * axis + (slice(1),)]
            if (abs(weight - first) <= _SAME * abs(first)).all() and np.isfinite(first).all():
                weight = first.copy()
    return weight if np.size(weight) > 1 else float(np.ravel(weight)[0])


def _unsigned(weight: Weight) -> tuple[float, str]:
    """Its sign, and a text that tells its size from any other."""
    if not isinstance(weight, np.ndarray):
        return -1.0 if weight < 0 else 1.0, f"{abs(weight):.12e}"
    sign = -1.0 if weight.flat[np.argmax(weight != 0)] < 0 else 1.0
    return sign, f"{weight.shape}{hashlib.sha1((sign * weight + 0.0).tobytes()).hexdigest()}"


def _key(weight: Weight) -> str:
    return "{}{}".format(*_unsigned(weight))


class Body:
    """The statements of a loop's body, each written once however often it is needed.

    `load` gives the C that reads a source, or a weight that is an array. Numbers go into `numbers` and not
    into the text, so that one compilation serves every case. With `lanes`, each value is a short vector.
    """

    def __init__(self, load: Callable[[Any], str], lanes: bool = False) -> None:
        self.load, self.lanes = load, lanes
        self.statements: list[str] = []
        self.numbers: list[float] = []
        self._names: dict[Atom | str, str] = {}

    def value(self, value: Value) -> str:
        """The name of a variable that holds it."""
        groups: dict[str, tuple[Weight, list[str]]] = {}
        for atom, weight in value.sorted():
            sign, size = _unsigned(weight)
            member = f"{'-' if sign < 0 else '+'} {self._atom(atom) if atom else '1.0'}"
            groups.setdefault(size, (sign * weight, []))[1].append(member)
        parts = []
        for size, (weight, members) in groups.items():
            inside = " ".join(members).removeprefix("+ ")
            unit = size == _unsigned(1.0)[1]
            parts.append(f"({inside})" if unit else f"{self._weight(size, weight)} * ({inside})")
        code = " + ".join(parts) or "0.0"
        return self._name(f"(lanes){{0}} + {code}" if self.lanes and value.fixed is not None else code)

    def _atom(self, atom: Atom) -> str:
        if atom not in self._names:
            operands = [self.value(operand) for operand in atom.operands]
            if not operands:
                name = self._name(self.load(atom.source))
            elif self.lanes and atom.pattern not in (_PRODUCT, _SUM, "{} / {}"):
                each = atom.pattern.format(*(f"{operand}[l]" for operand in operands))
                name = self._name(f"({{ lanes r; for (int l = 0; l < LANES; l++) r[l] = {each}; r; }})")
            else:
                name = self._name(atom.pattern.format(*operands))
            self._names[atom] = name
        return self._names[atom]

    def _weight(self, size: str, weight: Weight) -> str:
        if size not in self._names:
            if isinstance(weight, np.ndarray):
                self._names[size] = self._name(self.load(weight))
            else:
                self._names[size] = f"c{len(self.numbers)}"
                self.numbers.append(weight)
        return self._names[size]

    def _name(self, code: str) -> str:
        if code.strip("()").isidentifier() and code.startswith("(v"):
            return code.strip("()")
        if code not in self._names:
            self._names[code] = f"v{len(self.statements)}"
            self.statements.append(
                f"const {'lanes' if self.lanes else 'double'} {self._names[code]} = {code};"
            )
        return self._names[code]
