# %% [markdown]
# # A first double gyre
#
# This notebook makes a first run and looks at its output. A wind blows over a closed basin with two layers.
# It spins up two gyres, whose boundary currents meet in a jet that breaks into eddies.
#
# The built-in case `case1` is the first case in the paper by Besabe, Girfoglio, Quaini and Rozza, whose
# model qgfem implements. To make it quick, we use a coarser mesh, the faster `coupled` time scheme and a
# shorter run. The paper's flow is the mirror image of the real ocean's, so we also choose the `physical`
# orientation, which puts the boundary current in the west.

# %%
import matplotlib.pyplot as plt
from IPython.display import Image

from qgfem import Simulation, load_case, open_run

changes = {"domain.nx": 24, "time.scheme": "coupled", "time.end": 20, "time.average_from": 8}
case = load_case("case1", changes | {"physics.orientation": "physical"})
print(case.physics)

# %% [markdown]
# `run` writes its output into a folder, and returns a summary. It also draws an overview, with the time
# means of the stream function ψ and the potential vorticity q in each layer.

# %%
summary = Simulation(case).run("runs/gyre", overwrite=True, quiet=True)
print(summary["steps"], "steps;", summary["means"])
Image("runs/gyre/overview.png")

# %% [markdown]
# `open_run` opens the folder as xarray datasets. Here is the top layer's ψ at five times. Because of the
# eddies, the flow at any one moment looks little like its mean.

# %%
run = open_run("runs/gyre")
facets = run.fields.psi.sel(layer=1, time=[8, 11, 14, 17, 20]).plot(col="time", aspect=0.6, size=3.5)
for axes in facets.axs.flat:
    axes.set_aspect("equal")

# %% [markdown]
# The wind drives only the top layer, and the bottom layer gets its energy from the eddies above it. The
# run's diagnostics hold the kinetic energy of each layer against time.

# %%
for layer in (1, 2):
    run.diagnostics[f"kinetic_energy_{layer}"].plot(label=f"layer {layer}", lw=0.8)
plt.ylabel("kinetic energy")
plt.legend()
plt.show()
