"""The cache of compiled libraries. It takes no lock, and a warm one is only read.

A library is built under a private name, and renamed to one that begins with its checksum. So no
run sees half of one, or replaces one that another has loaded, and damage is found before the loader
can crash on it.
"""

import contextlib
import ctypes
import hashlib
import os
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path

from qgfem.errors import QgfemError

from . import toolchain

_loaded: dict[Path, ctypes.CDLL] = {}


def entry(command: tuple[str, ...], identity: object) -> Path:
    """The folder for what `command` makes of a source. `identity` must determine the source."""
    key = repr((toolchain.words_of("CC"), command[1:], toolchain.target(command), identity))
    return _folder() / _checksum(key.encode())


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "qgfem", "lib").absolute()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def find(entry: Path) -> ctypes.CDLL | None:
    if entry not in _loaded:
        with contextlib.suppress(OSError):
            for path in sorted(entry.glob("*.so")):
                with contextlib.suppress(OSError):
                    if path.name.startswith(_checksum(path.read_bytes())):
                        return _loaded.setdefault(entry, ctypes.CDLL(str(path)))
                    path.unlink()
    return _loaded.get(entry)


def build(entries: Sequence[Path], command: tuple[str, ...], source: str) -> ctypes.CDLL:
    """One library, kept in each of the entries."""
    private = [entry / f"{uuid.uuid4().hex[:12]}.part" for entry in entries]
    try:
        for entry in entries:
            entry.mkdir(parents=True, exist_ok=True)
        private[0].touch()
        toolchain.build(command, source, private[0])
        loaded, checksum = ctypes.CDLL(str(private[0])), _checksum(private[0].read_bytes())
        for path in private[1:]:
            try:
                path.hardlink_to(private[0])
            except OSError:  # not every file system has links
                shutil.copy(private[0], path)
        for entry, path in zip(entries, private, strict=True):
            if not find(entry):  # a rival may have finished first
                path.rename(entry / f"{checksum}-{path.stem}.so")
                _loaded[entry] = loaded
        return _loaded[entries[0]]
    except OSError as error:
        if "undefined symbol" in str(error):
            raise toolchain.refusal(str(error).partition(": ")[2]) from None
        raise QgfemError(
            f"cannot keep compiled code in {entries[0].parent} ({error.strerror or error}): "
            "set XDG_CACHE_HOME to a folder where you may write and run programs"
        ) from None
    finally:
        for path in private:
            with contextlib.suppress(OSError):
                path.unlink()
