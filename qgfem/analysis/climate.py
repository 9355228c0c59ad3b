"""The long-run behaviour of an ocean: that of a run's folder, or of a reference that ships in dns/."""

import json
import logging
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from qgfem.analysis.results import open_run
from qgfem.case import Case, load_case
from qgfem.errors import InputError
from qgfem.output import layout, members

log = logging.getLogger("qgfem")

DNS = Path(__file__).with_name("dns")


@dataclass(frozen=True, eq=False)
class Climate:
    name: str
    case: Case
    mean: xr.Dataset
    diagnostics: xr.Dataset
    summary: dict[str, Any]
    halves: tuple[xr.Dataset, xr.Dataset] | None = None  # the means of each half of the window

    @property
    def window(self) -> tuple[float, float]:
        return float(self.mean.attrs["average_from"]), float(self.mean.attrs["average_to"])


def of_run(path: str | os.PathLike[str], name: str) -> Climate:
    run = open_run(path)
    run.fields.close()
    if run.mean is None or not run.summary.get("means"):
        raise InputError(f"{run.path} has no means: resume it past time.average_from")
    # A number of the case that was a parameter counts with its last value.
    parameters = run.summary.get("parameters", {}).items()
    numbers = {
        key: x for key, x in parameters if key.startswith(("physics.", "ocean.")) and isinstance(x, float)
    }
    return Climate(name, load_case(run.path / layout.CASE, numbers), run.mean, run.diagnostics, run.summary)


def of_ensemble(path: Path, name: str) -> dict[str, list[Climate]]:
    """The finished members of each of its settings."""
    groups: dict[str, list[Climate]] = {}
    for entry in finished_runs(path):
        setting = " ".join([name, *(f"{key}={value}" for key, value in entry.keys.items())])
        groups.setdefault(setting, []).append(of_run(path / entry.folder, setting))
    return groups


def finished_runs(path: Path) -> list[members.Entry]:
    """Those of an ensemble, with a warning if there are others."""
    entries = members.read_record(path)[1]
    finished = [x for x in entries if members.summary_of(path / x.folder).get("status") == "finished"]
    if not finished:
        raise InputError(f"no run in {path} has finished: resume the ensemble")
    if len(finished) < len(entries):
        log.warning(f"{len(entries) - len(finished)} of the runs in {path} did not finish, and are left out.")
    return finished


def of_reference(source: str | os.PathLike[str]) -> Climate:
    """The name of one that ships wins over a folder of that name."""
    shipped = {path.stem: path for path in sorted(DNS.glob("*.nc"))}
    if isinstance(source, str) and source in shipped:
        return _unpack(shipped[source])
    if not os.path.isdir(os.path.expanduser(source)):
        raise InputError(f"there is no reference {source}: give {', '.join(shipped)} or a run's folder")
    return of_run(source, "reference")


def _unpack(path: Path) -> Climate:
    """demos/dns.py writes these files."""
    packed = xr.load_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    fields = packed.drop_dims("time").astype(float)
    fields["q_filtered"] = fields["q"]
    whole, first, second = (fields.sel(window=name, drop=True) for name in ("whole", "first", "second"))
    case, summary = Case(**tomllib.loads(packed.attrs["case"])), json.loads(packed.attrs["summary"])
    diagnostics = packed.drop_dims(["window", "layer", "y", "x"]).astype(float)
    label = f"{path.stem} DNS" if case.space.discretization == "fv" else path.stem
    return Climate(label, case, whole, diagnostics, summary, (first, second))
