"""The files that normal modes and branches add to the run folder of a steady state."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qgfem.output import layout
from qgfem.output.files import replacing
from qgfem.output.netcdf import Schema
from qgfem.output.together import joined

type Fields = Mapping[str, np.ndarray]

_MEANINGS = {
    "growth_rate": "growth rate of the mode",
    "frequency": "angular frequency of the mode",
    "branch": "number of the branch",
    "kind": "kind of bifurcation, if there is one",
    "unstable": "number of growing eigenvalues, a conjugate pair as two",
    "energy": "energy",
    "psi_max": "largest stream function of the top layer",
    "psi_min": "smallest stream function of the top layer",
}


def write_modes(folder: Path, schema: Schema, values: Sequence[complex], modes: Sequence[Fields]) -> None:
    """NetCDF has no complex numbers, so each field is stored in two parts."""
    table = pd.DataFrame(
        {"growth_rate": np.real(values), "frequency": np.imag(values)}, range(1, len(values) + 1)
    )
    dataset = _dataset(schema, "mode", table, modes)
    for name in modes[0]:
        dataset = dataset.assign({f"{name}_real": dataset[name].real, f"{name}_imag": dataset[name].imag})
    _write(folder / layout.MODE_FIELDS, dataset.drop_vars(list(modes[0])))
    _write(folder / layout.MODES, table)


def write_branches(
    folder: Path, schema: Schema, key: str, rows: Sequence[Mapping[str, Any]], states: Sequence[Fields]
) -> None:
    table = pd.DataFrame(rows)
    dataset = _dataset(schema, "point", table, states)
    dataset["value"].attrs = {"long_name": key}
    _write(folder / layout.BRANCH_FIELDS, dataset)
    _write(folder / layout.BRANCHES, table.rename_axis("point").reset_index())
    special = table.rename_axis("point").reset_index()[table["kind"] != ""]
    _write(folder / layout.BIFURCATIONS, special[["kind", "value", "frequency", "branch", "point"]])


def _dataset(schema: Schema, along: str, table: pd.DataFrame, fields: Sequence[Fields]) -> xr.Dataset:
    """As fields.nc, with the rows of the table in place of the times."""
    empty = xr.load_dataset(
        joined(schema.series()), engine="scipy", decode_times=False, decode_timedelta=False
    )
    dataset = empty.drop_dims("time").assign_coords({along: np.array(table.index, np.int32)})
    for name in table:
        units = {"units": "s-1" if schema.depths else "1"} if name in ("growth_rate", "frequency") else {}
        dataset[name] = (
            along,
            np.array(table[name].tolist()),
            {"long_name": _MEANINGS.get(name, name), **units},
        )
    for name in fields[0]:
        values = np.reshape([x[name] for x in fields], (len(fields), *schema.shape))
        dataset[name] = (along, *empty[name].dims[1:]), values, empty[name].attrs
    return dataset


def _write(path: Path, content: xr.Dataset | pd.DataFrame) -> None:
    with replacing(path) as file:
        if isinstance(content, xr.Dataset):
            file.write(content.to_netcdf(engine="scipy", unlimited_dims=[]))
        else:
            file.write(content.to_csv(index=False, lineterminator="\n").encode())
