"""Ways to write that leave a whole file behind, wherever the writer dies."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qgfem.errors import QgfemError


@contextmanager
def writing(path: Path, failure: type[QgfemError] = QgfemError) -> Iterator[None]:
    """Turn the system's refusal to write into one line that names the file."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "free some space" if full else "check the path and its permissions"
        raise failure(f"cannot write {path}: {error.strerror or error}; {fix}") from error


def temporary_for(path: Path) -> Path:
    return path.with_name(f".qgfem-tmp-{os.getpid()}{path.suffix}")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` if the block succeeds."""
    temporary = temporary_for(path)
    with writing(path):
        try:
            yield temporary
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """Write `path` all at once or not at all; if `durable`, even across a power cut."""
    with staged(path) as temporary, temporary.open("wb") as file:
        yield file
        if durable:
            file.flush()
            os.fsync(file.fileno())
    if durable:
        sync(path.parent)


@contextmanager
def appending(path: Path, end: int) -> Iterator[BinaryIO]:
    """Write from the offset `end` on, and cut the file back to it on failure."""
    with writing(path):
        try:
            with path.open("r+b") as file:
                file.seek(end)
                yield file
        except OSError:
            with suppress(OSError):
                os.truncate(path, end)
            raise


def sync(*paths: Path) -> None:
    """Push what this host wrote of each file, or of a folder's list of names, to the disk."""
    for path in paths:
        with writing(path), suppress(FileNotFoundError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            except OSError as error:
                # Some network file systems cannot sync a folder.
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                    raise
            finally:
                os.close(descriptor)


def remove_temporaries(folder: Path) -> None:
    """Remove what a killed writer left half done."""
    for path in folder.glob(".qgfem-tmp-*"):
        path.unlink(missing_ok=True)
