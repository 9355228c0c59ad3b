"""PyTorch's gradients through a forecast, against its own differences."""

import pytest
import torch
from derivatives import check_derivatives
from support import execute, last_state, script
from test_forecast import PLAIN, TIMES

from qgfem import Forecast
from qgfem.torch import Source, differentiable


class Closure(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.mix = torch.nn.Conv2d(4, 2, (1, 3), padding="same", dtype=torch.float64)

    def forward(self, fields):
        return (
            20
            * self.mix(torch.cat([fields.q + fields.u / 3, fields.psi + fields.vorticity / 20])).tanh()
            * fields.x
        )


@pytest.fixture(scope="module")
def closure():
    return Closure()


@pytest.fixture(scope="module")
def model(closure):
    return Forecast(PLAIN, TIMES[-1], controls=["physics.Re"], sources={"net": Source(closure)})


def test_a_module_has_both_products_and_runs_in_a_simulation(model, closure):
    fields = model()
    state = last_state(PLAIN, sources={"net": Source(closure)}).to_xarray()
    assert abs(fields.q - state.q).max() < 1e-12 < 1e-3 < abs(state.q - last_state(PLAIN).to_xarray().q).max()
    check_derivatives(model, {"q": fields.q.values[0]})


def test_gradients_pass_through_two_calls_to_the_start_a_control_and_the_weights(model, closure):
    forecast, q = differentiable(model), torch.tensor(model().q.values[0], requires_grad=True)
    scale = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)

    def twice(q, scale, *weights):
        first = forecast(q, {"physics.Re": 100 * scale})
        return forecast({name: x[-1] for name, x in first.items()})["psi"] + first["q"]

    inputs = q, scale, *closure.parameters()
    assert torch.autograd.gradcheck(twice, inputs, fast_mode=True, atol=1e-9, rtol=1e-6)


def test_a_weight_that_has_changed_since_the_call_is_refused(model, closure):
    loss = differentiable(model)()["psi"].sum()
    with torch.no_grad():
        closure.mix.bias += 0
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_a_module_runs_on_one_thread_from_its_first_call(tmp_path, monkeypatch):
    """In a fresh process, where PyTorch has yet to choose its threads."""
    text = """
from test_torch import *
class Threads(torch.nn.Module):
    def forward(self, fields):
        assert torch.get_num_threads() == 1
        return 0 * fields.q
last_state(PLAIN, sources={"threads": Source(Threads())})
assert torch.get_num_threads() == 2
"""
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    execute(script(text, tmp_path, 1))
