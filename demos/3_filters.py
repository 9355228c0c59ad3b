# %% [markdown]
# # The filters against the DNS
#
# This notebook asks whether a filter lets a coarse mesh of 32 × 64 cells reproduce the mean flow of a
# direct numerical simulation (DNS) on 256 × 512 cells.
#
# With a filter, the model finds the flow from a smoothed potential vorticity $\bar q$, and not from $q$
# itself:
#
# $$\bar q - \alpha^2\,\nabla\cdot(a\nabla\bar q) = q$$
#
# Here $\alpha$ is the radius of the filter, and the *indicator* $a$ says where it acts. The linear filter
# has $a = 1$, so it acts everywhere. The nonlinear filter has $a \propto |\nabla q|$, so it acts only at
# fronts. We prepare one run with each, and one with no filter.

# %%
from IPython.display import Image
from ufl import dot

from qgfem import Simulation, compare, load_case

case = load_case("case1", {"time.scheme": "coupled", "time.end": 40})
simulations = {
    kind: Simulation(case.replace({"filter.kind": kind})) for kind in ("none", "linear", "nonlinear")
}

# %% [markdown]
# ## An indicator of your own
#
# An indicator is a function of $q$, its gradient, and its deconvolution residual, which is the part of $q$
# that cannot be recovered after smoothing. It returns an expression in UFL, FEniCS's symbolic language,
# that is never negative. qgfem divides that by its maximum.
#
# Ours is $|\nabla q|^2$, so it confines the filter to the very sharpest fronts. We add it as a fourth run,
# and then run all four.


# %%
def sharpest(q, grad_q, residual):
    return dot(grad_q, grad_q)


simulations["sharpest"] = Simulation(case, indicator=sharpest)
for name, simulation in simulations.items():
    simulation.run(f"runs/{name}", overwrite=True, quiet=True)

# %% [markdown]
# ## The scores
#
# `compare` scores each run against the DNS, whose results come with qgfem. Each error is the
# root-mean-square difference between the time means, relative to the size of the DNS's mean. The true means
# are odd in $y$, so we score only their odd part, which is less noisy.
#
# The row `noise floor` is the difference between the means over the two halves of the DNS's averaging
# window. To save time, our own window is only a quarter as long as the DNS's, so expect at least that much
# noise in each score.

# %%
table = compare([f"runs/{name}" for name in simulations], "case1", odd=True, out="runs/comparison")
table[["error_psi_1", "error_psi_2", "error_q_1", "enstrophy_1", "enstrophy_2", "seconds"]].round(3)

# %%
Image("runs/comparison/comparison.png")

# %% [markdown]
# The manual's page `docs/study.md` has the whole study, with means over the full window and with error
# bars.
