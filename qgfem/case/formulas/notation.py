"""Splits a formula into tokens, whether it was typed or pasted from a paper, LaTeX or a script."""

import re
import unicodedata
from typing import NamedTuple

from qgfem.case.messages import show
from qgfem.errors import InputError


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    spaced: bool  # whether white space comes before it


_SYMBOLS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", "")
    | {"ˆ": "^"}
)

# Applied in this order, to lower-case text.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        # In double quotes, TOML and Python take the start of these LaTeX commands for an escape.
        (r"\f(?=rac)", r"\\f"),
        (r"\t(?=imes|anh?\b|frac)", r"\\t"),
        (r"\r(?=ight)", r"\\r"),
        (r"\$|;\s*\Z", ""),
        (r"\A\s*\\?[^\W\d][\w{}]*+(\([a-z, ]*\))?\s*=(?!=)", ""),  # the left side of "F_1 = ..."
        (r"\\(left|right|bigg?[lr]?|mathrm|operatorname)(?![a-z])|\\[,;:! ]", " "),
        (r"\\(cdot|times)(?![a-z])", "*"),
        (r"\\[dt]frac", r"\\frac"),
        (r"\\(?=[a-z])", " "),
        (r"π", " pi "),
        (r"\b(np|numpy|math|ufl|sp|sympy|jnp)\.(?=[a-z])|\bstd::", ""),
        (r"\bx\[0\]", "x"),
        (r"\bx\[1\]", "y"),
        (r"\.(?=[*/^])", ""),  # MATLAB's elementwise operators
        (r"\^", "**"),
        (r"\|([^|]+)\|", r" abs(\1)"),
    ]
]

# These would parse as products, which is hardly what was meant.
_TRAPS = [
    (r"[0-9.]e(\^|\*\*)[({]?[-+]?[0-9]+[)}]?(?![\w.*])", "write a power of ten as in 2.5e-5, or use exp()"),
    (r"sqrt\[[^][]*\]\{", "write a root as a power, as in x**(1/3)"),
    (r"\b(?!x\[[01]\])[xyth]\[", "write the coordinates as x and y, and a product with *"),
]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|\S)"
)


def unify(text: str) -> str:
    """The text in lower case, with typographic signs, powers and fractions in ASCII."""
    if re.search(r"[0-9] ?[¼-¾⅐-⅞]", text):
        raise InputError(f"the mixed fraction in {show(text)} is ambiguous; write it as a decimal")
    if re.search(r"[×·⋅] ?10[−–-][0-9]", text):
        raise InputError(f"{show(text)} seems to have lost a superscript; write a power of ten as in 2.5e-5")
    # Normalising would turn x² into x2, and ½x into 1/2x.
    text = re.sub(r"[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0> ", text)
    text = re.sub(r"[¼-¾⅐-⅞]", r"(\g<0>)", text)
    return unicodedata.normalize("NFKC", text).translate(_SYMBOLS).lower()


def tokenize(text: str) -> list[Token]:
    """The tokens of a formula, closed by one of kind "end"."""
    original, text = text, unify(text)
    for trap, fix in _TRAPS:
        if re.search(trap, text):
            raise InputError(f"{show(original)} is ambiguous; {fix}")
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    tokens = [
        Token(str(match.lastgroup), match[0], text[match.start() - 1 : match.start()].isspace())
        for match in _TOKEN.finditer(text)
    ]
    return [*tokens, Token("end", "", spaced=True)]
