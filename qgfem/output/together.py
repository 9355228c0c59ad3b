"""One file, written by all ranks at once through MPI-IO.

The content is a list of pieces. Bytes are the same on every rank, and rank 0 writes them. Of a `Part` each
rank has values of its own, which follow one another in the order of the ranks. Every function is collective.
"""

import contextlib
import errno
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qgfem.errors import QgfemError, argument
from qgfem.output.files import sync, temporary_for, writing
from qgfem.parallel.collective import Comm, on_each, on_root

_BLOCK = 2**17  # values that are converted and written at a time


class Part(NamedTuple):
    values: np.ndarray
    dtype: str  # in the file


type Piece = bytes | Part


def blocks(comm: Comm, piece: Piece) -> Iterator[bytes]:
    """What this rank writes of the piece."""
    if isinstance(piece, Part):
        values = np.ravel(piece.values)
        for start in range(0, len(values), _BLOCK):
            yield values[start : start + _BLOCK].astype(piece.dtype, copy=False).tobytes()
    elif comm is None or comm.rank == 0:
        yield piece


def joined(pieces: Sequence[Piece]) -> bytes:
    """The file in memory, if one process has all of it."""
    return b"".join(block for piece in pieces for block in blocks(None, piece))


def places(comm: Comm, pieces: Sequence[Piece]) -> tuple[list[int], list[int]]:
    """Where this rank's share of each piece starts, and where each whole piece ends."""
    is_root = comm is None or comm.rank == 0
    own = np.array(
        [
            x.values.size * np.dtype(x.dtype).itemsize if isinstance(x, Part) else len(x) * is_root
            for x in pieces
        ],
        np.int64,
    )
    so_far, whole = own.copy(), own.copy()
    if comm is not None:
        comm.Scan(own, so_far)  # type: ignore[attr-defined]
        comm.Allreduce(own, whole)
    ends = np.cumsum(whole)
    return (ends - whole + so_far - own).tolist(), ends.tolist()


def write_at(comm: Comm, path: Path, offset: int, pieces: Sequence[Piece], name: Path | None = None) -> None:
    """Into a file that exists. All ranks have closed it on return. `name` stands for it in messages."""

    def located() -> Iterator[tuple[int, bytes]]:
        for piece, start in zip(pieces, starts, strict=True):
            for block in blocks(comm, piece):
                yield offset + start, block
                start += len(block)

    starts, _ = places(comm, pieces)
    with writing(name or path):
        if comm is not None and comm.size > 1:
            return _write_by_mpi(comm, path, located())
        with path.open("r+b") as file:
            for start, block in located():
                file.seek(start)
                file.write(block)


def replace(comm: Comm, path: Path, pieces: Sequence[Piece], *, durable: bool = False) -> None:
    """Write `path` all at once or not at all; if `durable`, even across a power cut."""

    def create() -> str:
        temporary_for(path).write_bytes(b"")
        return temporary_for(path).name

    with writing(path):
        temporary = path.with_name(on_root(comm, create, share=True))
        try:
            write_at(comm, temporary, 0, pieces, path)
            if durable:
                on_each(comm, lambda: sync(temporary))
            on_root(comm, lambda: temporary.replace(path))
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
    if durable:
        on_root(comm, lambda: sync(path.parent))


def _write_by_mpi(comm: Comm, path: Path, located: Iterator[tuple[int, bytes]]) -> None:
    from mpi4py import MPI

    @contextlib.contextmanager
    def as_os_error() -> Iterator[None]:
        try:
            yield
        except MPI.Exception as error:
            cause = error.Get_error_string().strip().splitlines()[-1].rpartition(": ")[2]
            cause = cause.removeprefix("Other I/O error ")
            full = error.Get_error_class() in (MPI.ERR_NO_SPACE, MPI.ERR_QUOTA) or "too large" in cause
            raise OSError(errno.ENOSPC if full else errno.EIO, cause) from None

    def see() -> None:
        with contextlib.suppress(OSError):
            if path.name in os.listdir(path.parent):  # which also renews what NFS has cached
                return
        raise QgfemError(
            f"{path.parent} is not the same folder on the host {MPI.Get_processor_name()}: "
            f"give an {argument('out')} on a file system that all hosts share"
        )

    def write() -> None:
        for start, block in located:
            with as_os_error():
                file.Write_at(start, block, status := MPI.Status())
            if status.Get_count(MPI.BYTE) != len(block):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    on_each(comm, see)
    # By its bare name, since MPICH takes whatever comes before a colon for the kind of file system.
    with contextlib.chdir(path.parent), as_os_error():
        file = MPI.File.Open(comm, path.name, MPI.MODE_RDWR)  # type: ignore[arg-type]
    try:
        on_each(comm, write)
    finally:
        failure = None
        try:
            with as_os_error():
                file.Close()
        except OSError as error:  # NFS tells of a full disk only now
            failure = error

    def report() -> None:
        if failure:
            raise failure

    on_each(comm, report)
