"""The rate at which each term changes the energy, and each layer's enstrophy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Operation, chain, reduction, terminals
from qgfem.model.ocean import Ocean

OWN_NAMES = ("filter", "walls", "remainder")


class Budgets:
    """Call `begin` and `end` round a step.

    A term T changes the energy at the rate −Σ δ ∫(ψ − c)T, with c the outer wall's ψ, and ∫q² at the rate
    2∫qT. `_enstrophy_rates` says how the wall enters the latter.
    """

    def __init__(self, ocean: Ocean) -> None:
        self.ocean, algebra, space, v = ocean, ocean.algebra, ocean.space, ocean.test
        terms = ocean.tendency.terms
        self._names = list(terms)
        psi, q = (
            [x.function for x in ocean.psi],
            [ocean.derived.seams.periodic_part(x.function) for x in ocean.q],
        )
        self._tests = [
            -d * (p - c) for d, p, c in zip(ocean.physics.delta, psi, ocean.inversion.outer, strict=True)
        ]
        # In a channel of cell values, a flux through the northern wall also changes its circulation.
        factors = zip(ocean.physics.delta, psi, ocean.walls.psi, strict=True)
        wall_tests = [-d * (p - c) for d, p, c in factors] if ocean.inversion.ends else None
        inner = q
        if ocean.layout.continuous and not all(ocean.layout.periodic):
            inner = [algebra.define((ocean.trial - x) * v * space.dx, wall=0) for x in q]
        self._has_walls = ocean.layout.continuous and (
            ocean.q != ocean.prognostic or ocean.reference.has_flow
        )

        # For the energy and each enstrophy: the rate of each term, the quantity, and its part on the wall.
        energy = [_tested(layers, v, self._tests, wall_tests) for layers in terms.values()]
        rows = [[*energy, forms.diagnostics.energy(space, ocean.physics, psi, ocean.walls.psi), None]]
        for k in ocean.layers:
            rates = _enstrophy_rates({name: layers[k] for name, layers in terms.items()}, v, q[k], inner[k])
            on_wall = forms.diagnostics.enstrophy(space, q[k] - inner[k]) if self._has_walls else None
            rows.append([*rates, forms.diagnostics.enstrophy(space, q[k]), on_wall])
        self._values = np.zeros(len(rows) * len(rows[0]) + 1)
        self._now, self._filtered = self._values[:-1].reshape(len(rows), -1), self._values[-1:]
        self._before = self._now.copy()
        self._evaluate = chain(
            algebra.integrals([form for row in rows for form in row], self._values),
            reduction(algebra.comm, self._now),
        )
        self._remember, self._filter = self._filter_share() if ocean.problem.filter else (chain(), chain())

    def _filter_share(self) -> tuple[Operation, Operation]:
        """−Σ δ ∫(ψ − c) Δ(q̄ − q) over a step, where q̄ is what inverts to the ψ that is stored."""
        ocean, algebra, v = self.ocean, self.ocean.algebra, self.ocean.test
        on_psi = ocean.unfiltered_psi != ocean.psi
        pairs = zip(
            *((ocean.unfiltered_psi, ocean.psi) if on_psi else (ocean.q_bar, ocean.prognostic)), strict=True
        )
        gaps, old_gaps, old_tests = (
            [a.function - b.function for a, b in pairs],
            ocean.fields(),
            ocean.fields(),
        )
        changes = [gap - old.function for gap, old in zip(gaps, old_gaps, strict=True)]
        homogeneous = replace(ocean.physics, y=0, eta=[0] * len(gaps))
        shifts = [
            forms.inversion.residual(ocean.space, homogeneous, k, psi=changes, q_bar=0, v=v)
            if on_psi
            else change * v * ocean.space.dx
            for k, change in enumerate(changes)
        ]
        midway = [(test + old.function) / 2 for test, old in zip(self._tests, old_tests, strict=True)]
        remember = algebra.assign(dict(zip(old_gaps + old_tests, gaps + self._tests, strict=True)))
        share = algebra.integrals([_tested(shifts, v, midway)], self._filtered)
        return remember, chain(share, reduction(algebra.comm, self._filtered))

    def columns(self, aliases: Mapping[str, str]) -> list[str]:
        quantities = ["energy", *(f"enstrophy_{k + 1}" for k in self.ocean.layers)]
        names = [*self._names, *(name for name in OWN_NAMES if name != "walls" or self._has_walls)]
        return [f"{quantity}_{aliases.get(name, name)}" for quantity in quantities for name in names]

    def begin(self) -> None:
        self._evaluate()
        self._remember()
        self._before[:] = self._now

    def end(self, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """The `columns` at each end of the step. Those that are no terms are differences over it."""
        self._evaluate()
        self._filter()
        (rates, (whole, walls)), filter = self._split(), np.zeros(len(self._now))
        filter[0] = self._filtered[0] / dt
        remainder = whole / dt - walls / dt - filter - rates
        others = [filter, *[walls / dt] * self._has_walls, remainder]
        first, last = (np.column_stack([x[:, :-2], *others]).ravel() for x in (self._before, self._now))
        return first, last

    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean over the step of the sum of the rates, and the changes of the last two columns."""
        return (self._before + self._now)[:, :-2].sum(axis=1) / 2, (self._now - self._before)[:, -2:].T


def _enstrophy_rates(
    terms: Mapping[str, ufl.Form | None], v: Expr, q: Expr, inner: Expr
) -> list[ufl.Form | None]:
    """2∫qT for each term of a layer. `inner` is q's projection on the basis functions off the wall.

    Continuous elements drop the equations of the wall's nodes, so together the terms give 2∫inner·T. What
    holds q on the wall, against the terms that would change it there, is a viscous flux. A term that was
    integrated by parts lacks its flux through the wall, which testing it with `inner` supplies.
    """
    parts: dict[str, list[ufl.Form | None]] = {name: [] for name in terms}
    for name, form in terms.items():
        for part in (ufl.Form([i]) for i in (form.integrals() if form else ())):
            is_whole = inner is not q and (name == "advection" or not _differentiates(part, v))
            parts[name].append(_tested([part], v, [2 * (q if is_whole else inner)]))
            if is_whole:
                parts["viscosity"].append(_tested([part], v, [2 * (inner - q)]))
    return [sum(filter(None, own)) or None for own in parts.values()]


def _differentiates(form: ufl.Form, v: Expr) -> bool:
    return any(v in terminals(slope) for slope in extract_type(expand_derivatives(form), ufl.classes.Grad))


def _tested(
    layers: Sequence[ufl.Form | None], v: Expr, tests: Sequence[Expr], on_wall: Sequence[Expr] | None = None
) -> ufl.Form | None:
    parts = [
        ufl.replace(
            ufl.Form([i]), {v: on_wall[k] if on_wall and i.integral_type() == "exterior_facet" else tests[k]}
        )
        for k, form in enumerate(layers)
        for i in (form.integrals() if form else ())
    ]
    return sum(parts) if parts else None
