"""States, starts and sources, and what a run records of a user's Python."""

import os
import signal

import numpy as np
import pytest
import ufl
import xarray as xr
from dolfinx import fem
from support import (
    changed,
    difference,
    execute,
    final,
    last_fields,
    last_state,
    script,
    small_case,
    summary,
    values,
)

from qgfem import Simulation, load_case, open_run
from qgfem.errors import InputError
from qgfem.model.terms.fingerprint import UserForms

pytestmark = pytest.mark.usefixtures("no_picture")

AUTOMATIC = small_case(
    time_scheme="coupled", time_end=0.1, output_fields_every=0.02, output_diagnostics_every=0.007
)
FIXED = small_case(time_scheme="coupled", time_dt=1e-3, time_end=4e-3)


def test_states_are_those_of_a_run_and_can_write_its_folder(tmp_path):
    Simulation(AUTOMATIC).run(tmp_path / "run", quiet=True)
    fields = open_run(tmp_path / "run").fields
    for out in (None, tmp_path / "states"):
        states = [state.to_xarray() for state in Simulation(AUTOMATIC).states(out=out)]
        assert len(states) == 6
        for k, state in enumerate(states):
            xr.testing.assert_identical(state, fields.isel(time=k))
    for name in ("fields.nc", "mean.nc", "diagnostics.csv"):
        assert (tmp_path / "states" / name).read_bytes() == (tmp_path / "run" / name).read_bytes()


def test_every_takes_a_unit_in_si_cases_only():
    case = load_case(
        "north-atlantic",
        {"domain.mesh": None, "domain.origin": [-40, 30], "time.end": "3 days"}
        | {"domain.x": [0, 1e6], "domain.y": [0, 2e6], "domain.nx": 6},
    )
    assert [state.time for state in Simulation(case).states("36 hours")] == [0, 129600, 259200]
    for every, words in (("30 days", "has a unit"), (0, "no interval"), ("soon", "not a number")):
        with pytest.raises(InputError, match=f"^every: .*{words}"):
            Simulation(FIXED).states(every)


def test_a_state_is_a_copy_and_a_start():
    first = next(states := Simulation(FIXED).states())
    first.q[0].x.array[:] = 0
    assert difference(values(*states), final(FIXED)) == 0
    assert not first.to_xarray().q.sel(layer=1).any()

    half = changed(FIXED, time_end=2e-3)
    middle = last_state(half).to_xarray()
    for start in (middle, middle.q, middle.q.values, middle.transpose("x", "layer", "y"), middle[["psi"]]):
        assert difference(final(half, start=start), final(FIXED)) < 1e-12


def test_a_dataset_of_another_mesh_is_interpolated():
    fine, coarse = (changed(FIXED, domain_nx=n, domain_ny=n + 5) for n in (40, 27))
    started = next(iter(Simulation(coarse, start=next(iter(Simulation(fine))).to_xarray())))
    assert 1e-6 < difference(values(started), values(next(iter(Simulation(coarse))))) < 5e-3


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (np.zeros((2, 9, 14)), r"shape \(2, 9, 14\)"),
        (np.full((2, 14, 9), np.nan), "finite"),
        ("rest", "finite"),
        (xr.Dataset(), "neither"),
    ],
)
def test_a_bad_start_is_refused_before_anything_is_written(start, words, tmp_path):
    with pytest.raises(InputError, match=f"^start: .*{words}"):
        Simulation(FIXED, start=start).run(tmp_path / "run")
    assert not (tmp_path / "run").exists()


def wind(fields):
    x, y = np.meshgrid(fields.x, fields.y)
    return np.array([np.sin(np.pi * y) + 0.3 * x, 0.1 * x * y])


