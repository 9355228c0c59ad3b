"""The terms of the transport equation, each called once for each layer, and checked."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr

from qgfem.algebra import is_affine, terminals
from qgfem.errors import InputError
from qgfem.forms import Layer, exact, transport
from qgfem.forms.discretizations import Continuum
from qgfem.forms.layer import Term

from . import guards
from .fingerprint import combine, fingerprint
from .layers import DiscreteLayer, ExactLayer

if TYPE_CHECKING:
    from ..ocean import Ocean


class Terms:
    """`forms` has each term's form for each layer, or None. `records` has the fingerprint of each of the
    user's, and `held` what they hold, by names that do not depend on what the user calls them.
    """

    def __init__(self, ocean: "Ocean") -> None:
        problem = self._problem = ocean.problem
        self.algebra, self.prescribed, self.space = ocean.algebra, ocean.prescribed, ocean.space
        self._ocean, self._held, self.walls = ocean, ocean.held, ocean.walls
        self.key = ""  # of the term that is being called
        self.made: dict[Any, Expr] = {}
        self._origins: dict[Expr, tuple[str, ufl.Form]] = {}
        self.wall_values: dict[Expr, Expr] = {}
        for k, given in enumerate(ocean.given):
            eta = problem.physics.eta[k]
            self.wall_values[ocean.q_bar[k].function] = given.filtered_wall.weak + eta
            self.wall_values |= {
                ocean.q[k].function: self.walls.q(k),
                ocean.unfiltered_psi[k].function: self.walls.psi[k],
            }

        terms = transport.TERMS | problem.closures | dict(problem.terms)
        layers = self.layers(DiscreteLayer)
        self.forms: dict[str, list[ufl.Form | None]] = {}
        self.records: dict[str, str] = {}
        self.indicator: str | None = None  # the fingerprint of the user's own
        self.held: dict[str, Expr] = {}
        self.owners: dict[Expr, str] = {}
        for name, term in terms.items():
            self.key = f"terms[{name!r}]"
            with guards.strictly():
                forms = [self.checked(guards.call(self.key, term, layer), rank=1) for layer in layers]
            if name in problem.terms:
                self.records[name] = self.record(self.key, forms)
            self.forms[name] = [form and self._held.adopt(form, self.key) for form in forms]
        self.added = [name for name, term in terms.items() if term is not transport.TERMS.get(name)]
        self.exact_forcing = self._exact_forcing(terms) if problem.exact_psi else None

    def layers(self, kind: type) -> list[Any]:
        """Of the ocean's own fields."""
        ocean = self._ocean
        fields = {"q": ocean.q, "q_filtered": ocean.q_bar, "psi": ocean.unfiltered_psi}
        functions = {name: [x.function for x in layers] for name, layers in fields.items()}
        return self._layers(kind, self.space, ocean.test, **functions, stream=ocean.streams)

    def tendencies(self, k: int, q: Expr) -> list[ufl.Form]:
        """Layer k's terms, with `q` for its q in those that are linear in it."""
        own = self._ocean.q[k].function
        forms = [form for layers in self.forms.values() if (form := layers[k])]
        return [
            ufl.replace(form, {own: q}) if q is not own and is_affine(form, own) else form for form in forms
        ]

    def zeta_wall(self, k: int) -> tuple[Expr, Any]:
        """For the forms, and at the unknowns."""
        weak, strong = self.walls.vorticity(k)
        self._held.know(f"zeta wall {k}", weak)
        return weak, strong

    def reads(self, names: Sequence[str], terminal: Expr) -> bool:
        return terminal in self._reach([form for name in names for form in self.forms[name]])

    def field(self, form: ufl.Form, wall: Any) -> Expr:
        """The field x for which ∫x v = form."""
        form = self.checked(form, rank=1)
        if form is None:
            return ufl.zero()
        if (key := (tuple(i.integrand() for i in form.integrals()), wall)) not in self.made:
            mass = self._ocean.trial * self._ocean.test * self.space.dx
            x = self.made[key] = self.algebra.define(mass - self._held.adopt(form, self.key), wall=wall)
            self._origins[x] = "field" if wall is None else "walled field", form
        return self.made[key]

    def slipping_laplacian(self, f: Expr) -> Expr:
        """Δf for continuous elements, on a wall with a slip length."""
        for psi, zeta in zip(self._ocean.psi, self.walls.zeta or (), strict=True):
            if f is psi.function:
                return zeta.function
        form = self.checked(self.space.diffusion(f, self._ocean.test), rank=1)
        if form is None:
            return ufl.zero()
        x = self.algebra.define(self._held.adopt(self.walls.slipping(f), self.key))
        self._origins[x] = "slipping", form
        return x

    def number(self, form: ufl.Form) -> Expr:
        form = self.checked(form, rank=0)
        if form is None:
            return ufl.zero()
        if (key := tuple(i.integrand() for i in form.integrals())) not in self.made:
            self.made[key] = self.algebra.integral(self._held.adopt(form, self.key))
            self._origins[self.made[key]] = "integral", form
        return self.made[key]

    @cached_property
    def centres(self) -> Expr:
        """x and y as cell values, which jump across a face where the coordinates do not."""
        place = ufl.SpatialCoordinate(self.algebra.mesh)
        centres = [
            self.prescribed.field(place[axis], self.space.element, "domain").function for axis in (0, 1)
        ]
        for name, centre in zip("xy", centres, strict=True):
            self._held.know(name, centre)
        return ufl.as_vector(centres)

    def strong(self, form: Any) -> Expr:
        """A term of an exact layer, as an expression at the quadrature points."""
        if isinstance(form, ufl.Form):  # it took ufl.dx
            form = sum(integral.integrand() for integral in form.integrals())
        return self._held.adopt(expand_derivatives(ufl.as_ufl(form)), self.key, at_points=True)

    def record(self, key: str, forms: Sequence[ufl.Form | Expr | None]) -> str:
        """Note what the forms hold, and return their fingerprint."""
        reached = self._reach(forms)
        held = sorted(
            {f for t in reached for f in self._held.in_(t)},
            key=lambda f: (isinstance(f, fem.Function), f.count()),
        )

        def tell(f: Expr) -> str:
            if f in self._origins:
                return self._origins[f][0] + fingerprint(self._origins[f][1], tell)
            if f in held:
                size = f.x.index_map.size_global if isinstance(f, fem.Function) else ""
                return f"held {held.index(f)} {f.ufl_shape} {size}"
            return self._held.names[f]

        digest = combine(*(fingerprint(form, tell) for form in forms))
        twin = list(self.records.values()).count(digest)
        self.held |= {f"held {digest} {twin} {n}": f for n, f in enumerate(held)}
        self.owners |= dict.fromkeys(held, key)
        return digest

    def _reach(self, forms: Sequence[ufl.Form | Expr | None]) -> set[Expr]:
        """The terminals of the forms, and of all that is derived in them."""
        found = {t for form in forms if form is not None for t in terminals(form)}
        behind = [self._origins[t][1] for t in found if t in self._origins]
        return found | self._reach(behind) if behind else found

    def _layers(self, kind: type, space: Any, v: Expr, **fields: Sequence[Expr]) -> list[Layer]:
        problem, orientation = self._problem, self._problem.physics.orientation
        x, y = ufl.SpatialCoordinate(self.algebra.mesh)
        layers = [
            kind(
                space,
                problem.physics,
                k,
                **{name: fields[name][k] for name in ("q", "q_filtered", "psi")},
                u=transport.velocity(fields["stream"][k], orientation),
                stream=transport.stream(fields["stream"][k], orientation),
                F=problem.F[k].function if kind is not ExactLayer else 0,
                wall=self.walls.viscous(k) if kind is not ExactLayer else 0,
                tau=None if k else problem.tau,
                v=v,
                **{"x": x, "y": y, "t": self.prescribed.t, "h": problem.h},
                terms=self,
            )
            for k in self._ocean.layers
        ]
        for layer in layers:
            layer.layers = layers
        return layers

    def _exact_forcing(self, terms: Mapping[str, Term]) -> list[Any]:
        """The forcing under which all terms together transport the exact q as it is given."""
        given, psi = self._ocean.given, self._problem.exact_psi
        assert psi
        layers = self._layers(
            ExactLayer,
            Continuum(),
            1,
            q=[g.q for g in given],
            q_filtered=[g.q_bar for g in given],
            psi=psi,
            stream=psi,
        )
        forcing = []
        for layer in layers:
            tendencies = []
            for name, term in terms.items():
                self.key = f"terms[{name!r}]"
                if (form := guards.call(self.key, term, layer)) is not None:
                    tendencies.append(self.strong(form))
            F = exact.forcing(layer.physics, layer.k, layer.q, psi, self.prescribed.t, tendencies)
            forcing.append(self.prescribed.field(self.strong(F), self.space.point_element, "exact.psi"))
        return forcing

    def checked(self, form: Any, rank: int) -> ufl.Form | None:
        """With the discretization's own quadrature."""
        if form is None or (isinstance(form, int | float | ufl.classes.Zero) and form == 0):
            return None
        if not isinstance(form, ufl.Form):
            cure = (
                "multiply it by layer.v * layer.dx"
                if isinstance(form, Expr | float)
                else "give that in sources="
            )
            raise InputError(f"{self.key}: it gave {type(form).__name__}, not a UFL form; {cure}")
        own, integrals = self.space.dx.metadata(), []
        for integral in form.integrals():
            if isinstance(integral.integrand(), ufl.classes.Zero):
                continue
            if integral.metadata() not in ({}, own) or integral.subdomain_id() != "everywhere":
                raise InputError(
                    f"{self.key}: it has a measure of its own; use layer.dx, and ufl.conditional for a part"
                )
            integrals.append(integral.reconstruct(domain=self.algebra.mesh.ufl_domain(), metadata=own))
            arguments = [t for t in set(terminals(integral.integrand())) if isinstance(t, ufl.Argument)]
            if arguments != [self._ocean.test] * rank or (
                rank and not _is_linear(integral, self._ocean.test)
            ):
                cure = "multiply each part by layer.v once" if rank else "leave layer.v out of layer.integral"
                raise InputError(f"{self.key}: its test functions are not right; {cure}")
        form = ufl.Form(integrals)
        guards.refuse_false_derivatives(form, self.key)
        return form if integrals else None


def _is_linear(integral: ufl.Integral, v: ufl.Argument) -> bool:
    try:
        check_integrand_arity(expand_derivatives(integral.integrand()), (v,))
    except ArityMismatch:
        return False
    return True
