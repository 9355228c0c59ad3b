"""Reads TOML as people save and type it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from qgfem.case import limits
from qgfem.case.messages import plain, show
from qgfem.errors import InputError

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„‟«»″", '"')
    | dict.fromkeys("‘’‚‛", "'")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\u200b\u2060\ufeff", "")
)
_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_CODE = re.compile(rf"""(?:[^#"']|{_STRING})*+(?:["'].*)?""")  # a line up to its comment
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{{limits.KEY_PARTS}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """The data in a case file."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{plain(path)}: {error.strerror}; give a case file that can be read") from None
    try:
        return _parse(_decode(content))
    except ValueError as error:
        raise InputError(f"{plain(path)}: {error}") from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value of "table.key=VALUE", where VALUE is a TOML value or a bare word."""
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise InputError(f"{show(setting)} is not a setting; write table.key=VALUE, as in domain.nx=16")
    if _LONG_KEY.search(text) or "\n" in text or _code(text) != text:
        return key, text
    data = _try(_mend(f"value = {text}"))
    return key, data["value"] if data else text


def parse_sweep(sweep: str) -> tuple[str, list[Any]]:
    """The key and the values of "table.key=VALUE,VALUE"."""
    key, _, text = sweep.partition("=")
    if not key.strip() or not all(entries := _entries(text)):
        raise InputError(f"{show(sweep)} is not a sweep; write table.key=VALUE,VALUE, as in domain.nx=16,32")
    return key.strip(), [parse_setting(f"{key}={entry}")[1] for entry in entries]


def _decode(content: bytes) -> list[str]:
    if len(content) > limits.FILE_BYTES:
        raise ValueError(f"over {limits.FILE_BYTES:,} bytes is too large for a case; give a TOML case file")
    # JSON's rule finds UTF-8, -16 and -32 with or without a byte-order mark, and suits TOML as well.
    text = content.decode(json.detect_encoding(content), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("this is not a text file; give a TOML case file")
    lines = re.split(r"\r{0,2}\n|\r", text)
    for number, line in enumerate(lines, 1):
        # A legacy code page cannot be told from another, which matters only outside comments.
        if "\ufffd" in _code(line):
            raise ValueError(
                f"line {number}, {show(line)}, is in an unknown encoding; save the file as UTF-8"
            )
    return lines


def _parse(lines: list[str]) -> dict[str, Any]:
    text = "\n".join(lines)
    if _LONG_KEY.search(text.translate(_TYPOGRAPHY)):
        raise ValueError(f"a key has over {limits.KEY_PARTS} parts; write it as table.key")
    if (data := _try(text)) is not None:
        return data
    try:
        return tomllib.loads("\n".join(map(_mend, lines)) + "\n")
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        match = re.match(r"line (\d+)", place)
        number = min(int(match[1]), len(lines)) if match else len(text.rstrip().split("\n"))
        raise ValueError(
            f"line {number}, {show(lines[number - 1].strip())}, is not valid TOML ({plain(cause)}); "
            "write each [table] and each key = value once, and close quotes and brackets"
        ) from None
    except (RecursionError, ValueError):
        raise ValueError("a value is nested too deeply or has too many digits; shorten it") from None


def _try(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError):
        return None


def _code(line: str) -> str:
    match = _CODE.match(line)
    return match[0] if match else line


def _mend(line: str) -> str:
    """A line that TOML refuses, with straight quotes, and with quotes round what lacks them."""
    if _try(line) is not None:
        return line
    line = line.translate(_TYPOGRAPHY)
    if re.fullmatch(r"```\w*", line.strip()):  # the fence of a block copied from Markdown
        return ""
    key, equals, value = _code(line).partition("=")
    value = value.strip().removesuffix(";").rstrip()
    if not equals or not value:
        return line
    if value.startswith("[") and value.endswith("]"):
        value = f"[{', '.join(map(_quote, _entries(value[1:-1])))}]"
    else:
        value = _quote(value)
    return mended if _try(mended := f"{key}= {value}") else line


def _entries(text: str) -> list[str]:
    """Split a list at the commas outside quotes and brackets."""
    entries, start, depth = [], 0, 0
    for match in re.finditer(r"""[][(),]|"[^"]*"?|'[^']*'?""", text):
        depth += (match[0] in ("(", "[")) - (match[0] in (")", "]"))
        if match[0] == "," and depth == 0:
            entries.append(text[start : match.start()].strip())
            start = match.end()
    return [*entries, text[start:].strip()]


def _quote(value: str) -> str:
    """Leave the reading of a bare word or an odd number to its key, which knows what it wants."""
    if re.fullmatch(r'"[^"]*"', value):  # with backslashes, of LaTeX or Windows, that are no escapes
        return value if _try(f"value = {value}") else json.dumps(value[1:-1], ensure_ascii=False)
    if not value or value[0] in "\"'[{" or _try(f"value = {value}"):
        return value
    return json.dumps(value, ensure_ascii=False)
