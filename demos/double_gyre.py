"""The figures by which `double-gyre` is compared, from a run's stored states after `time.average_from`.

python demos/double_gyre.py RUN
"""

import sys

import numpy as np

from qgfem import open_run

NAMES = ["subtropical gyre (Sv)", "subpolar gyre (Sv)", "jet's length (km)", "KE₁ (cm²/s²)", "KE₂", "KE₃"]
BLOCKS = 5


def figures(psi, wall):
    """`psi` is over time, layer, y and x, with the layers' `depth`. `wall` is its value on the wall."""
    psi = psi - wall
    mean, area = psi.mean("time"), 3840e3 * 4800e3
    transport = (mean * mean.depth).sum("layer") / 1e6
    top = mean.isel(layer=0)
    speed = np.hypot(top.differentiate("x"), top.differentiate("y")).sel(y=slice(1500e3, 3300e3)).max("y")
    length = speed.x.where((speed < 0.1) & (speed.x > 200e3)).min() / 1e3  # where it falls under 0.1 m/s
    energy = sum((psi.diff(axis) ** 2).sum(("x", "y")).mean("time") for axis in "xy") / 2
    if psi.x[0] > 0:  # cell values: the half cells along the wall
        energy += sum((psi.isel({axis: [0, -1]}) ** 2).sum(("x", "y")).mean("time") for axis in "xy")
    return np.array([transport.max(), -transport.min(), length, *(1e4 * energy / area)])


def report(psi, wall):
    """Each with the standard error of its blocks of time."""
    parts = np.array_split(np.arange(psi.sizes["time"]), BLOCKS)
    blocks = [figures(psi[part], wall[part]) for part in parts]
    errors = np.std(blocks, axis=0, ddof=1) / BLOCKS**0.5
    for name, value, error in zip(NAMES, figures(psi, wall), errors, strict=True):
        print(f"{name}: {value:.1f} ± {error:.1f}")


if __name__ == "__main__":
    run = open_run(sys.argv[1])
    fields = run.fields.sel(time=slice(run.mean.average_from + 1, None)).set_coords("depth")
    # On the eastern wall ψ is smooth, so it can be extrapolated there.
    east = fields.psi.isel(x=[-2, -1]).median("y").interp(x=3840e3, kwargs={"fill_value": "extrapolate"})
    report(fields.psi.load(), east.drop_vars("x"))
