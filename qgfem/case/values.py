"""The kinds of value in a case, each read as people write it.

Every reader raises a ValueError that gives the cause and the fix; the caller adds the key.
"""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainSerializer, ValidationInfo

from qgfem.case import limits
from qgfem.case.formulas.formula import parse
from qgfem.case.formulas.notation import unify
from qgfem.case.messages import show, suggest

DAY = 86400.0
YEAR = 365 * DAY
_SECONDS = {
    "s sec second seconds": 1.0,
    "min minute minutes": 60.0,
    "h hr hour hours": 3600.0,
    "d day days": DAY,
    "week weeks": 7 * DAY,
    "yr year years": YEAR,
}
_METRES = {"m metre metres meter meters": 1.0, "km kilometre kilometres kilometer kilometers": 1000.0}


def in_si(info: ValidationInfo) -> bool:
    """Whether the table being read belongs to a case in SI units."""
    return bool(info.context and info.context["si"])


def number(value: Any) -> float:
    """A number other than NaN, which may be in quotes."""
    if isinstance(value, str):
        return _spelled_number(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{show(value)} is not a number; give one such as 0.5 or 1e-3")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError("the number is too large for floating point; give a smaller one") from None
    if math.isnan(result):
        raise ValueError("NaN is not a value; give a number")
    return result


def _spelled_number(original: str) -> float:
    refusal = ValueError(f"{show(original)} is not a number; give one such as 0.5 or 1e-3")
    if len(original) > limits.FORMULA_LENGTH or "=" in original:
        raise refusal
    text = unify(original).strip()
    if text.lstrip("+") in ("inf", "infinity", "∞"):
        return math.inf
    if re.search(r"\A[-+]?[1-9]\d{0,2},\d{3}\Z|\d[-+]\d", text):  # 1,500, and 2.5-5 that lost its e
        raise ValueError(f"{show(original)} is ambiguous; write it as in 1500, 1.5 or 1e-3")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([ ',’])\d{3}(\1\d{3})*(\.\d*)?", text):
        text = re.sub(r"[ ',’]", "", text)
    text = re.sub(r"\A([-+]?\d+),(\d+)(?![\d,.])", r"\1.\2", text)
    # As a product, 2.5×10^-5 could differ from 2.5e-5 in the last bit.
    text = re.sub(r"\A([-+]?[\d.]+) ?[*x] ?10(?:\^|\*\*)([-+]?\d+)\Z", r"\1e\2", text)
    try:
        return float(parse(text, ()).evaluate())
    except ValueError:
        raise refusal from None


def finite(value: Any) -> float:
    if math.isinf(result := number(value)):
        raise ValueError("infinity is not allowed here; give a finite number")
    return result


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"{value:g} is not positive; give a number above 0")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"{value:g} is negative; give 0 or more")
    return value


def integer(low: int, high: int) -> BeforeValidator:
    """A whole number in a range."""

    def read(value: Any) -> int:
        result = finite(value)
        if not result.is_integer() or not low <= result <= high:
            raise ValueError(f"{show(value)} is not allowed; give a whole number from {low} to {high}")
        return int(result)

    return BeforeValidator(read)


def _quantity(value: Any, si: bool, units: dict[str, float]) -> float:
    """A finite number which, in an SI case, may end in a unit."""
    factors = {name: factor for names, factor in units.items() for name in names.split()}
    if units is _METRES and re.fullmatch(r"[-\d., ]+([°o] ?[nsew]?|[nsew]|deg\w*)", word(value)):
        raise ValueError(f"{show(value)} is an angle; give a length, which is measured from x = y = 0")
    match = isinstance(value, str) and re.fullmatch(r"(.*[\d.)])\s*([a-z]+)", value.strip().lower())
    if not match or match[2] == "pi":
        return finite(value)
    if not si:
        raise ValueError(f"{show(value)} has a unit, but a case with [physics] has none; give a plain number")
    if match[2] not in factors:
        raise ValueError(f"unknown unit in {show(value)}; {suggest(match[2], factors)}")
    return finite(finite(match[1]) * factors[match[2]])


def length(value: Any, info: ValidationInfo) -> float:
    return _quantity(value, in_si(info), _METRES)


def duration(value: Any, info: ValidationInfo) -> float:
    return duration_in(value, in_si(info))


def duration_in(value: Any, si: bool) -> float:
    return _quantity(value, si, _SECONDS)


def degrees(plus: str, minus: str) -> BeforeValidator:
    """An angle, which may be written as 30°N."""

    def read(value: Any) -> float:
        pattern = rf"(\d[\d.,]*) ?[°º]? ?([{plus}{minus}]?)"
        if isinstance(value, str) and (match := re.fullmatch(pattern, value.strip().lower())):
            return finite(match[1]) * (-1 if match[2] == minus else 1)
        return finite(value.removesuffix("°") if isinstance(value, str) else value)

    return BeforeValidator(read)


def step(value: Any, info: ValidationInfo) -> float | str:
    """A time step, or "auto"."""
    return "auto" if word(value) == "auto" else _positive(duration(value, info))


def slip_condition(value: Any, info: ValidationInfo) -> float | str:
    """A slip length, "free" or "none"."""
    if word(value) in ("free", "none"):
        return word(value)
    if value == math.inf or word(value) == "inf":
        return "free"
    if isinstance(value, bool) or (isinstance(value, str) and not re.search(r"\d", value)):
        raise ValueError(f'unknown value {show(value)}; give "free", "none" or a slip length')
    return _not_negative(length(value, info)) or "none"


def switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_) and word(value) not in ("true", "false"):
        raise ValueError(f"{show(value)} is neither true nor false; give one of them")
    return word(value) == "true" if isinstance(value, str) else bool(value)


