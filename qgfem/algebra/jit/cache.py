"""The cache of compiled libraries. It takes no lock, and a warm one is only read.

A library is built under a private name, and renamed to one that begins with its checksum. So no
run sees half of one, or replaces one that another has loaded, and damage is found before the loader
can crash on it.
"""

import contextlib
import ctypes
import hashlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path

from qgfem.errors import QgfemError

from . import toolchain

_loaded: dict[Path, ctypes.CDLL] = {}


def library(command: tuple[str, ...], identity: object, source: Callable[[], str]) -> ctypes.CDLL:
    """What `command` makes of `source`, which is called only if need be. `identity` must determine it."""
    key = repr((toolchain.words_of("CC"), command[1:], toolchain.target(command), identity))
    shelf = _folder() / _checksum(key.encode())
    if shelf not in _loaded:
        _loaded[shelf] = _find(shelf) or _build(shelf, command, source())
    return _loaded[shelf]


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "qgfem", "lib").absolute()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _find(shelf: Path) -> ctypes.CDLL | None:
    with contextlib.suppress(OSError):
        for path in sorted(shelf.glob("*.so")):
            with contextlib.suppress(OSError):
                if path.name.startswith(_checksum(path.read_bytes())):
                    return ctypes.CDLL(str(path))
                path.unlink()
    return None


def _build(shelf: Path, command: tuple[str, ...], source: str) -> ctypes.CDLL:
    private = shelf / f"{uuid.uuid4().hex[:12]}.part"
    try:
        shelf.mkdir(parents=True, exist_ok=True)
        private.touch()
        toolchain.build(command, source, private)
        if rivals := _find(shelf):
            return rivals
        loaded = ctypes.CDLL(str(private))
        private.rename(shelf / f"{_checksum(private.read_bytes())}-{private.stem}.so")
        return loaded
    except OSError as error:
        raise QgfemError(
            f"cannot keep compiled code in {shelf.parent} ({error.strerror or error}): "
            "set XDG_CACHE_HOME to a folder where you may write and run programs"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            private.unlink()
