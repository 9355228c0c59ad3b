# %% [markdown]
# # Convergence
#
# This notebook measures the orders of accuracy of qgfem in space and in time, by the method of manufactured
# solutions.
#
# We choose any stream function $\psi(x, y, t)$ that vanishes on the wall, and put it in the case's
# `[exact]` table. qgfem derives from its own equations the forcing that makes this $\psi$ an exact
# solution. Each run then reports how far it is from that solution.

# %%
import matplotlib.pyplot as plt
import numpy as np

from qgfem import Simulation, load_case

case = load_case("waves.toml", {"time.end": 0.004})
print(*case.exact.psi, sep="\n")


# %%
def error(changes):
    summary = Simulation(case.replace(changes)).run("runs/convergence", overwrite=True, quiet=True)
    return summary["errors"]["psi"][0]


def draw(sizes, errors, name):
    order = np.log2(errors[-2] / errors[-1])
    plt.loglog(sizes, errors, "o-", label=f"{name}: order {order:.2f}")
    plt.xscale("log", base=2)
    plt.ylabel("relative L² error of ψ₁")
    plt.legend()
    return order


# %% [markdown]
# ## In space
#
# We halve the width of the cells twice, and measure how fast the error falls. The paper's finite volumes,
# `fv`, should be of second order. Finite elements of degree $k$ should be of order $k + 1$, so we expect
# third order from `cg2`.

# %%
meshes = np.array([8, 16, 32])
for name, expected in {"fv": 2, "cg2": 3}.items():
    errors = [error({"space.discretization": name, "domain.nx": int(nx)}) for nx in meshes]
    assert abs(draw(1 / meshes, errors, name) - expected) < 0.1
plt.xlabel("cell width")
plt.show()

# %% [markdown]
# ## In time
#
# To see the error of the time scheme alone, we choose a solution that is quadratic in both $x$ and $y$. The
# elements `cg2` represent it exactly, so there is no error in space. The paper's `segregated` scheme should
# be of first order, and the `coupled` scheme of third order.

# %%
bubble = "x*(1 - x)*(y + 0.5)*(1 - y)"
in_time = {
    "exact.psi": [f"(1 + sin(9*t))*{bubble}", f"cos(7*t)*{bubble}"],
    "space.discretization": "cg2",
    "domain.nx": 4,
    "time.end": 0.2,
}
steps = [4e-3, 2e-3, 1e-3]
for name, expected in {"segregated": 1, "coupled": 3}.items():
    errors = [error(in_time | {"time.scheme": name, "time.dt": dt}) for dt in steps]
    assert abs(draw(steps, errors, name) - expected) < 0.1
plt.xlabel("time step")
plt.show()

# %% [markdown]
# `qgfem convergence waves.toml` makes such a study from the command line.
