"""The rate at which each term changes the energy and each layer's enstrophy, and its integral over time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Operation, chain, terminals
from qgfem.model.ocean import Ocean

OWN_NAMES = ("filter", "walls", "remainder")
_SAMPLES_IN_A_ROW = 16  # to have that many, samples come closer, down to every other step


class Budgets:
    """Call `begin` and `end` round every step. Each rank sums its own share, and only `row` combines them.

    A term T changes the energy at the rate −Σ δ ∫(ψ − c)T, with c the outer wall's ψ, and ∫q² at the rate
    2∫qT. `_enstrophy_rates` says how the wall enters the latter.

    The terms are integrated over time by the trapezoidal rule, from samples at most `stride` steps apart.
    The shares of the filter and of the sources need not be smooth in time, so they are taken at every step.
    """

    def __init__(self, ocean: Ocean, stride: int, interval: float) -> None:
        """`interval` is the time between rows."""
        self.ocean, algebra, space, v = ocean, ocean.algebra, ocean.space, ocean.test
        self._stride, self._spacing = stride, interval / _SAMPLES_IN_A_ROW
        self._names = list(ocean.tendency.terms)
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

        def rates(of_sources: bool) -> list[list[ufl.Form | None]]:
            terms = {
                name: layers if (name in ocean.sources) == of_sources else [None] * len(layers)
                for name, layers in ocean.tendency.terms.items()
            }
            by_layer = ({name: layers[k] for name, layers in terms.items()} for k in ocean.layers)
            return [
                [_tested(layers, v, self._tests, wall_tests) for layers in terms.values()],
                *(_enstrophy_rates(own, v, q[k], inner[k]) for k, own in enumerate(by_layer)),
            ]

        # A table has a line for the energy and for each enstrophy. It holds the rate of each term, the
        # filter's share of the last step, and then the quantity, its part on the wall and its potential part.
        energy = forms.diagnostics.energy(space, ocean.physics, psi, ocean.walls.psi)
        totals = [[energy, None, forms.diagnostics.potential_energy(space, ocean.physics, psi) or None]]
        for k in ocean.layers:
            on_wall = forms.diagnostics.enstrophy(space, q[k] - inner[k]) if self._has_walls else None
            totals.append([forms.diagnostics.enstrophy(space, q[k]), on_wall, None])
        shape = len(totals), len(self._names) + 4
        self._now, self._before, self._sources, self._sources_before = np.zeros((4, *shape))
        self._filtered, self._filter_sum = self._now[0, -4:-3], 0.0
        self._sums, self._sampled, self._start = self._memory = np.zeros((3, *shape))
        self._steps, self._elapsed = 0, 0.0  # since that sample
        self._is_cumulative = True

        table = [form for line, own in zip(rates(False), totals, strict=True) for form in (*line, None, *own)]
        self._evaluate, of_sources = algebra.integrals(table, self._now.reshape(-1)), None
        if ocean.sources:
            table = [form for line in rates(True) for form in (*line, *[None] * 4)]
            of_sources = algebra.integrals(table, self._sources.reshape(-1))
        remember, share = self._filter_share() if ocean.problem.filter else (None, None)
        self._begin, self._end = chain(remember, of_sources), chain(share, of_sources)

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
        return remember, algebra.integrals([_tested(shifts, v, midway)], self._filtered)

    def begin(self, has_row: bool, is_first: bool) -> None:
        """Before each try of a step. `has_row` says whether a `row` will be asked for after it."""
        self._begin()
        if self.ocean.sources:
            self._sources_before[:] = self._sources
        if has_row:
            self._evaluate()
            self._before[:] = self._now
        if is_first:
            self._start[:] = self._sampled[:] = self._now

    def end(self, dt: float, has_row: bool, is_due: bool) -> None:
        """A row is a sample only if it `is_due`, so that a run's early end does not change what follows."""
        self._end()
        self._filter_sum += self._filtered.item()
        if self.ocean.sources:
            self._sums += dt / 2 * (self._sources_before + self._sources)
        self._steps, self._elapsed = self._steps + 1, self._elapsed + dt
        is_sample = is_due or self._steps >= (2 if self._elapsed >= self._spacing else self._stride)
        if is_sample or has_row:
            self._evaluate()
        if is_sample:
            self._sums += self._since_sample()
            self._sampled[:], self._steps, self._elapsed = self._now, 0, 0.0

    def _since_sample(self) -> np.ndarray:
        return self._elapsed / 2 * (self._sampled + self._now)

    def row(self, dt: float, at_start: bool) -> dict[str, float]:
        """For the end of the step, or for the start of the run's first step. Collective."""
        ends = self._before + self._sources_before, self._now + self._sources
        tables = np.array([*ends, self._start, self._sums + self._since_sample()])
        tables[3, 0, -4] = self._filter_sum
        self.ocean.algebra.comm.Allreduce(MPI.IN_PLACE, tables)
        befores, nows, starts, all_sums = tables.tolist()
        rates, integrals, states = [], [], befores if at_start else nows
        for before, now, start, sums, state in zip(befores, nows, starts, all_sums, states, strict=True):
            over_step = self._others(dt * sum(before[:-4] + now[:-4]) / 2, now[-4], before, now)
            rates += state[:-4] + [change / dt for change in over_step]
            integrals += sums[:-4] + self._others(sum(sums[:-4]), sums[-4], start, now)
        energy, _, potential = states[0][-3:]
        totals = [*(state[-3] for state in states), energy - potential, potential]
        values = rates + ([0.0] * len(integrals) if at_start else integrals) + totals
        return dict(zip(self._columns, values, strict=self._is_cumulative))

    def _others(self, terms: float, filter: float, first: list[float], last: list[float]) -> list[float]:
        """What the filter, the walls and the remainder add between two times, beside the `terms`."""
        change, walls = last[-3] - first[-3], last[-2] - first[-2]
        return [filter, *[walls] * self._has_walls, change - walls - filter - terms]

    @cached_property
    def _columns(self) -> list[str]:
        quantities = ["energy", *(f"enstrophy_{k + 1}" for k in self.ocean.layers)]
        names = [*self._names, *(name for name in OWN_NAMES if name != "walls" or self._has_walls)]
        rates = [f"{quantity}_{name}" for quantity in quantities for name in names]
        totals = [f"total_{name}" for name in (*quantities, "kinetic_energy", "potential_energy")]
        return rates + [*(f"cumulative_{rate}" for rate in rates), *totals] * self._is_cumulative

    def save(self) -> dict[str, Any] | None:
        """Each rank's share is kept apart, so that a resumed run agrees to the bit. Collective."""
        shares = self.ocean.algebra.comm.allgather([self._filter_sum, *self._memory.ravel().tolist()])
        saved = {"terms": self._names, "shares": shares, "steps": self._steps, "elapsed": self._elapsed}
        return saved if self._is_cumulative else None

    def restore(self, saved: dict[str, Any] | None, first_names: Mapping[str, str]) -> None:
        """A run that began without the integrals goes on without, since its file has no columns for them."""
        self._names = [first_names.get(name, name) for name in self._names]
        self._is_cumulative, comm = saved is not None, self.ocean.algebra.comm
        if saved:
            self._steps, self._elapsed = saved["steps"], saved["elapsed"]
            share = np.array(saved["shares"])[comm.rank :: comm.size].sum(axis=0)
            self._filter_sum, self._memory.flat = float(share[0]), share[1:]
            # The user may now give the terms in another order.
            self._memory[..., :-4] = self._memory[..., [saved["terms"].index(name) for name in self._names]]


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
