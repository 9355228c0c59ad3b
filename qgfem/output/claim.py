"""The file that marks a folder as a run's, and whose lock keeps a second writer out."""

import errno
import fcntl
import json
import os
from pathlib import Path

from qgfem.errors import InputError, argument
from qgfem.output.layout import CLAIM, FORMAT, check_format


def holds_run(path: str | Path) -> bool:
    """Whether a run has begun in this folder, however early it died."""
    return os.path.isfile(Path(path) / CLAIM)


class Claim:
    """The sole right to write a folder, until `release` or the death of the process."""

    def __init__(self, folder: Path) -> None:
        path = folder / CLAIM
        # Opened for writing, without which NFS grants no exclusive lock; and never replaced, since
        # the lock belongs to the file and not to its name.
        self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
        try:
            self._lock(folder)
            record = self._read()
            check_format(record.get("format", FORMAT), path)
        except BaseException:
            self.release()
            raise
        self.owns_mesh: bool = record.get("owns_mesh", False)

    def _lock(self, folder: Path) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing {folder}: stop it, or choose another {argument('out')}"
            ) from None
        except OSError as error:
            # Lustre and NFS may be mounted without locks, and a run must still be possible there.
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL):
                raise

    def _read(self) -> dict:
        try:
            return dict(json.loads(self._file.read()))
        except (ValueError, TypeError):  # new, or its run died before it was filled in
            return {}

    def record(self, *, owns_mesh: bool) -> None:
        """Stamp the format, and note whether the folder's mesh file is the run's own to remove."""
        self.owns_mesh = owns_mesh
        self._file.seek(0)
        self._file.write(json.dumps({"format": FORMAT, "owns_mesh": owns_mesh}).encode() + b"\n")
        self._file.truncate()

    def release(self) -> None:
        self._file.close()
