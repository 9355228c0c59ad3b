# %% [markdown]
# # The bifurcations of the double gyre
#
# The wind of the case `bifurcations` is symmetric about the middle of the basin, and at a low Reynolds number
# so are its two gyres. We follow that steady state as the viscosity falls, with no time steps at all.

# %%
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image

from qgfem import load_case, steady_state

case = load_case("bifurcations")
run = steady_state(case, "runs/bifurcations", follow={"physics.Re": (16, 60)}, overwrite=True, quiet=True)
run.bifurcations[["kind", "value", "frequency", "branch"]].to_pandas()

# %% [markdown]
# At the pitchfork the symmetric state becomes unstable, and two stable ones branch off, each the mirror image
# of the other. At their Hopf bifurcations they start to oscillate. A converged Legendre-Galerkin method puts
# these at Re = 28.99 and 53.68, with the frequency 75.05.

# %%
Image(run.path / "bifurcations.png")

# %% [markdown]
# ## Three steady states under one wind
#
# `run.branches` has the fields of every point in the diagram.

# %%
points = run.branches
_, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained", sharey=True)
for number, axes in enumerate(panels, 1):
    own = points.isel(point=points.branch.values == number)
    state = own.isel(point=np.abs(own.value.values - 40).argmin())
    state.psi.sel(layer=1).plot.contourf(ax=axes, levels=np.linspace(-2.2, 2.2, 23), add_colorbar=number == 3)
    stability = "unstable" if state.unstable else "stable"
    axes.set(title=f"Re = {state.value:.1f}, {stability}", aspect=1, xlabel="x", ylabel="y" * (number == 1))

# %% [markdown]
# ## The modes past the Hopf bifurcation
#
# Any point can be the first guess of another search. Its fastest-growing mode is the oscillation that a run
# would show.

# %%
last = points.isel(point=np.flatnonzero(points.branch == 2)[-1])
case = case.replace({"physics.Re": 60})
unstable = steady_state(case, "runs/modes", modes=3, start=last, overwrite=True, quiet=True)
Image(unstable.path / "modes.png")