def word(value: Any) -> str:
    """A keyword in its normal spelling; empty for a value that is not text."""
    return unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else ""


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def by_layer(value: Any) -> tuple[Any, ...]:
    """A list with an entry for each layer or interface, where one entry needs no brackets."""
    if not is_list(value):
        return (value,)
    if len(value) > limits.LAYERS:
        raise ValueError(f"{len(value)} entries are too many; a case has at most {limits.LAYERS} layers")
    return tuple(value)


def pair(value: Any) -> tuple[Any, ...]:
    if not is_list(value) or len(value) != 2:
        raise ValueError(f"{show(value)} is not a pair; give two numbers as in [0, 1]")
    return tuple(value)


def _points(value: Any) -> tuple[Any, ...]:
    """A list of pairs, where one pair needs no outer brackets."""
    return tuple(value) if is_list(value) and all(map(is_list, value)) else (value,)


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[1] - ends[0] < math.inf:
        raise ValueError(f"{list(ends)} has no finite, positive length; give the lower end first")
    return ends


def choice(*words: str) -> BeforeValidator:
    """One of some words, in any letter case."""

    def read(value: Any) -> str:
        if (chosen := word(value)) not in words:
            raise ValueError(f"unknown value {show(value)}; {suggest(chosen, words)}")
        return chosen

    return BeforeValidator(read)


def formula_text(value: Any, *variables: str) -> str:
    """The normal spelling of a formula, which may be a number."""
    if isinstance(value, str):
        return parse(value, variables).text
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{show(value)} is not a formula; give text in quotes, or a number")
    return repr(finite(value)).removesuffix(".0")


def formula(*variables: str) -> BeforeValidator:
    return BeforeValidator(lambda value: formula_text(value, *variables))


def radius(value: Any, info: ValidationInfo) -> str:
    """A filter radius: a length, or a formula in h."""
    if isinstance(value, str) and re.search(r"[\d\s]k?m(et[er]+s?)?\s*\Z|\A[\d\s]+,\d+\s*\Z", value.lower()):
        value = length(value, info)
    text = formula_text(value, "h")
    if (constant := parse(text, ["h"]).constant) is not None and constant <= 0:
        raise ValueError(f'{show(text)} is not positive; give a radius above 0, or set filter.kind = "none"')
    return text


def is_text(character: str) -> bool:
    """Whether a character can stand in one line of TOML, XML or CSV."""
    return unicodedata.category(character) not in ("Cc", "Cs", "Zl", "Zp") and character not in "\ufffe\uffff"


def label(value: Any) -> str:
    """A name that a user chose."""
    if type(value) is int and abs(value) < 10**20:
        value = str(value)
    if not isinstance(value, str) or not value.strip() or len(value) > limits.NAME_LENGTH:
        raise ValueError(f"{show(value)} is not a name; give 1 to {limits.NAME_LENGTH} characters in quotes")
    if not all(map(is_text, value)):
        raise ValueError(f"{show(value)} holds a control character; remove it")
    return value


def path(value: Any) -> Path:
    """An absolute path. A last symbolic link stays, because its suffix may tell the file's format."""
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"{show(value)} is not a path; give one in quotes")
    whole = Path(os.path.expanduser(value) if str(value).startswith("~/") else value).absolute()
    if len(str(whole)) > 4096 or not all(map(is_text, str(whole))):
        raise ValueError(
            f"{show(str(value))} is too long or holds a control character; write / for \\ in paths"
        )
    return Path(os.path.abspath(Path(os.path.realpath(whole.parent), whole.name)))


def _files(value: Any) -> Path | tuple[Path, ...]:
    if is_list(value) and len(value) not in (1, 2):
        raise ValueError(f"{len(value)} files are not allowed; give one, or one for each component")
    paths = tuple(map(path, value if is_list(value) else [value]))
    return paths if len(paths) > 1 else paths[0]


def names_grid(value: Any) -> bool:
    """Whether a topography is the name of a file. NetCDF files have many suffixes, such as .grd and .cdf."""
    if not isinstance(value, str):
        return isinstance(value, Path)
    if value.lower().endswith((".nc", ".nc4")):
        return True
    if not re.fullmatch(r"[^*^]*\.[A-Za-z][A-Za-z0-9]+", value):
        return False
    try:
        parse(value, ("x", "y", "lon", "lat"))  # as in 1.e3
    except ValueError:
        return True
    return False


def check(holds: Callable[[Any], bool], fix: str) -> AfterValidator:
    """A further condition on a value that has been read."""

    def verify(value: Any) -> Any:
        if not holds(value):
            raise ValueError(f"{show(value)} is not allowed; {fix}")
        return value

    return AfterValidator(verify)


POSITIVE = AfterValidator(_positive)
NOT_NEGATIVE = AfterValidator(_not_negative)
BY_LAYER = BeforeValidator(by_layer)
DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
POINTS = BeforeValidator(_points)

Switch = Annotated[bool, BeforeValidator(switch)]
Finite = Annotated[float, BeforeValidator(finite)]
Positive = Annotated[Finite, POSITIVE]
NotNegative = Annotated[Finite, NOT_NEGATIVE]
Length = Annotated[float, BeforeValidator(length)]
Duration = Annotated[float, BeforeValidator(duration)]
Interval = Annotated[tuple[Length, Length], BeforeValidator(pair), AfterValidator(_ascending)]
Cells = Annotated[int, integer(2, limits.CELLS_PER_SIDE)]
Label = Annotated[str, BeforeValidator(label)]
Files = Annotated[
    Path | tuple[Path, ...],
    BeforeValidator(_files),
    PlainSerializer(lambda paths: tuple(map(str, paths)) if isinstance(paths, tuple) else str(paths)),
]
AbsolutePath = Annotated[Path, BeforeValidator(path), PlainSerializer(str)]
