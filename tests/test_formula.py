"""Formulas give NumPy's value in any usual spelling, and can do nothing but arithmetic."""

import math

import basix.ufl
import numpy as np
import pytest
import ufl
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from qgfem.case.formulas.formula import parse
from qgfem.errors import InputError

X, Y = 0.3, 0.7
POINT = ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,))))
UNARY = ["sin", "cos", "atan", "tanh", "exp", "sqrt", "log", "abs"]
NUMPY = {name: getattr(np, name) for name in [*UNARY, "minimum", "maximum", "pi"]}


def through_ufl(text):
    return parse(text, "xy").to_ufl(x=POINT[0], y=POINT[1])((X, Y))


def grow(part):
    return st.one_of(
        st.tuples(part, st.sampled_from(["+", " - ", "*", "/", "**"]), part).map("".join),
        st.builds("{}({})".format, st.sampled_from(["", "-", *UNARY]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["minimum", "maximum"]), part, part),
    )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["x", "y", "-x", "pi", "2.0", "0.5", "1e-1"]), grow, max_leaves=8))
def test_a_formula_has_the_value_that_python_and_numpy_give_it(text):
    try:
        with np.errstate(all="raise"):
            expected = eval(text, NUMPY | {"x": np.float64(X), "y": np.float64(Y)})
    except ArithmeticError:
        expected = math.nan
    assume(np.isrealobj(expected) and abs(expected) < 1e6)
    formula = parse(text, "xy")
    assert formula.evaluate(x=X, y=Y) == pytest.approx(expected, rel=1e-9)
    assert through_ufl(text) == pytest.approx(expected, rel=1e-9)
    assert parse(formula.text, "xy").text == formula.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tan(x) + asin(x) - acos(y)", math.tan(X) + math.asin(X) - math.acos(Y)),
        ("sinh(x)*cosh(y)", math.sinh(X) * math.cosh(Y)),
        ("erf(x) + log10(y) + ln(y)", math.erf(X) + math.log10(Y) + math.log(Y)),
        ("atan2(y, -x)", math.atan2(Y, -X)),
        ("sign(x - y)", -1),
        ("cos(radians(200*x))", 0.5),
        ("abs(abs(x - y))", 0.4),
        ("2^3^2 - x^2", 511.91),
        ("0**x + cos(0*x)", 1),
        ("SIN(Pi*Y)", math.sin(math.pi * Y)),
        ("F₁ = sin πy", math.sin(math.pi * Y)),
        ("np.sin(np.pi * x[1]);", math.sin(math.pi * Y)),
        (r"$\frac{1}{2}\sin\left(2\pi y\right)$", 0.5 * math.sin(2 * math.pi * Y)),
        ("\frac{x}{2} \times \tan(y)", X / 2 * math.tan(Y)),
        ("(x² − ¼)(y² − ¼)", -0.16 * 0.24),
        ("x²y", 0.063),
        ("2.5×10⁻¹·x", 0.075),
        ("√2 x", math.sqrt(2) * X),
        ("e^{-x}", math.exp(-X)),
        ("x.^2./y", 0.09 / Y),
        ("1d-1*pow(x + y, 2)", 0.1),
        ("2|x - y|", 0.8),
        ("x(1 - x)", 0.21),
    ],
)
def test_functions_and_spellings(text, expected):
    formula = parse(text, "xy")
    assert formula.evaluate(x=X, y=Y) == pytest.approx(expected)
    assert through_ufl(formula.text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too soon"),
        ("sin(x", r"add '\)'"),
        ("sinn(x)", "did you mean sin"),
        ("t", "a formula in x, y"),
        ("0,5*x", "decimals with a point"),
        ("min(x, 0,5)", "decimals with a point"),
        ("1/2x", "ambiguous"),
        ("e^2x", "ambiguous"),
        ("√x^2", "ambiguous"),
        ("2.5e^-5", "ambiguous"),
        (r"\sqrt[3]{x}", "ambiguous"),
        ("x[2]", "ambiguous"),
        ("1½", "ambiguous"),
        ("2.5×10−5", "superscript"),
        ("sin x/2", "brackets"),
        ("x == 1", "unexpected '='"),
        ("x/(1 - 1)", "divides by zero"),
        ("sqrt(-1)", "not a finite"),
        ("9**9**9", "not a finite"),
        ("__import__('os')", "unknown name"),
        ("x.real", "unexpected '.'"),
        pytest.param("(" * 50 + "x" + ")" * 50, "nested over 50", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested over 50", id="signs"),
        pytest.param("x" + "+x" * 201, "over 200 operations", id="chain"),
        pytest.param("1" + "+1" * 5000, "over 10000 characters", id="length"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, "xy")


def test_formulas_at_the_limits_work():
    assert through_ufl("(" * 49 + "x" + ")" * 49) == X
    assert through_ufl("x" + "+y" * 200) == pytest.approx(X + 200 * Y)


@pytest.mark.filterwarnings("error")
def test_evaluation_broadcasts_and_does_not_warn():
    x, y = np.array([-1, 0, 1]), np.zeros((2, 1))
    np.testing.assert_array_equal(parse("3", "xy").evaluate(x=x, y=y), np.full((2, 3), 3.0), strict=True)
    np.testing.assert_array_equal(parse("log(x)", "xy").evaluate(x=x), [np.nan, -np.inf, 0])


def test_a_formula_knows_its_variables():
    formula = parse("tan(x) + sqrt(2)", "xyt")
    assert [formula.uses(name) for name in "xyt"] == [True, False, False]


def test_constants_become_ufl_literals():
    assert parse("1/2 + h", "h").to_ufl(h=2) == ufl.as_ufl(2.5)
    assert parse("0", "xy").to_ufl() == ufl.zero()
    with pytest.raises(InputError, match="not finite anywhere"):
        through_ufl("y/(0*x)")
