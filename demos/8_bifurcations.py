# %% [markdown]
# # The bifurcations of the double gyre
#
# This notebook finds the steady states of a double gyre, and the points at which they become unstable.
#
# The wind of the built-in case `bifurcations` is symmetric about the middle of the basin. At a low Reynolds
# number Re, its two gyres are mirror images of each other. `steady_state` follows that steady state as Re
# rises from 16 to 60, by Newton's method and without any time steps. The table lists the bifurcations that
# it finds, where `value` is the Reynolds number.

# %%
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image

from qgfem import load_case, steady_state

case = load_case("bifurcations")
run = steady_state(case, "runs/bifurcations", follow={"physics.Re": (16, 60)}, overwrite=True, quiet=True)
run.bifurcations[["kind", "value", "frequency", "branch"]].to_pandas()

# %% [markdown]
# At the first pitchfork bifurcation, the symmetric state becomes unstable. Two stable, asymmetric states
# branch off from it, each the mirror image of the other. They start to oscillate at their Hopf
# bifurcations.
#
# An independent, converged calculation with Legendre polynomials puts the pitchfork at Re = 28.99, and the
# Hopf bifurcations at Re = 53.68 with the frequency 75.05. In the diagram, stable states are solid and
# unstable ones are dashed.

# %%
Image(run.path / "bifurcations.png")

# %% [markdown]
# ## Three steady states under one wind
#
# `run.branches` holds the fields of every point in the diagram. Here is the stream function near Re = 40 on
# the first three branches: the unstable symmetric state, and the two stable asymmetric ones.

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
# Any point of the diagram can be the first guess of another search. We start from the end of an asymmetric
# branch, at Re = 60, and ask for three normal modes. The fastest-growing one is the oscillation that a run
# from this state would show.

# %%
last = points.isel(point=np.flatnonzero(points.branch == 2)[-1])
case = case.replace({"physics.Re": 60})
unstable = steady_state(case, "runs/modes", modes=3, start=last, overwrite=True, quiet=True)
Image(unstable.path / "modes.png")
