"""Fields that a run did not store, worked out from its ψ when they are read."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from qgfem.analysis.geometry import field_names
from qgfem.case.messages import plain
from qgfem.errors import InputError
from qgfem.forms.statistics import DERIVABLE, FIELDS


def add_derived(folder: Path, names: Sequence[str], fields: xr.Dataset, mean: xr.Dataset | None) -> None:
    if unknown := [name for name in names if name not in (*DERIVABLE, *field_names(fields))]:
        raise InputError(
            f"this run has not stored {plain(unknown[0])}, and only {', '.join(DERIVABLE)} follow from ψ; "
            "run it again with that field in output.extra"
        )
    datasets = [fields] if mean is None else [fields, mean]
    if not (
        missing := [name for name in DERIVABLE if name in names and any(name not in d for d in datasets)]
    ):
        return
    from qgfem.analysis.replica import Replica  # which starts MPI

    replica, stored = Replica(folder, missing), fields[["q", "q_filtered", "psi"]]
    for name in missing:
        units = "1" if fields["psi"].attrs["units"] == "1" else FIELDS[name].units
        attributes = fields["psi"].attrs | {"long_name": FIELDS[name].long_name, "units": units}
        if name not in fields:
            lazy = indexing.LazilyIndexedArray(_ByTime(stored, partial(replica.derive, name)))
            fields[name] = xr.Variable(fields["psi"].dims, lazy, attributes)
        if mean is not None and name not in mean:
            mean[name] = (mean["psi"].dims, replica.derive(name, mean), attributes)


class _ByTime(BackendArray):
    def __init__(self, fields: xr.Dataset, derive: Callable[[xr.Dataset], np.ndarray]) -> None:
        self.fields, self.derive = fields, derive
        self.shape, self.dtype = fields["psi"].shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read
        )

    def _read(self, key: tuple) -> np.ndarray:
        times = np.arange(self.shape[0])[key[0]]
        whole = np.empty((times.size, *self.shape[1:]))
        for out, k in zip(whole, times.ravel(), strict=True):
            out[:] = self.derive(self.fields.isel(time=k))
        # One axis at a time, from the last, since NumPy would pair a list with an integer.
        for axis in reversed(range(1, len(key))):
            whole = whole[(slice(None),) * axis + (key[axis],)]
        return whole if times.ndim else whole[0]
