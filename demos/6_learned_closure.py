# %% [markdown]
# # A closure that is learned through the solver
#
# This notebook trains a small neural network to supply what a coarse model lacks. The network is a
# *source*: at each step, its output is added to the rate of change of the potential vorticity q.
#
# We train it so that short forecasts on 32 × 64 cells follow a well-resolved run. The gradient of each
# forecast's error is taken back through every time step of that forecast.
#
# The training here takes under a minute. The script `train_closure.py` in this folder trains for longer,
# and the manual's page `docs/study.md` scores its result in long runs. We import the network and the loss
# from that script. First we store the resolved run's stream function ψ every 0.01 time units, and set its
# last states aside for testing.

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
# `Source` turns the network into a source of potential vorticity, and `differentiable` turns the forecast
# into a function that PyTorch can differentiate. The rest is an ordinary training loop. Each pass starts a
# forecast from a random state of the resolved run, and compares the result with the next state. The loss
# should fall as training goes on.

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
#
# To test the network, we start forecasts from the states that we set aside, with and without it. The plot
# shows how the error grows with the length of the forecast. The learned closure should have the smaller
# error.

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
# The same source also runs in an ordinary `Simulation`. We make a short run, and draw the final q beside
# what the network adds to it.
#
# Good short forecasts do not guarantee good long-term statistics, or even a stable run. Those need the
# longer training of `train_closure.py`, which ends with forecasts five times as long as the ones that we
# trained on here.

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
