# %% [markdown]
# # From the equations to your own
#
# This notebook shows how qgfem's equations are written, and how to add a term of your own.
#
# The potential vorticity $q$ of layer $k$ is forced by the wind, advected by the flow, diffused by
# viscosity, and slowed by friction at the bottom:
#
# $$\partial_t q = F - \nabla\cdot(\mathbf u q) + \frac{\Delta (q - \eta - (S\psi)_k)}{Re}
#   - [k \text{ is last}]\,\sigma\Delta\psi$$
#
# Here $F$ is the forcing, $\mathbf u$ the velocity, $\psi$ the stream function, $\eta$ the topography,
# $(S\psi)_k$ the vortex stretching and $Re$ the Reynolds number. The friction $\sigma$ acts only on the
# bottom layer.
#
# Each of the four terms is one short function, printed below, and the equation is defined nowhere else.
# Each returns a *form*, which is the term multiplied by a test function `layer.v` and integrated over the
# basin with `layer.dx`. Note that `layer.diffusion` is $-\Delta$, and not $\Delta$.

# %%
import inspect

import matplotlib.pyplot as plt
import ufl
from dolfinx import fem

from qgfem import Case, Simulation, forms

print(*map(inspect.getsource, forms.transport.TERMS.values()), sep="\n")

# %% [markdown]
# Those functions do not say how to compute a derivative: each discretization supplies its own diffusion and
# advection. In the paper's finite volumes, these are fluxes through the faces of the cells. `dS` integrates
# over the faces between cells, and `ds` over those on the wall.

# %%
volumes = forms.discretizations.FiniteVolumes
print(inspect.getsource(volumes.diffusion), inspect.getsource(volumes.advection), sep="\n")

# %% [markdown]
# ## One more term
#
# We now add a term that relaxes $q$ toward its value at rest, at the rate $r$. Whatever the function
# returns is added to $\partial_t q$. We run a single layer with and without it, and expect the new term to
# weaken the gyres.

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
# We can check the new term in two ways. First, qgfem compiled our form into a fast loop before the first
# step. With `solver.assembly = "plain"`, DOLFINx instead assembles the form at every step, and the two must
# agree.
#
# Second, a single layer has $q - y = Ro\,\Delta\psi$, where $Ro$ is the Rossby number. Our term must
# therefore have the same effect as increasing the friction $\sigma$ by $r\,Ro$. Both differences should be
# as small as rounding error.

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
# A closure is a term that stands in for the eddies that the mesh cannot resolve. Ours is
# $Ro\,\nabla\cdot(\nu\nabla\zeta)$, where $\zeta$ is the relative vorticity and the viscosity
# $\nu = (Ch)^2 |\zeta|$ grows with it. $h$ is the width of a cell.
#
# The coefficient $C$ is a DOLFINx `Constant`, so we can switch the closure on in the middle of the run. The
# automatic time step adapts to it. We plot how much $q$ differs between neighbouring cells, which should
# drop once the closure is on.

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
