"""Random terms, against DOLFINx. CONTRIBUTING.md says how to run more of them."""

import os
import re

import hypothesis
import numpy as np
import pytest
from derivatives import check_derivatives
from hypothesis import strategies as st
from random_terms import BUILT_IN, Setting, settings, terms
from reference_stepper import ReferenceStepper
from support import changed, quadrangulation, small_case, triangulation, values
from term_texts import CONSTANTS, Held, as_term

from qgfem import Forecast, Simulation

DT = 2e-4
FORCING = ["sin(pi*y) + 0.3*x", "0.1*x*y", "0.2*x - y"]
START = ["sin(pi*x/1.2)*sin(2*pi*(y + 0.7)/1.6)", "x*(1.2 - x)*(y + 0.7)*(0.9 - y)*(1 + x)", "0"]
BOTTOM = "0.4*x - 0.25*y"
DEPTHS = {1: [1], 2: [0.3, 0.7], 3: [0.2, 0.3, 0.5]}
CELLS = {"fv": (9, 8), "cg1": (6, 7), "cg2": (3, 5)}


def case_of(setting, folder):
    n, (nx, ny) = setting.layers, (2, 3) if setting.tiny else CELLS.get(setting.discretization, (3, 2))
    case = small_case(
        physics_delta=DEPTHS[n],
        physics_Fr=[0.15, 0.08][: n - 1],
        physics_orientation=setting.orientation,
        physics_topography=BOTTOM if setting.bottom else None,
        forcing_F=FORCING[:n],
        initial_psi=START[:n],
        filter_kind="none",
        space_discretization=setting.discretization,
        solver_assembly=setting.assembly,
        time_scheme=setting.scheme,
        time_dt=DT,
        time_end=setting.steps * DT,
    )
    if setting.mesh.startswith("distorted"):
        path = (triangulation if "triangles" in setting.mesh else quadrangulation)(folder, nx)
        return changed(case, domain_mesh=path, domain_x=None, domain_y=None, domain_nx=None, domain_ny=None)
    graded = {"domain_x_spacing": "1 + 2*x", "domain_y_spacing": "2 - y"} if setting.mesh == "graded" else {}
    cell = "triangle" if setting.mesh == "triangles" else "quadrilateral"
    return changed(case, domain_nx=nx, domain_ny=ny, domain_cell=cell, **graded)


def formula(text):
    return lambda x, y: eval(text, {"x": x, "y": y, "sin": np.sin, "pi": np.pi})


class TooStiff(Exception):
    """The reference is unstable at this step, and blows up its own rounding."""


def compare(setting, texts, folder):
    """Each step must change q and ψ as the reference does. Constants and Functions change after each."""
    case, ours, theirs = case_of(setting, folder), Held(), Held()

    def terms_with(held):
        own = {f"random{k}": as_term(text, held, case.time.end) for k, text in enumerate(texts)}
        return dict.fromkeys(setting.off, lambda layer: None) | own

    states = Simulation(case, terms=terms_with(ours)).states(DT)
    first = next(states)
    theirs.on(first.q[0].function_space)
    bottom = formula(BOTTOM) if setting.bottom else None
    reference = ReferenceStepper(case, first.q, terms_with(theirs), [*map(formula, FORCING)], bottom)
    start = values(first)
    for step in range(1, int(np.ceil(setting.steps)) + 1):
        reference.step_to(min(step * DT, case.time.end))
        if not np.abs(reference.q - start["q"]).max() < 1:
            raise TooStiff
        found = values(next(states))
        for name, expected in (("q", reference.q), ("psi", reference.psi)):
            allowed = 1e-8 * np.abs(expected - start[name]).max() + 1e-12 * np.abs(expected).max()
            assert np.abs(found[name] - expected).max() <= allowed, f"{name} after step {step}"
        ours.change()
        theirs.change()


def check(setting, texts, folder, caplog):
    print(f"\ncompare({setting}, {texts}, folder)")
    compare(setting, texts, folder)
    if setting.discretization == "fv" or not any(re.search(r"\bd[sS]\b", text) for text in texts):
        assert "assembled at every step" not in caplog.text


def differentiate(setting, texts, folder):
    """With respect to the start, the Reynolds number and the terms' constants."""
    print(f"\ndifferentiate({setting}, {texts}, folder)")
    case, held = case_of(setting, folder), Held(as_parameters=True)
    own = {f"random{k}": as_term(text, held, case.time.end) for k, text in enumerate(texts)}
    terms = dict.fromkeys(setting.off, lambda layer: None) | own
    jumps = re.search(r"(eq|ne|abs)\(c0[,)]", " ".join(texts))  # as c0 leaves 0
    controls = ["physics.Re", *(name for name in CONSTANTS if not (jumps and name == "c0"))]
    model = Forecast(case, case.time.end, controls=controls, terms=terms)
    check_derivatives(model, {"q": model().q.values[0]}, each=False)


def drawn(strategy, seed):
    """Outside the test, so that a failure is not shrunk: each try would have to be compiled."""
    examples = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=2, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(strategy)
    def collect(example):
        examples.append(example)

    collect()
    return examples[-1]  # the first is the simplest, whatever the seed


def some_terms(setting, count, seed, depth=2):
    """They share one simulation, and so its compilation."""
    return drawn(st.tuples(*[terms(setting, depth)] * count), seed)


USUAL = {  # each with its seed
    Setting("fv", "coupled", "graded", bottom=True): 11,
    Setting("fv", "coupled", off=BUILT_IN, axes=(0,)): 1,
    Setting("fv", "segregated", off=("advection",)): 2,
    Setting("cg1", "segregated", "distorted triangles"): 3,
    Setting("se3", "coupled", "distorted", facets=False): 4,
}


@pytest.mark.parametrize("setting", USUAL, ids=lambda s: f"{s.discretization}-{s.scheme}-{s.mesh}")
def test_random_terms_step_as_dolfinx_steps_them(setting, tmp_path, caplog):
    check(setting, some_terms(setting, 4, USUAL[setting]), tmp_path, caplog)


@pytest.mark.parametrize("setting", list(USUAL)[::4], ids=lambda s: s.discretization)
def test_random_terms_have_a_tangent_and_its_adjoint(setting, tmp_path, caplog):
    differentiate(setting, some_terms(setting, 4, USUAL[setting]), tmp_path)
    assert "assembled at every step" not in caplog.text


def test_other_seeds_draw_other_terms():
    texts = [text for seed in range(10) for text in some_terms(Setting("fv", "coupled"), 5, seed)]
    assert len(set(texts)) > 45


if seeds := os.environ.get("QGFEM_SEEDS"):

    @pytest.mark.parametrize("seed", range(*map(int, seeds.split(":"))))
    def test_random_terms_in_a_random_ocean(seed, tmp_path, caplog):
        setting = drawn(settings(), seed)
        count, depth = ((3, 3), (4, 2), (8, 1), (6, 2))[seed % 4]
        try:
            check(setting, texts := some_terms(setting, count, seed, depth), tmp_path, caplog)
        except TooStiff:
            pytest.skip("too stiff for the step")
        if setting.scheme == "coupled":
            differentiate(setting, texts, tmp_path)
