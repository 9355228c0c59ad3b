# %% [markdown]
# # Data assimilation, and a sensitivity
#
# The *adjoint* of a forecast gives the gradient of one number with respect to whole fields, for a few times
# the cost of the forecast. This notebook shows its two classic uses: fitting a model to observations, and
# mapping a sensitivity.
#
# ## The deep layer, from observations of the top one
#
# A satellite sees only the surface. But the deep flow moves the interface between the layers, and so it
# changes the top layer too. Variational data assimilation (4D-Var) uses this to infer the deep flow. It
# seeks the initial state whose forecast best fits all the observations in a window of time.
#
# Our "truth" is a run of the same model. The observations are its top layer's stream function ψ at nine
# times, with noise added.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dstn, idstn
from scipy.optimize import minimize

from qgfem import Case, Forecast, Simulation, load_case, meshes

case = load_case("case1", {"time.scheme": "coupled", "time.dt": 1e-3, "filter.kind": "none", "time.end": 10})
*_, spun_up = Simulation(case).states(10)
model = Forecast(case, times=np.linspace(0, 0.04, 9))
truth = model(spun_up).psi
noise = 0.05 * float(truth.sel(layer=1).std())
observed = truth.sel(layer=1).values + np.random.default_rng(0).normal(0, noise, truth[:, 0].shape)

# %% [markdown]
# The unknowns are the coefficients of a sine series for the initial ψ in both layers. We divide each by the
# size that we expect it to have, which falls with the wavenumber.
#
# The cost to be minimised has two parts. The first is the squared misfit to the observations. The second is
# the sum of the squared unknowns, which keeps the coefficients near their expected sizes where the
# observations say little. The adjoint gives the gradient of the misfit, and SciPy does the minimising.

# %%
n, m = np.ogrid[1:65, 1:33]
expected = 6 / (1 + ((n / 2) ** 2 + m**2) / 3**2)


def start_of(unknowns):
    return idstn(expected * unknowns.reshape(2, 64, 32), axes=(1, 2), norm="ortho")


def cost(unknowns):
    misfit = (model({"psi": start_of(unknowns)}).psi.values[:, 0] - observed) / noise
    of_start = model.adjoint(psi=np.stack([misfit / noise, 0 * misfit], axis=1))["start"]["psi"]
    gradient = expected * dstn(of_start, axes=(1, 2), norm="ortho")
    return ((misfit**2).sum() + unknowns @ unknowns) / 2, gradient.ravel() + unknowns


best = minimize(cost, np.zeros(2 * 64 * 32), jac=True, method="L-BFGS-B", options={"maxiter": 300})
deep, found = truth.isel(time=0).sel(layer=2), start_of(best.x)[1]
error = np.linalg.norm(found - deep) / np.linalg.norm(deep)
print(f"After {best.nit} iterations, the deep layer's ψ errs by {error:.0%}.")
assert error < 0.3

_, panels = plt.subplots(1, 3, figsize=(9.5, 4.2), layout="constrained", sharey=True)
shown = {"observed: the top layer": observed[0], "true: the deep layer": deep.values, "recovered": found}
for axes, (title, values) in zip(panels, shown.items(), strict=True):
    limit = np.abs(deep.values if "observed" not in title else values).max()
    deep.copy(data=values).plot(ax=axes, vmin=-limit, vmax=limit, cmap="RdBu_r", cbar_kwargs={"label": ""})
    axes.set(title=title, aspect=1, xlabel="x", ylabel="y" * ("observed" in title))

# %% [markdown]
# ## Which winds drive the flow round an island?
#
# Since ψ is 0 on the outer coast, the transport between an island and that coast is the value of ψ on the
# island. We build a square basin with a rectangular island, and run it from rest until the flow is steady.
# One call of the adjoint then gives the gradient of that transport with respect to the wind stress at every
# node of the mesh.

# %%
N = 40
nodes = np.mgrid[0 : 1 : (N + 1) * 1j, 0 : 1 : (N + 1) * 1j].reshape(2, -1).T
i, j = np.mgrid[:N, :N].reshape(2, -1)
is_sea = ~((i >= 12) & (i < 16) & (j >= 14) & (j < 26))
cells = ((N + 1) * i + j)[is_sea, None] + np.array([0, N + 1, N + 2, 1])
Path("runs").mkdir(exist_ok=True)
meshes.write_basin(meshes.Basin(nodes, cells, None), "runs/island.msh")
island = Case(
    physics={"Ro": 0.002, "Re": 200, "sigma": 0.02, "Fr": [], "delta": [1.0]},
    domain={"mesh": "runs/island.msh"},
    forcing={"tau": ["-0.1*cos(pi*y)", "0"]},
    space={"discretization": "cg1"},
    time={"end": 1},
)
model = Forecast(island, times=1, controls=["forcing.tau"])
fields = model()
on_island = np.hypot(fields.x - 0.3, fields.y - 0.5) < 1e-9
print(f"The transport is {float((fields.psi * on_island).sum()):.3f}.")
gradient = model.adjoint(psi=0 * fields.psi + on_island)["forcing.tau"] * N**2  # for each unit of area

_, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained", sharey=True)
faces = fields.faces.values
triangles, limit = np.vstack([faces[:, :3], faces[:, [0, 2, 3]]]), np.percentile(np.abs(gradient), 98)
for axes, values, way in zip(panels, gradient, ("eastward", "northward"), strict=True):
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "gouraud"}
    painted = axes.tripcolor(fields.x, fields.y, triangles, values, **colours)
    axes.set(title=f"to the {way} stress", xlabel="x", aspect=1, xlim=(0, 1), ylim=(0, 1), facecolor="0.6")
panels[0].set_ylabel("y")
plt.colorbar(painted, ax=panels, label="sensitivity of the transport", extend="both")
plt.show()

# %% [markdown]
# The maps show Godfrey's island rule, blurred by friction. The transport depends on the stress along one
# closed path. That path goes round the island's western side, along the latitudes of its northern and
# southern tips, and along the eastern coast of the basin.
