"""The checkpoint: named arrays and a JSON record in one NumPy archive."""

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qgfem.errors import InputError, SolutionError, argument
from qgfem.output import npz, together
from qgfem.output.layout import CHECKPOINT, FORMAT, check_format
from qgfem.parallel.collective import Comm, on_each, on_root

_ARRAY = "arrays/"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that the future of a run depends on.

    To be written, an array is whole or `npz.Distributed`. Once read, it is mapped from the file, so that
    a rank loads only the values that it takes.
    """

    meta: dict[str, Any]
    arrays: dict[str, Any]


def write_checkpoint(comm: Comm, folder: Path, checkpoint: Checkpoint) -> None:
    """Replace the folder's checkpoint, or leave the old one whole. The record is rank 0's."""

    def check() -> None:
        constants: list[str] = []
        json.loads(meta, parse_constant=constants.append)
        rows = (row for x in checkpoint.arrays.values() for row in getattr(x, "rows", [x]))
        if "NaN" in constants or not all(np.isfinite(row).all() for row in rows):
            raise SolutionError(
                "the state is not finite, so the last checkpoint stays: try a smaller time.dt"
            )

    meta = json.dumps(checkpoint.meta, default=lambda value: value.tolist())
    meta = comm.bcast(meta) if comm else meta
    on_each(comm, check)
    members = {"format": np.array(FORMAT), "meta": np.frombuffer(meta.encode(), np.uint8)}
    members |= {_ARRAY + name: array for name, array in checkpoint.arrays.items()}
    together.replace(comm, folder / CHECKPOINT, npz.encode(comm, members), durable=True)


def read_checkpoint(path: str | Path, comm: Comm = None) -> Checkpoint | None:
    """The checkpoint of the run in the folder `path`, or None if it has none. Collective."""
    source = Path(path) / CHECKPOINT

    def read() -> Checkpoint:
        members = npz.read(source)
        check_format(version := int(members["format"]), source)
        arrays = {name.removeprefix(_ARRAY): x for name, x in members.items() if name.startswith(_ARRAY)}
        checkpoint = Checkpoint(json.loads(members["meta"].tobytes()), arrays)
        return _from_format_2(checkpoint) if version < 3 else checkpoint

    if not on_root(comm, lambda: os.path.exists(source), share=True):
        return None
    on_each(comm, lambda: _reading(source, lambda: npz.verify(comm, source)))
    return on_each(comm, lambda: _reading(source, read))


def _reading[T](source: Path, work: Callable[[], T]) -> T:
    try:
        return work()
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {source}: {error.strerror}; check its permissions") from error
    except FileNotFoundError as error:
        raise InputError(
            f"not every rank can see {source}: keep the run on a file system that all hosts share"
        ) from error
    except (OSError, ValueError, TypeError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source} is damaged: restore a copy, or start again with {argument('overwrite', True)}"
        ) from error


def _from_format_2(old: Checkpoint) -> Checkpoint:
    """Or from format 1, which has a part of it. Both stored the state under other names."""
    walls, numbers = old.meta.get("walls"), {}
    if walls:
        totals = np.array(walls["totals"])
        numbers = {"volume": totals[:, 0], "circulation": totals[:, 1:].ravel()}
        numbers |= {"constants": np.ravel(walls["constants"]), "outer": walls["outer"]}
    stiffness = old.meta.get("stiffness", {}) | {"stale": old.meta.get("held_changed", False)}
    return Checkpoint(
        old.meta | {"numbers": numbers, "stiffness": stiffness, "legacy_fingerprints": True},
        old.arrays | {"prognostic q": old.arrays.get("stepped q", old.arrays["q"])},
    )
