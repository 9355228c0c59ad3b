"""Parses a formula into a tree of arithmetic. Python never sees the text.

sum      = product {("+" | "-") product}
product  = signed {["*" | "/"] signed}
signed   = ("+" | "-") signed | atom ["**" signed]
atom     = number | variable | "pi" | "(" sum ")" | function "(" sum ["," sum] ")"
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from qgfem.case import limits
from qgfem.case.formulas.notation import Token, tokenize
from qgfem.case.formulas.operations import FUNCTIONS, SYNONYMS, TWO_ARGUMENTS, in_numpy
from qgfem.case.messages import show, suggest
from qgfem.errors import InputError

_BRACKETS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Node:
    """A constant, a variable, or an operation on other nodes."""

    text: str  # in the normal spelling
    value: float | str  # the constant, or the name of the variable or the operation
    arguments: tuple["Node", ...] = ()
    height: int = 0


def _combine(text: str, operation: str, *arguments: Node) -> Node:
    """The node of an operation, folded if it is constant."""
    if operation == "/" and arguments[1].value == 0:
        raise InputError(f"{show(text)} divides by zero; correct the denominator")
    if all(isinstance(a.value, float) for a in arguments):
        return _constant(text, float(in_numpy(operation, *(a.value for a in arguments))))
    height = 1 + max(a.height for a in arguments)
    if height > limits.FORMULA_CHAIN:
        raise InputError(
            f"the formula has over {limits.FORMULA_CHAIN} operations in a chain; group the terms in brackets"
        )
    return Node(text, operation, arguments, height)


def _constant(text: str, value: float) -> Node:
    if not math.isfinite(value):
        raise InputError(f"{show(text)} is not a finite real number; correct it")
    return Node(text, value)


def _bracket(node: Node) -> Node:
    return replace(node, text=f"({node.text})")


class Parser:
    """Recursive descent over the tokens of one formula."""

    def __init__(self, text: str, variables: Collection[str]) -> None:
        self.source = show(text)
        self.variables = variables
        self.tokens = tokenize(text)
        self.position = 0
        self.nesting = 0

    def parse(self) -> Node:
        node = self.sum()
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return node

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str | None:
        """Consume the next token, if it is one of these."""
        if (text := self.next.text) not in texts:
            return None
        self.position += 1
        return text

    def unexpected(self, wanted: str) -> InputError:
        if self.next.kind == "end":
            return InputError(f"{self.source} ends too soon; add {wanted}")
        hint = ", and write decimals with a point" if self.next.text == "," else ""
        return InputError(f"unexpected {show(self.next.text)} in {self.source}; put {wanted} there{hint}")

    def ambiguous(self) -> InputError:
        return InputError(f"{self.source} is ambiguous before {show(self.next.text)}; add * and brackets")

    def sum(self) -> Node:
        node = self.product()
        while sign := self.take("+", "-"):
            term = self.product()
            node = _combine(f"{node.text} {sign} {term.text}", sign, node, term)
        return node

    def product(self) -> Node:
        node, sign = self.signed(), "*"
        while True:
            if written := self.take("*", "/"):
                sign = written
            elif self.next.kind != "name" and self.next.text not in (*_BRACKETS, "√"):
                return node
            elif sign == "/":  # 1/2x
                raise self.ambiguous()
            factor = self.signed()
            node = _combine(f"{node.text}{sign}{factor.text}", sign, node, factor)

    def signed(self) -> Node:
        self.nesting += 1
        if self.nesting > limits.FORMULA_NESTING:
            raise InputError(
                f"the formula is nested over {limits.FORMULA_NESTING} levels deep; use fewer brackets"
            )
        if sign := self.take("+", "-"):
            node = self.signed()
            if sign == "-":
                node = _combine(f"-{node.text}", "negate", node)
        else:
            node = self.power()
        self.nesting -= 1
        return node

    def power(self) -> Node:
        base = self.atom()
        if not self.take("**"):
            return base
        exponent = self.signed()
        # e^2x, and e^-x y
        last = self.tokens[self.position - 1]
        if self.next.kind == "name" and (
            last.kind == "name" or (last.kind == "number" and not self.next.spaced)
        ):
            raise self.ambiguous()
        return _combine(f"{base.text}**{exponent.text}", "**", base, exponent)

    def atom(self) -> Node:
        token = self.next
        if token.text in _BRACKETS:
            return _bracket(*self.bracketed(1))
        if self.take("√"):
            (root,) = self.bracketed(1) if self.next.text in _BRACKETS else [self.leaf()]
            if self.next.text == "**":
                raise self.ambiguous()
            return _combine(f"sqrt({root.text})", "sqrt", root)
        name = SYNONYMS.get(token.text, token.text)
        if name not in (*FUNCTIONS, "pow", "frac"):
            return self.leaf()
        self.position += 1
        if name == "pow":
            a, b = map(_bracket, self.bracketed(2))
            return _bracket(_combine(f"{a.text}**{b.text}", "**", a, b))
        if name == "frac":
            a, b = map(_bracket, self.bracketed(1) + self.bracketed(1))
            return _bracket(_combine(f"{a.text}/{b.text}", "/", a, b))
        if name in TWO_ARGUMENTS:
            arguments = self.bracketed(2)
        else:
            arguments = self.bracketed(1) if self.next.text in _BRACKETS else [self.bare_argument(name)]
        return _combine(f"{name}({', '.join(a.text for a in arguments)})", name, *arguments)

    def bracketed(self, count: int) -> list[Node]:
        """So many sums between commas, in one pair of brackets."""
        if not (opening := self.take(*_BRACKETS)):
            raise self.unexpected("'('")
        nodes = []
        for closing in [","] * (count - 1) + [_BRACKETS[opening]]:
            nodes.append(self.sum())
            if not self.take(closing):
                raise self.unexpected(repr(closing))
        return nodes

    def bare_argument(self, function: str) -> Node:
        """The πy of "sin πy", where nothing that follows might belong to it as well."""
        if self.next.kind in ("name", "number"):
            node = self.leaf()
            while self.next.text in (*self.variables, "pi"):
                factor = self.leaf()
                node = _combine(f"{node.text}*{factor.text}", "*", node, factor)
            if self.next.text in ("", "+", "-", *_BRACKETS.values(), *FUNCTIONS):
                return node
        raise InputError(f"{self.source} needs brackets round the argument; write {function}(...)")

    def leaf(self) -> Node:
        kind, text, _ = self.next
        if kind not in ("name", "number"):
            raise self.unexpected("a number or a name")
        self.position += 1
        if kind == "number":
            text = text.replace("d", "e")
            return _constant(text, float(text))
        if text in self.variables:
            return Node(text, text)
        if SYNONYMS.get(text, text) == "pi":
            return Node("pi", math.pi)
        if text == "e" and self.next.text == "**":  # elsewhere it is more likely a broken 1e-3
            return Node("e", math.e)
        fix = suggest(text, [*self.variables, "pi", *FUNCTIONS])
        allowed = f", a formula in {', '.join(self.variables)}" if self.variables else ""
        raise InputError(f"unknown name {show(text)} in {self.source}{allowed}; {fix}")
