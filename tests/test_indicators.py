"""The deconvolution indicator, and the user's own."""

import numpy as np
import pytest
import ufl
from support import changed, complaints, difference, final, rates, small_case

from qgfem import Simulation, load_case
from qgfem.errors import InputError, SolutionError
from qgfem.model.filtering import Filtering


def papers(q, grad_q, residual):
    return 7 * (grad_q[0] ** 2 + grad_q[1] ** 2) ** 0.5


@pytest.mark.parametrize("discretization", ["fv", "cg2"])
def test_the_papers_indicator_as_ones_own_gives_the_nonlinear_filter(discretization, caplog):
    case = small_case(space_discretization=discretization)
    assert difference(final(case, indicator=papers), final(changed(case, filter_kind="nonlinear"))) < 1e-11
    assert not complaints(caplog.text)


def test_a_constant_indicator_is_the_linear_filter_and_zero_is_none():
    case = small_case()
    assert difference(final(case, indicator=lambda *_: 3), final(changed(case, filter_kind="linear"))) < 1e-11
    assert difference(final(case, indicator=lambda *_: 0), final(case)) < 1e-11


def test_any_arithmetic_agrees_with_dolfinxs_own_evaluation():
    def ornate(q, grad_q, residual):
        x = ufl.SpatialCoordinate(q.ufl_function_space().ufl_domain())
        steep = ufl.conditional(
            ufl.And(ufl.gt(q, 0.1), ufl.le(x[0], 1)), ufl.tanh(ufl.inner(grad_q, grad_q)), 0.2
        )
        return (
            steep
            + ufl.max_value(residual, 0)
            + ufl.ln(2 + ufl.sin(q)) / ufl.exp(x[1])
            + abs(ufl.atan2(q, 2)) ** 1.5
        )

    case = small_case(space_discretization="cg1")
    assert (
        difference(
            final(case, indicator=ornate), final(changed(case, solver_assembly="plain"), indicator=ornate)
        )
        < 1e-9
    )


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("discretization", ["fv", "cg1"])
def test_the_deconvolution_residual_falls_as_alpha_to_the_2n_plus_2(discretization, order, monkeypatch):
    residuals, define = [], Filtering._deconvolution_residual

    def stored(self, *arguments):
        residual, out = define(self, *arguments), self._algebra.field(self._space.element)
        residuals.append((out, self._algebra, residual))
        return residual

    monkeypatch.setattr(Filtering, "_deconvolution_residual", stored)
    case = small_case(
        **{
            "physics_delta": [1],
            "physics_Fr": [],
            "physics_Ro": 1,
            "forcing_F": [0],
            "domain_nx": 24,
            "domain_ny": 32,
        },
        initial_psi=["sin(pi*x/1.2)*sin(pi*(y + 0.7)/1.6)"],
        space_discretization=discretization,
        filter_kind="deconvolution",
        filter_order=order,
    )
    alphas, k_squared = np.array([0.04, 0.02]), (np.pi / 1.2) ** 2 + (np.pi / 1.6) ** 2
    for alpha in alphas:
        next(iter(Simulation(changed(case, filter_alpha=alpha))))
    for out, algebra, residual in residuals:
        algebra.assign({out: residual})()
    sizes = [2 * np.sqrt(np.sum(out.array**2) / (24 * 32)) for out, *_ in residuals]  # 0 on the wall
    np.testing.assert_allclose(rates(sizes), 2 * order + 2, atol=0.1)
    np.testing.assert_allclose(
        sizes, k_squared * (1 + 1 / (alphas**2 * k_squared)) ** -(order + 1), rtol=0.03
    )


def test_a_case_with_its_own_indicator_does_not_run_without_it(tmp_path, no_picture):
    Simulation(small_case(), indicator=papers).run(tmp_path, quiet=True)
    case = load_case(tmp_path / "case.toml", {"time.end": 0.02})
    assert (case.filter.kind, case.filter.indicator) == ("custom", "papers")
    with pytest.raises(InputError, match="its own indicator, papers"):
        Simulation(case)
    with pytest.raises(InputError, match=r"filter\.kind"):
        Simulation(small_case(time_end=0.02)).run(tmp_path, resume=True)
    assert Simulation(case, indicator=papers).run(tmp_path, resume=True, quiet=True)["time"] == 0.02


@pytest.mark.parametrize(
    ("indicator", "error", "words"),
    [
        (lambda q, grad_q, residual: grad_q, InputError, "scalar"),
        (lambda q, grad_q, residual: None, InputError, "scalar"),
        (lambda q, grad_q, residual: abs(q.dx(0)), InputError, "grad_q"),
        (lambda q, grad_q, residual: q, SolutionError, "layer 1 is negative"),
        (lambda q, grad_q, residual: ufl.sqrt(q), SolutionError, "not finite"),
    ],
)
def test_a_bad_indicator_is_told(indicator, error, words):
    with pytest.raises(error, match=words):
        final(small_case(), indicator=indicator)
