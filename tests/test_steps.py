"""The automatic step with added terms, and the message of a run that blows up."""

import math

import numpy as np
import pytest
import ufl
from support import changed, final, last_state, points, small_case, values

from qgfem import Simulation, forms
from qgfem.stepping import Coupled

NOTHING = dict.fromkeys(forms.transport.TERMS, lambda layer: None)


def short(**changes):
    return changed(small_case(time_scheme="coupled", time_dt=1e-3, time_end=4e-3), **changes)


def anomaly(state):
    return values(state)["q"] - points(state)[1]


@pytest.fixture
def undone(monkeypatch):
    """The times of the steps that were taken back."""
    times, undo = [], Coupled.undo
    monkeypatch.setattr(Coupled, "undo", lambda self, time: times.append(time) or undo(self, time))
    return times


STIFF = {
    "a sponge at one wall": (
        lambda layer: -4000 * ufl.exp(-20 * layer.x) * (layer.q - layer.rest) * layer.v * layer.dx
    ),
    "a viscosity": lambda layer: -3 * layer.diffusion(layer.q),
    "a current": lambda layer: -40 * layer.advection(layer.q),
    "a late sponge": lambda layer: (
        -ufl.conditional(ufl.gt(layer.t, 0.1), 3e3, 0) * layer.zeta / 100 * layer.v * layer.dx
    ),
}


@pytest.mark.parametrize("name", STIFF)
def test_the_automatic_step_follows_an_added_term(name, tmp_path, no_picture):
    """Each blows up at the step that would do without it."""
    case, terms = short(time_dt="auto", time_end=0.3, output_diagnostics_every=1), {"stiff": STIFF[name]}
    without = Simulation(case).run(tmp_path / "without", quiet=True)["steps"]
    with pytest.raises(ArithmeticError, match="check the signs in stiff"):
        final(changed(case, time_dt=0.3 / without), terms=terms)
    steps = Simulation(case, terms=terms).run(tmp_path / "with", quiet=True)["steps"]
    with pytest.raises(ArithmeticError):  # so the step is not needlessly short
        final(changed(case, time_dt=0.3 / steps * 4), terms=terms)


def test_a_jump_in_a_term_does_not_shorten_the_step(tmp_path, no_picture):
    def switch(layer):
        return ufl.conditional(ufl.gt(layer.q, layer.rest), -1, 1) * layer.v * layer.dx

    case = short(time_dt="auto", time_end=0.1, initial_psi=None, forcing_F=[0, 0])
    steps = [
        Simulation(case, terms=terms).run(tmp_path, overwrite=True, quiet=True)["steps"]
        for terms in ({}, {"s": switch})
    ]
    assert steps[0] == steps[1]


def test_a_cap_that_starts_to_act_within_a_step_holds(undone):
    """q − rest rises at the rate 1 until the cap balances that, at 0.3 + 1/K."""

    def cap(layer):
        excess = ufl.max_value(layer.q - layer.rest - 0.3, 0)
        return (1 - layer.parameter("K") * excess) * layer.v * layer.dx

    case = short(time_dt="auto", time_end=0.34, initial_psi=None)
    for K, every in ((2e3, 0.34), (2e4, 0.34), (2e4, 0.0151)):
        undone.clear()
        for state in Simulation(case, terms=NOTHING | {"cap": cap}, parameters={"K": K}).states(every):
            np.testing.assert_allclose(anomaly(state), min(state.time, 0.3 + 1 / K), atol=2e-4)
        assert undone


PULSES = {
    "a bell": (lambda t: ufl.exp(-(((t - 0.13) / 2e-4) ** 2)), 2e-4 * math.sqrt(math.pi)),
    "a Lorentzian": (lambda t: 1 / (1 + ((t - 0.13) / 1e-4) ** 2), 1e-4 * math.pi),
    "a switch": (lambda t: ufl.conditional(ufl.lt(abs(t - 0.13), 2e-4), 1, 0), 4e-4),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_far_shorter_than_a_step_is_not_stepped_over(name):
    """A source and then a damping, whose effects are the pulse's integral and its exponential."""
    pulse, integral = PULSES[name]

    def term(layer):
        rate = pulse(layer.t) if layer.k else 0.2 - 5e3 * pulse(layer.t) * (layer.q - layer.rest)
        return rate * layer.v * layer.dx

    case = short(time_dt="auto", time_end=0.2, initial_psi=None)
    damped, forced = anomaly(last_state(case, terms=NOTHING | {"pulse": term}))
    np.testing.assert_allclose(forced, integral, rtol=5e-3)
    np.testing.assert_allclose(damped, 0.2 * (0.13 * math.exp(-5e3 * integral) + 0.07), rtol=2e-2)


def test_a_pulse_in_the_wind_is_not_stepped_over():
    case = short(time_dt="auto", time_end=0.2, initial_psi=None, forcing_F=["exp(-((t - 0.13)/2e-4)**2)", 0])
    terms = {name: nothing for name, nothing in NOTHING.items() if name != "wind"}
    np.testing.assert_allclose(anomaly(last_state(case, terms=terms))[0], PULSES["a bell"][1], rtol=5e-3)


def test_a_harmless_term_has_no_step_taken_back(undone):
    def sponge(layer):
        return -2 * layer.x * (layer.q - layer.rest) * layer.v * layer.dx

    final(short(time_dt="auto", time_end=0.5), terms={"sponge": sponge})
    assert not undone


def test_a_run_with_repeated_steps_resumes_to_the_bit(tmp_path, no_picture, undone):
    def cap(layer):
        return -3e3 * ufl.max_value(layer.q - layer.rest - 0.05, 0) * layer.v * layer.dx

    case = short(time_dt="auto", time_end=0.08, initial_psi=None, output_fields_every=0.01)
    simulation = Simulation(case, terms={"cap": cap})
    *_, whole = simulation.states(out=tmp_path / "whole")
    assert min(undone) < 0.05
    for state in simulation.states(out=tmp_path / "parts"):
        if state.time == 0.05:
            break
    *_, resumed = simulation.states(out=tmp_path / "parts", resume=True)
    np.testing.assert_array_equal(values(resumed)["q"], values(whole)["q"])


BLOW_UPS = {
    "antidiffusion": (lambda layer: 0.3 * layer.diffusion(layer.q), {}),
    "root": (lambda layer: ufl.sqrt(0.01 - layer.t) * layer.v * layer.dx, {"time_dt": "auto"}),
    "sponge": (STIFF["a sponge at one wall"], {"time_dt": 5e-3}),
    "advection": (lambda layer: 30 * forms.transport.advection(layer), {"time_dt": 0.02}),
}


@pytest.mark.parametrize("name", BLOW_UPS)
def test_a_blow_up_names_the_term_that_grew_fastest(name):
    term, changes = BLOW_UPS[name]
    terms = {"harmless": lambda layer: 0.1 * layer.q * layer.v * layer.dx, name: term}
    with pytest.raises(ArithmeticError, match=f"the term '{name}' grew fastest"):
        final(short(time_end=3, **changes), terms=terms)
