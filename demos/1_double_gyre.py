# %% [markdown]
# # A first double gyre
#
# A wind blows over a closed basin with two layers. It spins up two gyres, whose boundary currents meet
# in a jet that breaks into eddies. This is the first case of Besabe, Girfoglio, Quaini and Rozza, on a
# coarse mesh and for a shorter time.

# %%
import matplotlib.pyplot as plt
from IPython.display import Image

from qgfem import Simulation, load_case, open_run

changes = {"domain.nx": 24, "time.scheme": "coupled", "time.end": 20, "time.average_from": 8}
case = load_case("case1", changes | {"physics.orientation": "physical"})
print(case.physics)

# %% [markdown]
# The paper's own orientation is the mirror image of the ocean's. With `physical` the boundary current is
# in the west. A run writes a folder, and returns its summary.

# %%
summary = Simulation(case).run("runs/gyre", overwrite=True, quiet=True)
print(summary["steps"], "steps;", summary["means"])
Image("runs/gyre/overview.png")

# %% [markdown]
# The folder opens in xarray. Any one moment looks little like the mean:

# %%
run = open_run("runs/gyre")
facets = run.fields.psi.sel(layer=1, time=[8, 11, 14, 17, 20]).plot(col="time", aspect=0.6, size=3.5)
for axes in facets.axs.flat:
    axes.set_aspect("equal")

# %% [markdown]
# The wind drives only the top layer. The bottom one gets its energy from the eddies above it.

# %%
for layer in (1, 2):
    run.diagnostics[f"kinetic_energy_{layer}"].plot(label=f"layer {layer}", lw=0.8)
plt.ylabel("kinetic energy")
plt.legend()
plt.show()
