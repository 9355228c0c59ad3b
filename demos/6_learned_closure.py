# %% [markdown]
# # A learned closure
#
# What does a coarse model lack? We take the states of a resolved run, project them on 32 × 64 cells, and
# ask for the tendency that would make the coarse model follow them.

# %%
import matplotlib.pyplot as plt
import numpy as np

from qgfem import Simulation, compare, load_case, subgrid_forcing

resolved = load_case("case1-spectral", {"time.end": 20, "output.fields_every": 0.1, "output.paraview": False})
Simulation(resolved).run("runs/resolved", overwrite=True, quiet=True)
coarse = load_case("case1", {"filter.kind": "none", "time.scheme": "coupled", "time.end": 60})
data = subgrid_forcing("runs/resolved", coarse, times=np.arange(8, 20, 0.1))

_, panels = plt.subplots(1, 2, figsize=(7, 4.5), layout="constrained")
for axes, name in zip(panels, ("q", "forcing"), strict=True):
    data[name].isel(time=-1, layer=0).plot(ax=axes, robust=True, center=0)
    axes.set(title=data[name].long_name, aspect="equal")

# %% [markdown]
# ## The fit
#
# A small closure: a viscosity and a biharmonic viscosity for $q - y$, each with one coefficient in each
# column of cells, since the boundary current differs from the interior. We fit the first two thirds of the
# states by least squares, and test on the rest.


# %%
def laplacian(f):
    """In units of the cell's side, with 0 on the wall."""
    f = np.pad(f, [(0, 0)] * (f.ndim - 2) + [(1, 1)] * 2)
    f[..., [0, -1], :], f[..., [0, -1]] = -f[..., [1, -2], :], -f[..., [1, -2]]
    return (
        f[..., 2:, 1:-1] + f[..., :-2, 1:-1] + f[..., 1:-1, 2:] + f[..., 1:-1, :-2] - 4 * f[..., 1:-1, 1:-1]
    )


def features(q, y):
    first = laplacian(q - y[:, None])
    return np.stack([first, -laplacian(first)], axis=-1)


X, target, split = features(data.q.values, data.y.values), data.forcing.values, 80
normal = np.einsum("tlyxi,tlyxj->lxij", X[:split], X[:split])
right = np.einsum("tlyxi,tlyx->lxi", X[:split], target[:split])
weights = np.linalg.solve(normal, right[..., None])[:, None, ..., 0]
missed = target[split:] - (X[split:] * weights).sum(axis=-1)
print(f"It explains {1 - missed.var() / target[split:].var():.0%} of the forcing's variance.")

# %% [markdown]
# ## The run
#
# A source is a NumPy function of the fields. A good fit need not give a good run, or even a stable one,
# so we keep only its coefficients that damp.


# %%
def learned(fields):
    return (features(fields.q, fields.y) * weights.clip(0)).sum(axis=-1)


for name, sources in {"no closure": {}, "learned": {"learned": learned}}.items():
    Simulation(coarse, sources=sources).run(f"runs/{name}", overwrite=True, quiet=True)
table = compare(["runs/no closure", "runs/learned"], "case1", odd=True)
table[["error_psi_1", "error_psi_2", "kinetic_energy_1", "kinetic_energy_2"]].round(3)

# %% [markdown]
# This closure does harm: the forcing is mostly the coarse advection's error, which no viscosity resembles,
# and its damping takes energy from a run that already has too little. Try your own features. These are
# single runs, so a few points in either error are noise; an `Ensemble` takes the same `sources`.
