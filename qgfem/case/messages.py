"""Pieces of one-line error messages."""

import difflib
import reprlib
from collections.abc import Iterable

_short = reprlib.Repr(maxlevel=2, maxstring=80, maxother=80)


def show(value: object) -> str:
    """A user's value, short and on one line."""
    try:
        return " ".join(_short.repr(value).splitlines())
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def plain(text: object) -> str:
    """A key or a path as it was typed, in quotes only where it would not fit on a line."""
    text = str(text)
    return text if text.isprintable() and 0 < len(text) <= 300 else show(text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def time_text(value: float, si: bool) -> str:
    """A model time, as people say it."""
    if not si:
        return f"{value:.6g}"
    units = (("years", 365 * 86400), ("days", 86400), ("hours", 3600))
    name, seconds = next((unit for unit in units if value >= 2 * unit[1]), ("s", 1))
    return f"{value / seconds:.4g} {name}"


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(word[:100].lower(), names, n=1):
        return f"did you mean {names[nearest[0]]}?"
    return f"choose from {', '.join(names.values())}"
