# %% [markdown]
# # A closure that is learned through the solver
#
# What does a coarse model lack? We give it a small neural network as a source, and train that so that short
# forecasts on 32 × 64 cells follow a resolved run. The gradient passes through every step of each forecast.
#
# This notebook trains for under a minute. `train_closure.py` beside it trains for longer, and the manual's
# study scores whole runs with the result.

# %%
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import torch
from train_closure import COARSE, EVERY, Network, differences, loss, resolved_states

from qgfem import Forecast, Simulation, load_case
from qgfem.torch import Source, differentiable

torch.manual_seed(0)
data = resolved_states(8, 14)  # ψ, as (time, layer, y, x)
known, unseen = data[:500], data[500:]

# %% [markdown]
# ## Training
#
# `Source` makes the network a source of potential vorticity, and `differentiable` makes the forecast a
# function that PyTorch can differentiate. The rest is an ordinary training loop.

# %%
case, network = load_case("case1", COARSE), Network()
sources = {"learned": Source(network)}
forecast = differentiable(Forecast(case, [0, EVERY], sources=sources))
optimizer, losses = torch.optim.Adam(network.parameters(), lr=3e-3), []
for first in np.random.default_rng(0).integers(len(known) - 1, size=600):
    truth = known[first : first + 2]
    error = loss(forecast({"psi": truth[0]})["psi"], truth)
    optimizer.zero_grad()
    error.log().backward()
    optimizer.step()
    losses.append(error.item())

plt.plot(np.convolve(losses, np.ones(50) / 50, "valid"))
plt.xlabel("windows")
plt.ylabel("loss, as a running mean")
plt.show()

# %% [markdown]
# ## Forecasts from states that it has not seen

# %%
leads = np.arange(1, 11)
for name, own in {"no closure": {}, "learned": sources}.items():
    model, energies = Forecast(case, EVERY * leads, sources=own), []
    for first in range(0, 90, 10):
        error = torch.tensor(model({"psi": unseen[first].numpy()}).psi.values) - unseen[first + leads]
        energies.append((-error * differences(error)[0]).sum((1, 2, 3)).numpy() / 2)
    plt.semilogy(EVERY * leads, np.mean(energies, axis=0), "o-", label=name)
plt.xlabel("length of the forecast")
plt.ylabel("kinetic energy of the error")
plt.legend()
plt.show()

# %% [markdown]
# ## In a simulation
#
# The same source runs in a `Simulation`. Good short forecasts do not promise a good climate, or even a stable
# run. That takes the script's longer training, which ends with windows five times as long as these.

# %%
short = case.replace({"time.end": 0.5, "time.average_from": 0})
start = Forecast(case, 0)({"psi": unseen[0].numpy()})
*_, state = Simulation(short, sources=sources, start=start).states(0.5)
fields = state.to_xarray()
rate = network(SimpleNamespace(psi=torch.tensor(fields.psi.values).float())).detach()

_, panels = plt.subplots(1, 2, figsize=(7.5, 4.5), layout="constrained")
shown = {"q in the top layer": fields.q, "what the network adds to ∂q/∂t": fields.q.copy(data=rate.numpy())}
for axes, (title, field) in zip(panels, shown.items(), strict=True):
    field.sel(layer=1).plot(ax=axes, robust=True, center=0, cbar_kwargs={"label": ""})
    axes.set(title=title, aspect="equal", xlabel="x", ylabel="y")
