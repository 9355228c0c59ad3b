"""Train two closures for case1 on 32 × 64 cells, through the solver: a small network, and the paper's filter.

    python demos/train_closure.py [network] [filter]

Each learns to make short forecasts follow case1-spectral. The weights go into runs/learned, where study.py
finds them.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
import ufl
from dolfinx import geometry
from torch.nn import Conv2d, functional

from qgfem import Forecast, Simulation, load_case
from qgfem.torch import Source, differentiable

FOLDER = Path("runs/learned")
EVERY = 0.01  # between the states of the data
# The automatic step does not know of a source, and with steps of 2e-3 the network blows up.
COARSE = {"domain.nx": 32, "time.scheme": "coupled", "time.dt": 1e-3, "filter.kind": "none"}
H = 1 / 32


def resolved_states(first, last):
    """ψ of case1-spectral at the coarse cells' centres, as (time, layer, y, x)."""
    x, y = np.meshgrid(np.arange(H / 2, 1, H), np.arange(H / 2 - 1, 1, H))
    points, cells, states = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), None, []
    case = load_case("case1-spectral", {"time.end": last, "output.fields_every": EVERY})
    for state in Simulation(case).states():
        if cells is None:
            mesh = state.psi[0].function_space.mesh
            near = geometry.compute_collisions_points(geometry.bb_tree(mesh, 2), points)
            found = geometry.compute_colliding_cells(mesh, near, points)
            cells = found.array[found.offsets[:-1]]
        if state.time > first - EVERY / 2:
            states.append([psi.eval(points, cells).reshape(x.shape) for psi in state.psi])
    return torch.tensor(np.array(states))


def differences(psi):
    """ζ, u and v in the cells, up to their signs and sizes. ψ is 0 on the wall."""
    psi = torch.cat([-psi[..., :1], psi, -psi[..., -1:]], -1)
    psi = torch.cat([-psi[..., :1, :], psi, -psi[..., -1:, :]], -2)
    west, east, south, north = (
        psi[..., 1:-1, :-2],
        psi[..., 1:-1, 2:],
        psi[..., :-2, 1:-1],
        psi[..., 2:, 1:-1],
    )
    return west + east + south + north - 4 * psi[..., 1:-1, 1:-1], north - south, east - west


class Network(torch.nn.Module):
    """Three convolutions. The padding of a channel of ones shows them where the wall is."""

    def __init__(self, width=16):
        super().__init__()
        sizes = [(7, width), (width, width), (width, 2)]
        self.first, self.second, self.last = (Conv2d(*size, 3, padding=1) for size in sizes)
        for weight in self.last.parameters():
            torch.nn.init.zeros_(weight)

    def forward(self, fields):
        inputs = torch.cat([*differences(fields.psi), torch.ones_like(fields.psi[:1])])
        output = self.last(functional.gelu(self.second(functional.gelu(self.first(inputs)))))
        return 150 * torch.tanh(output / 5)  # unbounded, it feeds a flow that is faster than any it has seen


def indicator(q, grad_q, residual, parameter):
    """It starts close to the paper's |∇q|."""
    w = parameter("w", [0, 0, -3, -3, 0])
    features = [grad_q[0] ** 2, grad_q[1] ** 2, q**2, 1]
    return sum(ufl.exp(w[k]) * f for k, f in enumerate(features)) ** (ufl.exp(w[4]) / 2)


def loss(forecast, truth):
    """Mostly the kinetic energy of the error in ψ's change. A filter's ψ is not the truth's even at first."""
    error = forecast[1:] - forecast[0] - (truth[1:] - truth[0])
    zeta = differences(error)[0]
    return (-error * zeta + 0.02 * zeta**2).mean()


def train(data, weights, stages, controls=dict, changes=None, **options):
    """Each stage has its number of windows, their length in states, and its first learning rate."""
    case, random = load_case("case1", COARSE | (changes or {})), np.random.default_rng(0)
    optimizer, losses = torch.optim.Adam(weights), []
    for windows, length, rate in stages:
        model = Forecast(case, EVERY * np.arange(length + 1), controls=list(controls()), **options)
        forecast = differentiable(model)
        for k in range(windows):
            first = random.integers(len(data) - length)
            truth = data[first : first + length + 1]
            if random.random() < 0.5:  # the mirror image in y is a solution too
                truth = -truth.flip(-2)
            optimizer.zero_grad()
            error = loss(forecast({"psi": truth[0]}, controls())["psi"], truth)
            error.log().backward()
            optimizer.param_groups[0]["lr"] = rate * (1 + np.cos(np.pi * k / windows)) / 2
            optimizer.step()
            losses.append(error.item())
    return losses


def train_network(data):
    """Windows of 0.2 would outlast the flow's predictability, and teach it only to damp."""
    torch.manual_seed(0)
    network, stages = Network(), [(4000, 1, 3e-3), (1500, 5, 1e-3)]
    losses = train(data, network.parameters(), stages, sources={"learned": Source(network)})
    torch.save(network.state_dict(), FOLDER / "network.pt")
    return losses


def train_filter(data):
    logs = torch.tensor([0, 0, -3, -3, 0, 0], dtype=torch.float64, requires_grad=True)

    def controls():
        return {"w": logs[:5], "filter.alpha": logs[5].exp()}

    losses = train(data, [logs], [(400, 5, 3e-2)], controls, indicator=indicator)
    torch.save({name: x.tolist() for name, x in controls().items()}, FOLDER / "filter.pt")
    return losses


def trained(kind):
    """The arguments of a Simulation or an Ensemble that has this closure."""
    weights = torch.load(FOLDER / f"{kind}.pt")
    if kind == "filter":
        return {"indicator": indicator, "parameters": weights}
    network = Network()
    network.load_state_dict(weights)
    return {"sources": {"learned": Source(network)}}


if __name__ == "__main__":
    torch.set_num_threads(1)
    FOLDER.mkdir(parents=True, exist_ok=True)
    if not (FOLDER / "data.pt").exists():
        torch.save(resolved_states(8, 34), FOLDER / "data.pt")
    for kind in sys.argv[1:] or ["network", "filter"]:
        began = time.process_time()
        losses = {"network": train_network, "filter": train_filter}[kind](torch.load(FOLDER / "data.pt"))
        means = [f"{np.mean(losses[k : k + 250]):.3g}" for k in range(0, len(losses), 250)]
        print(f"{kind}: {time.process_time() - began:.0f} s; mean losses {' '.join(means)}", flush=True)
