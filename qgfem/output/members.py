"""An ensemble's folder: its case, the list of its runs, their table, and a run's folder for each."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qgfem.errors import InputError, argument
from qgfem.output import layout
from qgfem.output.claim import holds_run
from qgfem.output.files import replacing, staged, writing
from qgfem.output.folder import RunFolder, already_holds_a_run

if TYPE_CHECKING:
    import pandas as pd


class Entry(NamedTuple):
    folder: str
    keys: dict[str, Any]  # those that vary
    member: int
    seed: int


def holds_ensemble(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(Path(path) / layout.ENSEMBLE)


def read_record(path: Path) -> tuple[dict[str, Any], list[Entry]]:
    """The arguments `members` and `vary`, and the runs."""
    source = path / layout.ENSEMBLE
    try:
        record = json.loads(source.read_bytes())
        layout.check_format(record["format"], source)
        return {name: record[name] for name in ("members", "vary")}, [Entry(**run) for run in record["runs"]]
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(f"{source} is damaged: resume with the members and the keys given again") from None


def begin(
    path: Path, case: str, record: Mapping[str, Any], entries: Sequence[Entry], resume: bool, overwrite: bool
) -> None:
    if resume and overwrite:
        raise InputError(
            f"{argument('resume', True)} and {argument('overwrite', True)} contradict each other: give one"
        )
    if holds_ensemble(path) and not (resume or overwrite):
        raise already_holds_a_run(path)
    foreign = [path / name for name in (layout.CASE, layout.ENSEMBLE_TABLE, *(x.folder for x in entries))]
    if not holds_ensemble(path) and (holds_run(path) or any(map(os.path.lexists, foreign))):
        raise InputError(f"{path} holds files that are not an ensemble's: choose another {argument('out')}")
    with writing(path, InputError):
        path.mkdir(parents=True, exist_ok=True)
        for entry in entries if overwrite else ():
            RunFolder(path / entry.folder).give_up()
    text = json.dumps({"format": layout.FORMAT, **record, "runs": [x._asdict() for x in entries]}, indent=1)
    for name, content in {layout.ENSEMBLE: text + "\n", layout.CASE: case}.items():
        with replacing(path / name, durable=True) as file:
            file.write(content.encode(errors="replace"))


def summary_of(folder: Path) -> dict[str, Any]:
    """Empty for a run that has not begun."""
    try:
        return json.loads((folder / layout.SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}


def write_table(path: Path, entries: Sequence[Entry], ends: Sequence[float]) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    rows = []
    for entry, end in zip(entries, ends, strict=True):
        summary = summary_of(path / entry.folder)
        status, steps = summary.get("status", "waiting"), summary.get("steps", 0)
        row = {**entry.keys, "member": entry.member, "seed": entry.seed}
        row["status"] = "waiting" if status == "finished" and summary["time"] < end else status
        row |= {"time": summary.get("time", 0.0), "steps": steps}
        row["seconds"] = steps * (summary.get("seconds_per_step") or 0)
        means = summary.get("means") if status != "failed" else None
        rows.append(row | {f"{n}_{k}": x for n, xs in (means or {}).items() for k, x in enumerate(xs, 1)})
    table = pd.DataFrame(rows, pd.Index([entry.folder for entry in entries], name="run"))
    with staged(path / layout.ENSEMBLE_TABLE) as temporary:
        table.to_csv(temporary, errors="replace")
    return table
