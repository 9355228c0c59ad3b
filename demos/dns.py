"""Run one of the references, and pack it as the data that `qgfem compare` reads.

    python demos/dns.py NAME [FOLDER]        NAME is case1, case2 or case2-long; FOLDER is by default runs/dns

Stop it at any time, and give the same command to go on.
"""

import json
import shutil
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import xarray as xr

from qgfem import Simulation, load_case, open_run

DNS = {"domain.nx": 256, "filter.kind": "none", "time.scheme": "coupled", "output.fields_every": 10}
LONG = {
    "time.end": 3220,
    "output.diagnostics_every": 0.5,
    "output.fields_every": 20,
    "output.checkpoint_every": 20,
}
REFERENCES = {"case1": ("case1", DNS), "case2": ("case2", DNS), "case2-long": ("case2-spectral", LONG)}
PACKAGE = Path(__file__).parent.parent / "qgfem" / "analysis" / "dns"


def pack(folder, first_half, target):
    run = open_run(folder)
    whole, first = run.mean[["q", "psi"]], xr.load_dataset(first_half)[["q", "psi"]]
    windows = xr.DataArray(["whole", "first", "second"], dims="window")
    means = xr.concat([whole, first, 2 * whole - first], windows)
    packed = means.merge(run.diagnostics).assign_attrs(
        case=(folder / "case.toml").read_text(),
        summary=json.dumps(run.summary),
        command=f"python demos/dns.py {folder.name}",
        version=run.summary["versions"]["qgfem"],
    )
    encoding = {name: {"zlib": True, "complevel": 9, "dtype": "float32"} for name in packed}
    for name in means:  # 16 bits are a thousand times finer than the noise
        step = float(np.abs(means[name]).max()) / 32000
        encoding[name] |= {"dtype": "int16", "scale_factor": step, "_FillValue": -32768}
    packed.to_netcdf(target, encoding=encoding)


def main(name, root="runs/dns"):
    case, leader = load_case(*REFERENCES[name]), MPI.COMM_WORLD.rank == 0
    folder, first_half = Path(root) / name, Path(root) / f"{name}-first-half.nc"
    if not MPI.COMM_WORLD.bcast(first_half.exists()):
        Simulation(case.replace({"time.end": (case.time.average_from + case.time.end) / 2})).run(
            folder, resume=True
        )
        if leader:
            shutil.copy(folder / "mean.nc", first_half)
    Simulation(case).run(folder, resume=True)
    if leader:
        pack(folder, first_half, PACKAGE / f"{name}.nc")


if __name__ == "__main__":
    main(*sys.argv[1:])
