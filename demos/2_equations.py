# %% [markdown]
# # From the equations to your own
#
# The potential vorticity of layer $k$ is forced, carried by the flow, diffused, and dragged at the bottom:
#
# $$\partial_t q = F - \nabla\cdot(\mathbf u q) + \frac{\Delta (q - \eta - (S\psi)_k)}{Re}
#   - [k \text{ is last}]\,\sigma\Delta\psi$$
#
# These four functions are that equation's only definition. `layer.diffusion` is $-\Delta$.

# %%
import inspect

import matplotlib.pyplot as plt
import ufl
from dolfinx import fem

from qgfem import Case, Simulation, forms

print(*map(inspect.getsource, forms.transport.TERMS.values()), sep="\n")

# %% [markdown]
# The discretization gives the operators. For the paper's finite volumes they are fluxes through faces:

# %%
volumes = forms.discretizations.FiniteVolumes
print(inspect.getsource(volumes.diffusion), inspect.getsource(volumes.advection), sep="\n")

# %% [markdown]
# ## One more term
#
# Let $q$ relax to its value at rest. What the function returns is added to $\partial_t q$.

# %%
r = 25


def relaxation(layer):
    return -r * (layer.q - layer.rest) * layer.v * layer.dx


case = Case(
    physics={"Ro": 0.0016, "Re": 450, "delta": [1.0], "sigma": 0.02},
    domain={"x": [0, 1], "y": [-1, 1], "nx": 32},
    forcing={"F": ["sin(pi*y)"]},
    time={"scheme": "coupled", "dt": 1e-3, "end": 1},
)


def last_psi(case, **own):
    *_, state = Simulation(case, **own)
    return state.to_xarray().psi.sel(layer=1)


def draw(fields):
    _, panels = plt.subplots(1, len(fields), figsize=(8, 4.5), layout="constrained")
    for axes, (title, psi) in zip(panels, fields.items(), strict=True):
        psi.plot.contourf(ax=axes, levels=21, vmin=-1, vmax=1, cmap="RdBu_r")
        axes.set(title=title, aspect="equal")


relaxed = last_psi(case, terms={"relaxation": relaxation})
draw({"as it was": last_psi(case), "with the new term": relaxed})

# %% [markdown]
# ## Is it right?
#
# Nothing was assembled in the time loop: the form became a compiled loop before the first step. The plain
# path, which lets DOLFINx assemble every step, must agree with it. And in one layer
# $q - y = Ro\,\Delta\psi$, so our term must equal a friction that is larger by $r\,Ro$.

# %%
others = {
    "plain path": last_psi(case.replace({"solver.assembly": "plain"}), terms={"relaxation": relaxation}),
    "more friction": last_psi(case.replace({"physics.sigma": 0.02 + r * 0.0016})),
}
for name, other in others.items():
    gap = float(abs(relaxed - other).max())
    print(f"{name}: differs by {gap:.0e}")
    assert gap < 1e-8

# %% [markdown]
# ## A closure of your own
#
# A viscosity that grows with the local vorticity, $\nu = (Ch)^2 |\zeta|$, in the term
# $Ro\,\nabla\cdot(\nu\nabla\zeta)$. Its coefficient is a `Constant`, so we can switch it on in mid-run.
# The automatic step follows the new term by itself.

# %%
C = fem.Constant(next(iter(Simulation(case))).q[0].function_space.mesh, 0.0)


def closure(layer):
    nu = (C * layer.h) ** 2 * ufl.sqrt(layer.zeta**2)
    return -layer.physics.Ro * layer.diffusion(layer.zeta, nu)


lively = case.replace({"physics.sigma": 0.002, "time.dt": "auto", "time.end": 4})
times, roughness = [], []
for state in Simulation(lively, terms={"closure": closure}).states(every=0.05):
    C.value = 1.0 if state.time >= 2 else 0.0
    fields = state.to_xarray()
    times.append(state.time)
    roughness.append(float((fields.q.diff("x") ** 2).mean()))

_, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.plot(times, roughness)
axes.axvline(2, color="0.5", linestyle=":")
axes.set(xlabel="time", ylabel="mean squared jump of q in x", title="The closure is on from t = 2")
plt.show()
