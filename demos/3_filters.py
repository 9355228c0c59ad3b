# %% [markdown]
# # The filters against the DNS
#
# Can a filter let 32 × 64 cells stand in for 256 × 512? The model inverts a smoothed vorticity $\bar q$:
#
# $$\bar q - \alpha^2\,\nabla\cdot(a\nabla\bar q) = q$$
#
# The linear filter has $a = 1$. The nonlinear one has $a \propto |\nabla q|$, so that it acts only at fronts.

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
# An indicator maps $q$, its gradient and its deconvolution residual to a UFL expression that is not
# negative. The solver divides it by its maximum. This one keeps to the very sharpest fronts:


# %%
def sharpest(q, grad_q, residual):
    return dot(grad_q, grad_q)


simulations["sharpest"] = Simulation(case, indicator=sharpest)
for name, simulation in simulations.items():
    simulation.run(f"runs/{name}", overwrite=True, quiet=True)

# %% [markdown]
# ## The scores
#
# The DNS ships with qgfem. The true means are odd in $y$, so we score their odd part, which is less noisy.
# The noise floor is the difference between the two halves of the DNS's window. Our window is a quarter of
# the DNS's, to save time, so expect at least that much noise in each score.

# %%
table = compare([f"runs/{name}" for name in simulations], "case1", odd=True, out="runs/comparison")
table[["error_psi_1", "error_psi_2", "error_q_1", "enstrophy_1", "enstrophy_2", "seconds"]].round(3)

# %%
Image("runs/comparison/comparison.png")

# %% [markdown]
# `docs/study.md` has the whole study, over the full window and with error bars.
