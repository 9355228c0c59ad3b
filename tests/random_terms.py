"""Hypothesis strategies for valid terms, and for the oceans that they run in.

A term is the text of a Python expression, so that a failure can be read and repeated. Its values stay near 1,
and nothing in it jumps where two programs could round to different sides.
"""

from dataclasses import dataclass, replace

from hypothesis import strategies as st

BUILT_IN = ("wind", "advection", "viscosity", "friction")


@dataclass(frozen=True)
class Setting:
    """`axes` are those along which terms read their neighbours, and `off` the built-in terms left out."""

    discretization: str
    scheme: str
    mesh: str = "even"  # graded, triangles; or from a file: distorted, distorted triangles
    off: tuple[str, ...] = ()
    axes: tuple[int, ...] = (0, 1)
    facets: bool = True
    layers: int = 2
    bottom: bool = False
    orientation: str = "physical"
    assembly: str = "fast"
    steps: float = 3
    tiny: bool = False  # so that every cell is beside the wall


@st.composite
def settings(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    name = pick(*["fv"] * 6, "cg1", "cg1", "cg2", "cg3", "se2", "se3", "se4")
    meshes = ["even", "graded"] + ["distorted"] * (name != "fv")
    meshes += ["triangles", "distorted triangles"] * name.startswith("cg")
    return Setting(
        name,
        pick("coupled", "segregated"),
        pick(*meshes),
        off=pick((), BUILT_IN, tuple(term for term in BUILT_IN if draw(st.booleans()))),
        axes=pick((0, 1), (0, 1), (0, 1), (0,), (1,), ()),
        facets=pick(True, name == "fv", False),
        layers=pick(2, 2, 2, 1, 3),
        bottom=pick(False, False, True),
        orientation=pick("physical", "paper"),
        assembly=pick(*["fast"] * 7, "plain"),
        steps=pick(3, 3, 3, 2.5),
        tiny=pick(*[False] * 7, True),
    )


@dataclass(frozen=True)
class Scope:
    """What an expression may hold."""

    depth: int
    q: bool = True  # its own layer's
    smooth: bool = False  # only what ufl.grad can differentiate
    in_cell: bool = True  # or on a facet too

    @property
    def below(self):
        return replace(self, depth=self.depth - 1)


class Grammar:
    """Each method draws a text, by choosing a template and filling its gaps with the methods so named."""

    def __init__(self, draw, setting):
        self.draw, self.setting, self.fv = draw, setting, setting.discretization == "fv"

    def fill(self, scope, *templates):
        first, *rest = self.draw(st.sampled_from(templates)).split("<")
        drawn = {}  # a name with a digit stands for the same text each time
        for part in rest:
            name, after = part.split(">")
            if name not in drawn or not name[-1].isdigit():
                drawn[name] = getattr(self, name.rstrip("12"))(scope.below)
            first += drawn[name] + after
        return first

    def whole(self, scope):
        return self.fill(scope, "1", "2", "3", "(-1)", "(-2)")

    def real(self, scope):
        return self.fill(scope, "0.37", "1.0", "1.61", "(-0.83)", "2.0", "0.5")

    def offset(self, scope):
        """Far from any value that a field or a coordinate takes exactly."""
        return self.fill(scope, "0.1371", "0.4193", "(-0.2719)")

    def index(self, scope):
        return self.fill(scope, "0", "1")

    def axis(self, scope):
        return str(self.draw(st.sampled_from(self.setting.axes)))

    def number(self, scope):
        held = ("c", "c0", "cv[<index>]", "cm[<index>, <index>]")
        fixed = ("<whole>", "<real>", "<whole>", "layer.physics.delta[-1]", "layer.parameter('gain', 0.7)")
        return self.fill(scope, *fixed, "t", "sin(3*t)", *held)

    def field(self, scope):
        """Under fv these are cell values."""
        others = ["other.q"] * (scope.q or self.setting.layers > 1)
        return self.fill(scope, *["q", "q", "(q - layer.rest)"] * scope.q, "psi", "other.psi", *others)

    def given(self, scope):
        return self.fill(scope, "x", "y", "x", "p1", "p2", "p0", "d1", "pv[<index>]", "rt[<index>]")

    def varying(self, scope):
        return self.fill(scope, "<given>", *["<field>", "<field>", "own"] * (not (scope.smooth and self.fv)))

    def leaf(self, scope):
        return self.fill(scope, *["<varying>"] * 3, "<number>", *["<rough>"] * (not scope.smooth))

    def rough(self, scope):
        options = ["h", "dc", "layer.stretching", "CellDiameter(layer.mesh)", *["layer.F"] * scope.in_cell]
        options += ["layer.grad(<field>)[<axis>]/4"] * (3 * bool(self.setting.axes))
        return self.fill(scope, *options, *["u[<index>]/4", "layer.zeta/40"] * (len(self.setting.axes) == 2))

    def scalar(self, scope):
        if scope.depth <= 0:
            return self.leaf(scope)
        kinds = ["<leaf>", "<arithmetic>", "<arithmetic>", "<function>", "<choice>", "<contraction>"]
        return self.fill(replace(scope, depth=scope.depth + 1), *kinds, *["<derived>"] * (not scope.smooth))

    def arithmetic(self, scope):
        return self.fill(
            scope,
            *("(<scalar> + <scalar>)", "(<scalar> - <scalar>)", "<scalar>*<scalar>", "<scalar>*<scalar>"),
            *("(<scalar>/<positive>)", "(<scalar>/<counted>)", "(<whole>/<counted>)", "(-<scalar>)"),
            *("(<scalar>)**2", "tanh(<scalar>)**3", "<positive>**<whole>", "<positive>**<real>"),
            *("<positive>**1.5", "<positive>**(-0.5)", "<positive>**sin(<scalar>)", "2**cos(<scalar>)"),
            *("(<scalar1>*<scalar> - <scalar1>)", "<counted>**(-1)"),
        )

    def positive(self, scope):
        scope = replace(scope, depth=scope.depth + 1)
        return self.fill(scope, "(1 + (<scalar>)**2)", "(2 + sin(<scalar>))", "exp(tanh(<scalar>))")

    def counted(self, scope):
        """A whole number that varies, and is never 0."""
        return self.fill(
            scope,
            *("conditional(<condition>, 2, 4)", "conditional(<condition>, <whole>, 3)"),
            *("(3 + sign(<scalar> - <offset>))", "(2 + conditional(<condition>, 1, 0))"),
            *("max_value(2, conditional(<condition>, 1, 3))", "abs(conditional(<condition>, -2, 3))"),
        )

    def function(self, scope):
        return self.fill(
            scope,
            *(f"{name}(<scalar>)" for name in ("sin", "cos", "tanh", "atan", "erf")),
            *(f"{name}(sin(<scalar>))" for name in ("exp", "sinh", "cosh", "tan")),
            *("asin(cos(<scalar>)/2)", "acos(sin(<scalar>)/2)", "sqrt(<positive>)", "ln(<positive>)"),
            *("abs(<scalar> - <offset>)", "atan2(<varying> + <scalar>, <positive>)"),
            *("bessel_J(<index>, <varying> + <scalar>)", "bessel_Y(<index>, <positive> + <varying>**2)"),
        )

    def condition(self, scope):
        simple = [f"{name}(<varying>, <scalar> + <offset>)" for name in ("lt", "gt", "le", "ge")]
        simple += ["gt(<given>, <offset>)", "lt(t, 0.4193)", "eq(c0, 0)", "ne(c0, 0)"]
        joined = ["And(<condition>, <condition>)", "Or(<condition>, <condition>)", "Not(<condition>)"]
        return self.fill(scope, *simple, *joined * (scope.depth >= 0))

    def choice(self, scope):
        return self.fill(
            scope,
            *("conditional(<condition>, <scalar>, <scalar>)", "conditional(<condition>, <scalar>, 0)"),
            *("max_value(<scalar> + <offset>, <leaf>)", "min_value(<whole>, <scalar> + <offset>)"),
            "sign(<scalar> - <offset>)",
            # The branch that is not taken is not a number.
            "conditional(gt(<varying1>, 0.1371), <scalar>*ln(<varying1>), <scalar>)",
            "conditional(gt(abs(c0), 0), <scalar>/c0, <scalar>)",
        )

    def vector(self, scope):
        options = ["as_vector([<scalar>, <scalar>])", "as_vector([<varying>, 0])", "pv", "rt", "cv"]
        if len(self.setting.axes) == 2 and not scope.smooth:
            options += ["u/4", "other.u/4", "layer.grad(<operand>)/4", "grad(<smooth>)/4"]
        if scope.depth > 0:
            options += ["perp(<vector>)", "dot(<matrix>, <vector>)", "(<vector> - <scalar>*<vector>)"]
            options += ["conditional(<condition>, <vector>, <vector>)", "elem_mult(<vector>, <vector>)"]
        return f"({self.fill(scope, *options)})"

    def matrix(self, scope):
        options = ["cm", "pm", "Identity(2)", "outer(<vector>, <vector>)"]
        options += ["as_matrix([[<leaf>, <whole>], [0, <leaf>]])"]
        if len(self.setting.axes) == 2 and not scope.smooth:
            options += ["grad(pv)/8", "layer.grad(u)/40"]
        if scope.depth > 0:
            options += [f"{name}(<matrix>)" for name in ("sym", "skew", "dev", "transpose", "cofac")]
            options += ["<matrix>*<matrix>", "inv(Identity(2) + outer(<vector1>, <vector1>))"]
        return f"({self.fill(scope, *options)})"

    def contraction(self, scope):
        return self.fill(
            scope,
            *("dot(<vector>, <vector>)", "<vector>[<index>]", "inner(<matrix>, <matrix>)", "tr(<matrix>)"),
            *("det(<matrix>)", "(<matrix>[i, j]*<vector>[j]*<vector>[i])", "<matrix>[0, 1]"),
        )

    def smooth(self, scope):
        return self.fill(
            replace(scope, smooth=True, depth=scope.depth + 1), "(<varying>*<positive>)", "<varying>"
        )

    def operand(self, scope):
        """What the layer's operators take."""
        scope = replace(scope, in_cell=False, depth=scope.depth + 1)
        if self.fv:
            return self.fill(scope, "<field>", "(<field>*<scalar>)", "<varying>", "(<varying> + <scalar>)")
        return self.fill(scope, "<field>", "<smooth>", "(<scalar> + u[<index>]/4)")

    def derived(self, scope):
        """What is not known at a point from the values there."""
        cell = replace(scope, in_cell=True)
        if self.draw(st.integers(0, 2)) == 0 or not self.setting.axes:
            options = ["layer.integral(<scalar>)/2", "cell_avg(<varying>*<scalar>)"]
            if self.draw(st.booleans()) and self.setting.facets:
                cell = replace(scope, in_cell=False)
                options = ["layer.integral(<scalar>*ds)/6", "layer.integral(<sided>*dS)/20"]
            return self.fill(cell, *options)
        options = ["layer.grad(<operand>)[<axis>]/4", "<smooth>.dx(<axis>)/4"]
        if len(self.setting.axes) == 2:
            options += ["layer.laplacian(<operand>)/100", "div(<smooth>*pv)/8", "curl(rt)/8"]
        return f"({self.fill(scope, *options)})"

    def sided(self, scope):
        """A value on an inner facet."""
        scope = replace(scope, depth=scope.depth + 1)
        return self.fill(
            scope,
            *("avg(<scalar>)", "jump(<varying>*<scalar>)", "plus(<scalar>)", "minus(<scalar>)"),
            *("dot(plus(<vector>), plus(n))", "jump(<vector>, n)", "(p2*x*minus(<scalar>))"),
            "conditional(gt(dot(avg(<vector>), plus(n)), <offset>), plus(<scalar1>), minus(<scalar1>))",
            "(tanh(jump(<field>))*avg(<scalar>))",
        )

    def free(self, scope):
        return self.scalar(replace(scope, q=False))

    def linear(self, scope):
        """Affine in q, so implicit under the segregated scheme."""
        if scope.depth < 0:
            return self.fill(
                scope, "q", "(q - layer.rest)", *["layer.grad(q)[<axis>]/4"] * bool(self.setting.axes)
            )
        return self.fill(
            replace(scope, q=False),
            *("<free>*<linear>", "(<linear>/<positive>)", "(<linear> - <free>)", "(<linear>/<counted>)"),
            *("conditional(<condition>, <linear>, 0)", "conditional(<condition>, <free>, <linear>)"),
            *("dot(as_vector([<linear>, q]), <vector>)", "<number>*<linear>", "c0*q*<linear>"),
        )

    def rate(self, scope):
        return self.fill(replace(scope, depth=scope.depth + 1), "<scalar>", "<field>*<scalar>", "<linear>")

    def integral(self, scope):
        options, axes = ["<rate>*v*dx"] * 3, self.setting.axes
        if axes:
            options += ["layer.grad(<operand>)[<axis>]*<free>*v*dx"]
            options += ["<rate>*v.dx(<axis>)/4*dx"] * (not self.fv)
        if len(axes) == 2:
            options += ["-0.05*layer.diffusion(<operand>, <positive>)", "layer.advection(<operand>)"]
        if self.setting.facets and self.draw(st.integers(0, 2)) == 0:
            scope = replace(scope, in_cell=False)
            options = (
                ["<rate>*v/4*ds", "dot(<vector>, n)*<rate>*v/4*ds"] if self.fv else ["<rate>*Dn(v)/40*ds"]
            )
            if axes:
                along = "" if len(axes) == 2 else f"*plus(n)[{axes[0]}]"
                test = ["jump(v)", "plus(v)", "minus(v)"] if self.fv else ["avg(v)", "jump(grad(v), n)/20"]
                options += [f"{flux}{along}*{v}/4*dS" for v in test for flux in ("<sided>", "plus(<rate>)")]
        return self.fill(replace(scope, depth=scope.depth + 1), *options)

    def term(self, scope):
        scope = replace(scope, depth=scope.depth + 1)
        return self.fill(scope, *["<integral>"] * 6, "<integral> + <integral>", "<integral> if k else None")


@st.composite
def terms(draw, setting, depth=2):
    return Grammar(draw, setting).term(Scope(depth))
