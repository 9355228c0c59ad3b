# %% [markdown]
# # From the equations to the forms
#
# The potential vorticity of layer $k$ is carried by the flow, diffused, and forced:
#
# $$\partial_t q + \nabla\cdot(\mathbf u q) - \frac{\Delta q}{Re} + \frac{\Delta (S\psi)_k}{Re}
#   + [k \text{ is last}]\,\sigma\Delta\psi = F$$
#
# This function is that equation's only definition. It returns the residual as a UFL form, a term to a line.

# %%
import inspect
from unittest.mock import patch

import matplotlib.pyplot as plt

from qgfem import Case, Simulation, forms, open_run

print(inspect.getsource(forms.transport.residual))

# %% [markdown]
# `space` is the discretization. For the paper's finite volumes, the two operators are fluxes through faces:

# %%
volumes = forms.discretizations.FiniteVolumes
print(inspect.getsource(volumes.diffusion), inspect.getsource(volumes.advection), sep="\n")

# %% [markdown]
# ## One more term
#
# Let $q$ relax to its value at rest, by a term $r\,(q - y)$. For good, you would add a line to
# `forms/transport.py`. Here we stand another function in its place for a while.

# %%
original, r = forms.transport.residual, 25


def relaxed(space, physics, k, *, q, v, **others):
    return original(space, physics, k, q=q, v=v, **others) + r * (q - physics.y) * v * space.dx


case = Case(
    physics={"Ro": 0.0016, "Re": 450, "delta": [1.0], "sigma": 0.02},
    domain={"x": [0, 1], "y": [-1, 1], "nx": 32},
    forcing={"F": ["sin(pi*y)"]},
    time={"scheme": "coupled", "dt": 1e-3, "end": 1},
)


def last_psi(case):
    Simulation(case).run("runs/equations", overwrite=True, quiet=True)
    return open_run("runs/equations").fields.psi.isel(time=-1, layer=0).load()


before = last_psi(case)
with patch.object(forms.transport, "residual", relaxed):
    after = last_psi(case)
    assembled = last_psi(case.replace({"solver.assembly": "plain"}))

figure, panels = plt.subplots(1, 2, figsize=(8, 4.5), layout="constrained")
for axes, psi, title in zip(panels, (before, after), ("as it was", "with the new term"), strict=True):
    psi.plot.contourf(ax=axes, levels=21, vmin=-1, vmax=1, cmap="RdBu_r")
    axes.set(title=title, aspect="equal")

# %% [markdown]
# ## Is it right?
#
# Nothing was assembled in the time loop: the new form became a stencil before the first step. The plain
# path, which lets DOLFINx assemble every step, must agree with it. And in one layer
# $q - y = Ro\,\Delta\psi$, so our term must equal a friction that is larger by $r\,Ro$.

# %%
rougher = last_psi(case.replace({"physics.sigma": 0.02 + r * 0.0016}))
for name, other in {"plain path": assembled, "more friction": rougher}.items():
    gap = float(abs(after - other).max())
    print(f"{name}: differs by {gap:.0e}")
    assert gap < 1e-8
