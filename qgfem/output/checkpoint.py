"""The checkpoint: named arrays and a JSON record in one NumPy archive."""

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qgfem.errors import InputError, SolutionError, argument
from qgfem.output.files import replacing
from qgfem.output.layout import CHECKPOINT, FORMAT, check_format

_ARRAY = "arrays/"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that the future of a run depends on."""

    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    """Replace the folder's checkpoint, or leave the old one whole."""
    meta = json.dumps(checkpoint.meta, default=lambda value: value.tolist())
    constants: list[str] = []
    json.loads(meta, parse_constant=constants.append)
    if "NaN" in constants or not all(np.isfinite(array).all() for array in checkpoint.arrays.values()):
        raise SolutionError("the state is not finite, so the last checkpoint stays: try a smaller time.dt")
    members: dict[str, Any] = {_ARRAY + name: array for name, array in checkpoint.arrays.items()}
    with replacing(folder / CHECKPOINT, durable=True) as file:
        np.savez(file, format=FORMAT, meta=np.frombuffer(meta.encode(), np.uint8), **members)


def read_checkpoint(path: str | Path) -> Checkpoint | None:
    """The checkpoint of the run in the folder `path`, or None if it has none."""
    source = Path(path) / CHECKPOINT
    if not os.path.exists(source):
        return None
    try:
        with source.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            check_format(int(archive["format"]), source)
            # NumPy stops reading where an array ends, which a damaged shape could put before the checksum.
            if archive.zip is not None and archive.zip.testzip():
                raise zipfile.BadZipFile
            names = [name for name in archive.files if name.startswith(_ARRAY)]
            arrays = {name.removeprefix(_ARRAY): archive[name] for name in names}
            checkpoint = Checkpoint(json.loads(archive["meta"].tobytes()), arrays)
            return _from_format_2(checkpoint) if archive["format"] < 3 else checkpoint
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {source}: {error.strerror}; check its permissions") from error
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
