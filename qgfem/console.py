"""Printing Greek and mathematics to a stream whose encoding lacks them."""

import codecs
import io
import os
import sys
import unicodedata

_ERRORS = "qgfem-spell"
_SPELLINGS = {
    "×": "x",
    "−": "-",
    "–": "-",
    "·": "*",
    "²": "^2",
    "³": "^3",
    "°": " deg ",
    "…": "...",
    "√": "sqrt",
}


def _spell(character: str) -> str:
    script, _, name = unicodedata.name(character, "").partition(" LETTER ")
    if script.startswith("GREEK") and name:
        return name.title() if "CAPITAL" in script else name.lower()
    plain = _SPELLINGS.get(character) or unicodedata.normalize("NFKC", character)
    return plain if plain.isascii() else ascii(character)[1:-1]


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(_ERRORS, _replace)


def spell_out_from_now_on() -> None:
    """For a command, which owns its streams."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERRORS)


def spelt_out(text: str) -> str:
    """What standard output can take of the text. For a library, which must leave the streams alone."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _ERRORS).decode(encoding)


def write_exactly(text: str) -> None:
    """For text that a program will read back, such as a path: in the encoding of file names."""
    sys.stdout.flush()
    if isinstance(sys.stdout, io.TextIOWrapper):
        try:
            content = os.fsencode(text)
        except UnicodeEncodeError:
            content = text.encode("utf-8", "surrogateescape")
        sys.stdout.buffer.write(content)
    else:
        sys.stdout.write(text)
    sys.stdout.flush()
