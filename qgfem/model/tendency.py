"""∂q/∂t, from the terms of the transport equation, and the rates of the tracers."""

from collections.abc import Mapping, Sequence
from functools import cache

import ufl
from ufl.core.expr import Expr

from qgfem.algebra import Vector, is_affine
from qgfem.forms import Layer, transport
from qgfem.forms.layer import Term

from .boundaries.data import BoundaryData
from .setup.problem import Problem
from .terms import guards
from .terms.derived import DerivedFields


class Tendency:
    """`terms` has each term's form in each layer, or None, `sums` their sum, and `rates` each layer's ∂q/∂t.

    `added` names the terms whose limit on the step is not known beforehand.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        derived: DerivedFields,
        data: Sequence[BoundaryData],
        built_in: Mapping[str, Term],
        own: Mapping[str, Term],
        sources: Mapping[str, Sequence[Expr]],
    ) -> None:
        """The user's `own` terms replace those of their names. `sources` are fields to add to a term."""
        self._layers, self._derived, v, dx = layers, derived, derived.v, derived.space.dx
        self.terms: dict[str, list[ufl.Form | None]] = {}
        for name, term in (functions := {**built_in, **own}).items():
            with derived.calling(f"terms[{name!r}]"):
                forms = [derived.checked(term(layer), v) for layer in layers]
                for form in filter(None, forms) if derived.space.degree else ():
                    guards.refuse_wall_flux(form, v)
                self.terms[name] = [form and derived.usable(form) for form in forms]
            if name in own:
                derived.user_forms.terms[name] = forms
        known = transport.TERMS | {"background": transport.background}
        self.added = [n for n, term in functions.items() if term is not known.get(n) and any(self.terms[n])]
        for name, fields in sources.items():
            pairs = zip(self.terms.get(name, [None] * len(layers)), fields, strict=True)
            self.terms[name] = [sum(filter(None, [form, f * v * dx])) for form, f in pairs]
        trial = ufl.TrialFunction(v.ufl_function_space())
        residuals = [self.residual(k, trial, layer.q) for k, layer in enumerate(layers)]
        self.rates = [
            derived.algebra.define(form, "transport", f"layer {k + 1}", wall=data[k].rate)
            for k, form in enumerate(residuals)
        ]
        self.sums = [-ufl.replace(form, {trial: ufl.zero()}) for form in residuals]
        self.part = cache(self._part)

    def residual(self, k: int, dq_dt: Expr, q: Expr) -> ufl.Form:
        """The transport of layer k, with `q` for its q in the terms that are linear in it."""
        layer, forms = self._layers[k], [form for layers in self.terms.values() if (form := layers[k])]
        if q is not layer.q:
            forms = [ufl.replace(form, {layer.q: q}) if is_affine(form, layer.q) else form for form in forms]
        fields = {"u": layer.u, "psi": [j.psi for j in self._layers], "F": layer.F, "wall": layer.wall}
        form = transport.residual(
            layer.space, layer.physics, k, dq_dt=dq_dt, q=q, v=layer.v, tendencies=forms, **fields
        )
        with guards.naming("forms.transport.residual"):
            return self._derived.coefficients.adopt(form)

    def of_tracer(self, name: str, fields: Sequence[Vector], problem: Problem) -> list[Expr]:
        """∂c/∂t in each layer."""
        derived, rates = self._derived, []
        for layer, c in zip(self._layers, fields, strict=True):
            form = problem.tracers[name].tendency(layer, c.function)
            if problem.stabilization:
                form += problem.stabilization(layer, f=c.function)
            residual = ufl.TrialFunction(c.layout.space) * layer.v * layer.dx - form
            rates.append(derived.algebra.define(residual, "transport", f"{name} in layer {layer.k + 1}"))
        return rates

    def _part(self, *names: str) -> list[Expr]:
        """What these terms add to each layer's ∂q/∂t."""
        layers = [[form for name in names if (form := self.terms[name][k])] for k in range(len(self._layers))]
        algebra, dx = self._derived.algebra, self._derived.space.dx
        return [algebra.project(sum(forms), dx, wall=0) if forms else ufl.zero() for forms in layers]