@pytest.mark.parametrize(
    ("discretization", "scheme"), [("fv", "coupled"), ("fv", "segregated"), ("se4", "coupled")]
)
def test_sources_add_up_to_a_forcing_and_see_the_state_once_a_step(discretization, scheme):
    case, seen = (
        changed(FIXED, space_discretization=discretization, time_scheme=scheme, time_dt=2e-4, time_end=6e-4),
        [],
    )
    sources = {
        "most": lambda fields: 3 * wind(fields),
        "rest": lambda fields: seen.append(fields) or -2 * wind(fields),
    }
    states = list(Simulation(changed(case, forcing_F=[0, 0]), sources=sources).states(2e-4))
    assert difference(values(states[-1]), final(case)) < 1e-12
    assert [fields.time for fields in seen] == [0, 2e-4, 4e-4]
    for fields, state in zip(seen, states, strict=False):
        np.testing.assert_array_equal([fields.q, fields.psi], state.to_xarray()[["q", "psi"]].to_dataarray())


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (lambda fields: fields.q[0], r"shape \(14, 9\).*\(2, 14, 9\)"),
        (lambda fields: None, "NoneType"),
        (lambda fields: 1j * fields.q, "complex"),
        (lambda fields: fields.q * (np.nan if fields.time else 0), "not finite at t = 0.001"),
    ],
)
def test_a_bad_source_is_refused_by_name(source, words, tmp_path):
    with pytest.raises(InputError, match=rf"^sources\['learned'\]: .*{words}"):
        Simulation(FIXED, sources={"learned": source}).run(tmp_path, quiet=True)
    assert summary(tmp_path)["status"] == "failed"


def sponge(rate, field="q"):
    return lambda layer: -rate * layer.grad(getattr(layer, field))[0] * layer.x * layer.v * layer.dx


def steepness(axis):
    return lambda q, grad_q, residual: abs(grad_q[axis])


def test_resuming_compares_forms_and_not_names(tmp_path, monkeypatch):
    def both(self, legacy=False, fingerprints=UserForms.fingerprints):
        of_format_2.update(fingerprints(self, True).terms)
        return fingerprints(self, legacy)

    of_format_2 = {}
    monkeypatch.setattr(UserForms, "fingerprints", both)
    own = {"terms": {"sponge": sponge(2)}, "sources": {"gusts": wind}, "indicator": steepness(0)}
    Simulation(FIXED, **own).run(tmp_path, quiet=True)
    # Stored checkpoints hold these digests, so the way that they are made must never change.
    assert summary(tmp_path)["terms"] == {"sponge": "84da142f410af439"}
    assert of_format_2 == {"sponge": "5d400e8c77ae9498"}
    assert summary(tmp_path)["sources"] == ["gusts"]
    others = [
        ({"terms": {"sponge": sponge(3)}}, "'sponge' has another form"),
        ({"terms": {"sponge": sponge(2, "psi")}}, "'sponge' has another form"),
        ({"terms": {"friction": sponge(2)}}, "'sponge' is missing, the term 'friction' is new"),
        ({"terms": {}}, "'sponge' is missing"),
        ({"sources": {"gale": wind}}, "source 'gusts' is missing, the source 'gale' is new"),
        ({"indicator": steepness(1)}, "the indicator has another form"),
    ]
    before, longer = (tmp_path / "fields.nc").read_bytes(), changed(FIXED, time_end=6e-3)
    for change, words in others:
        with pytest.raises(InputError, match=f"^cannot resume: .*{words}"):
            Simulation(longer, **own | change).run(tmp_path, resume=True)
    assert (tmp_path / "fields.nc").read_bytes() == before

    def renamed(q, grad_q, residual):
        return abs(grad_q[0])

    same = own | {"terms": {"damping": sponge(2.0)}, "indicator": renamed}
    assert Simulation(longer, **same).run(tmp_path, resume=True, quiet=True)["time"] == 6e-3
    assert open_run(tmp_path).budget.energy_sponge.sel(time=6e-3) and "sponge" in summary(tmp_path)["terms"]


class Steered:
    """A term that holds a Constant and a Function, which change at every state."""

    def __init__(self):
        self.rate = self.shape = None

    def __call__(self, layer):
        if layer.k == 0:
            self.rate = fem.Constant(layer.mesh, 1.0)
            self.shape = fem.Function(fem.functionspace(layer.mesh, ("Lagrange", 1, (2,))))
        mean = layer.integral(layer.psi)
        return (ufl.dot(self.shape, layer.u) + mean - self.rate * (layer.q - layer.rest)) * layer.v * layer.dx

    def drive(self, case, folder, until=1, ranks=1, **options):
        for state in Simulation(case, terms={"steered": self}, ranks=ranks).states(out=folder, **options):
            self.rate.value = 4 * self.rate.value
            self.shape.x.array[:] += 0.1 * self.shape.function_space.tabulate_dof_coordinates()[:, :2].ravel()
            if state.time >= until:
                break


STEERED = changed(
    AUTOMATIC, closure_kind="leith", closure_coefficient=1, filter_kind="linear", filter_on="psi"
)


def test_a_checkpoint_restores_what_a_term_holds_to_the_bit(tmp_path):
    Steered().drive(STEERED, tmp_path / "whole")
    Steered().drive(STEERED, tmp_path / "broken", until=0.06)
    assert (summary(tmp_path / "broken")["status"], summary(tmp_path / "broken")["time"]) == ("stopped", 0.06)
    (term := Steered()).drive(STEERED, tmp_path / "broken", resume=True)
    assert term.rate.value == 4**6
    for name in ("mean.nc", "fields.nc", "diagnostics.csv"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_terms_sources_and_starts_do_not_depend_on_the_ranks(tmp_path):
    text = f"""
from mpi4py import MPI
from test_states import *
def drive(folder, ranks):
    for name, changes in {{"fv": {{}}, "se4": {{"domain_nx": 3, "domain_ny": 5, "time_dt": 5e-4}}}}.items():
        case = changed(STEERED, space_discretization=name, time_end=0.05, **changes)
        Steered().drive(case, f"{{folder}}/{{name}}", until=0.02, ranks=min(ranks, 2))
        Steered().drive(case, f"{{folder}}/{{name}}", ranks=ranks, resume=True)
        start = last_state(changed(FIXED, space_discretization=name, **changes), ranks=ranks)
        sources = {{"mixed": lambda fields: wind(fields) - fields.psi[:, ::-1]}}
        simulation = Simulation(changed(case, time_end=0.004), sources=sources, start=start, ranks=ranks)
        simulation.run(f"{{folder}}/{{name}}-source")
drive({str(tmp_path)!r} + f"/{{MPI.COMM_WORLD.size}}", MPI.COMM_WORLD.size)
"""
    for ranks in (1, 3):
        execute(script(text, tmp_path, ranks))
    for name in ("fv", "se4", "fv-source", "se4-source"):
        assert summary(tmp_path / "3" / name)["ranks_used"] == 3
        assert difference(last_fields(tmp_path / "3" / name), last_fields(tmp_path / "1" / name)) < 1e-7


def test_messages_name_pythons_arguments(tmp_path):
    Simulation(FIXED).run(tmp_path, quiet=True)
    mistakes = {
        "use resume=True, overwrite=True or another out=": lambda: Simulation(FIXED).run(tmp_path),
        "resume=True and overwrite=True": lambda: Simulation(FIXED).run(
            tmp_path, resume=True, overwrite=True
        ),
        "ranks: 2 asked for": lambda: Simulation(FIXED, ranks=2),
        "no automatic step": lambda: small_case(time_dt="auto"),
    }
    for words, mistake in mistakes.items():
        with pytest.raises(InputError, match=words) as caught:
            mistake()
        assert " --" not in str(caught.value) and "(--" not in str(caught.value)


def test_an_interrupt_says_that_there_is_a_checkpoint(tmp_path, caplog):
    def interrupting(fields):
        if fields.time == 1e-3:
            os.kill(os.getpid(), signal.SIGINT)
        return 0 * fields.q

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    simulation = Simulation(FIXED, sources={"interrupting": interrupting})
    with pytest.raises(KeyboardInterrupt):
        simulation.run(tmp_path, quiet=True)
    assert f"t = 0.003, with a checkpoint in {tmp_path}: give resume=True" in caplog.text
    assert [state.time for state in simulation.states(out=tmp_path, resume=True)] == [4e-3]
