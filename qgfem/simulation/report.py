"""What a run says as it goes: its header, its progress and its last words."""

import logging
import math
import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from qgfem import console
from qgfem.case import units
from qgfem.output import layout

from .integrator import Integrator

log = logging.getLogger("qgfem")

_SECONDS_BETWEEN_LINES = 30  # without a terminal
_NET_CURL = 0.02  # of ∫|curl τ|


def say(lines: list[str], silent: bool = False) -> None:
    if not silent and any(lines):
        try:
            print(console.spelt_out("\n".join(filter(None, lines))), flush=True)
        except OSError:  # nobody is listening any more, which must not end the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def header(integrator: Integrator, path: Path | None = None) -> list[str]:
    """Collective. Only the lines of rank 0 are complete."""
    case, domain, p, scales = (
        integrator.case,
        integrator.domain,
        integrator.problem.numbers,
        integrator.problem.scales,
    )
    grid, table = domain.structured_grid, case.time
    cells = f"{grid.nx} × {grid.ny} cells" if grid else f"{domain.cells:,} cells"
    sizes = domain.cell_size / max(integrator.ocean.space.degree, 1)
    finest, coarsest = -domain.largest(-sizes), domain.largest(sizes)
    distance = partial(length, integrator)

    def listed(values: object) -> str:
        return ", ".join(f"{value:.4g}" for value in np.atleast_1d(values)) or "none"  # type: ignore[call-overload]

    L = scales.length if scales else 1.0
    has_coast = bool(p.beta) and not case.domain.periodic  # for a boundary current to follow
    munk = units.munk_width(p) * L * has_coast
    narrowest = _smallest_spacing(integrator)
    radii = ", ".join(distance(radius * L) for radius in units.deformation_radii(p)) or "none"
    h = distance(finest) if np.isclose(finest, coarsest) else f"{distance(finest)} to {distance(coarsest)}"
    mirror = ", the mirror image of the real ocean: the boundary current is in the east" * (
        p.orientation == "paper"
    )
    unknowns, now = integrator.ocean.layout.total, span(integrator, integrator.time)
    filter = case.filter.indicator or case.filter.kind
    dt = "automatic" if table.dt == "auto" else span(integrator, table.dt)
    rows = {
        "ocean": f"{case.layers} layer{'s' * (case.layers > 1)}, δ = {listed(p.delta)}; "
        f"Ro = {p.Ro:.4g}, Re = {p.Re:.4g}, Fr = {listed(p.Fr)}, σ = {p.sigma:.4g}"
        + (f", Re₄ = {p.Re4:.4g}" if p.Re4 else "")
        + ("" if p.beta == 1 else f", β = {p.beta:.4g}"),
        "background": (flow := (case.ocean or p).background_flow) and listed(flow) + " m/s" * bool(scales),
        "scales": scales
        and f"L = {distance(L)}, U = {scales.velocity:.3g} m/s, L/U = {span(integrator, scales.time)}",
        "orientation": p.orientation + mirror,
        "space": f"{case.space.discretization} on {cells}, {unknowns:,} unknowns per layer"
        + f", stabilization {case.space.stabilization:g}" * (case.space.stabilization > 0),
        "lengths": f"mean spacing h = {h}; "
        + f"Munk width {distance(munk)}; " * has_coast
        + f"deformation radii {radii}",
        "spacing": narrowest
        and f"the distance between unknowns is at least {distance(narrowest)}"
        + (f", or {narrowest / munk:.2g} Munk widths" if munk else ""),
        "walls": _walls(integrator),
        "filter": filter
        + f", α = {case.filter.alpha}{', on ψ' * (case.filter.on == 'psi')}" * (filter != "none"),
        "closure": case.closure.kind != "none" and f"{case.closure.kind}, C = {case.closure.coefficient:g}",
        "tracers": ", ".join(case.tracers),
        "terms": ", ".join(integrator.additions.terms),
        "sources": ", ".join(integrator.additions.sources),
        "parameters": ", ".join(
            f"{name} = {x.value:g}" if not x.shape else f"{name}, of the shape {x.shape}"
            for name, x in integrator.parameters.declared.items()
        ),
        "start": _start(integrator),
        "time": f"{table.scheme}, step {dt}, from {now} to {span(integrator, table.end)}; "
        f"time means start at {span(integrator, table.average_from)}",
        "output": path and str(path),
    }
    named = [*rows.items(), *(("data", note) for note in integrator.inputs.notes)]
    return [f"qgfem: {case.name}", *(f"  {name:<12}{text}" for name, text in named if text)]


def _smallest_spacing(integrator: Integrator) -> float:
    """Nodes crowd toward the edges of a spectral element. Under `fv` it is the narrowest cell's width."""
    if (grid := integrator.own_schema.grid).faces is None:
        return min(np.diff(axis).min() for axis in grid.vertices)
    return integrator.collector.shortest_edge


def _walls(integrator: Integrator) -> str:
    walls, islands = integrator.case.walls, integrator.problem.components.islands
    if (periodic := integrator.case.domain.periodic) == "xy":
        return "none: the ocean is periodic in x and y"
    words = {
        side: "free slip"
        if slip == math.inf
        else f"slip length {length(integrator, slip)}"
        if slip
        else "no slip"
        for side, slip in walls.slip_lengths.items()
        if not periodic or side in ("south", "north")
    }
    sides = ", ".join(f"{text} in the {side}" for side, text in words.items())
    slip = sides if len(set(words.values())) > 1 else words["south"]
    level = "each layer keeps its volume" if walls.conserve_mass else "ψ = 0 on the outer wall"
    if periodic:
        return f"a channel, periodic in x; {slip}; {level}"
    return f"{slip}; {level}" + f"; {islands} island{'s' * (islands > 1)}" * (islands > 0)


def _start(integrator: Integrator) -> str:
    initial = integrator.case.initial
    size = initial.noise or initial.noise_amplitude
    run, noise = f"the last state of {initial.run}", f"noise {size:g}, seed {initial.seed}"
    return "; ".join([run] * bool(initial.run) + [noise] * bool(size))


def last_words(integrator: Integrator, summary: dict[str, Any], path: Path) -> list[str]:
    pace = f", {1e3 * summary['seconds_per_step']:.3g} ms each" if integrator.steps else ""
    lines = [f"Finished at t = {span(integrator, integrator.time)} after {integrator.steps:,} steps{pace}."]
    for kind in ("means", "errors"):
        for name, values in (summary[kind] or {}).items():
            title = f"mean {name.replace('_', ' ')}" if kind == "means" else f"relative error of {name}"
            lines.append(f"  {title}: {', '.join(f'{value:.4g}' for value in values)}")
    if not summary["means"]:
        start = span(integrator, integrator.case.time.average_from)
        lines.append(f"  There is no mean.nc: the run did not pass time.average_from = {start}.")
    return [*lines, f"  See {path / layout.OVERVIEW}"]


def length(integrator: Integrator, value: float) -> str:
    """A length, in km if the case is in SI units."""
    return f"{value / 1e3:.4g} km" if integrator.problem.scales else f"{value:.3g}"


def span(integrator: Integrator, value: float) -> str:
    """A model time, as people say it."""
    if integrator.problem.scales is None:
        return f"{value:.6g}"
    units_of_time = (("years", 365 * 86400), ("days", 86400), ("hours", 3600))
    name, seconds = next((unit for unit in units_of_time if value >= 2 * unit[1]), ("s", 1))
    return f"{value / seconds:.4g} {name}"


def warn(integrator: Integrator) -> None:
    """Collective."""
    _warn_of_unstable_step(integrator)
    case, ocean, sums = integrator.case, integrator.ocean, np.zeros(2)
    if case.layers > 1 and not (case.walls.conserve_mass or case.exact.psi or case.domain.periodic == "xy"):
        F = ocean.problem.F[0]
        integrate = integrator.algebra.integrals([F * ocean.space.dx, abs(F) * ocean.space.dx], sums)
        moments = ocean.prescribed.at_times(integrator.inputs.times)
        net, whole = integrator.comm.allreduce(
            np.mean([(integrate(), sums.copy())[1] for _ in moments], axis=0)
        )
        if abs(net) > _NET_CURL * whole and integrator.comm.rank == 0:
            log.warning(
                "warning: the wind has a net curl, so the layers' volumes will drift: "
                "set walls.conserve_mass = true"
                + ", with the coupled scheme"
                * (case.time.scheme != "coupled")
            )


def _warn_of_unstable_step(integrator: Integrator) -> None:
    table, limits = integrator.case.time, integrator.limits
    if table.dt != "auto":
        if table.scheme == "coupled":
            limits.follow_terms()
        stable = limits.stable_step() if table.scheme == "coupled" else limits.stable_segregated_step()
        if table.dt > stable and integrator.comm.rank == 0:
            fix = 'a smaller one, or "auto"' if table.scheme == "coupled" else "a smaller one"
            log.warning(
                f"warning: time.dt = {table.dt:g} is unstable, as the limit is about {stable:.2g}: use {fix}"
            )


class Progress:
    """A bar on a terminal, and occasional lines elsewhere."""

    def __init__(self, integrator: Integrator, silent: bool) -> None:
        self.integrator, self.silent, self.courant = integrator, silent, 0.0
        self._first, self._began = integrator.time, time.monotonic()
        terminal = not silent and sys.stdout.isatty()
        self._bar = (
            tqdm(
                total=integrator.case.time.end, file=sys.stdout, bar_format="{percentage:3.0f}%|{bar}| {desc}"
            )
            if terminal
            else None
        )
        self._pause = 0.2 if terminal else _SECONDS_BETWEEN_LINES
        self._next = self._began + min(self._pause, 5)

    def show(self, now: float) -> None:
        integrator, end = self.integrator, self.integrator.case.time.end
        if self.silent or now < self._next or integrator.time == self._first:
            return
        self._next = now + self._pause
        left = tqdm.format_interval(
            (now - self._began) * (end - integrator.time) / (integrator.time - self._first)
        )
        text = f"t = {span(integrator, integrator.time)} of {span(integrator, end)}, "
        text += f"Courant number {self.courant:.2g}, {left} left"
        if self._bar is None:
            say([text])
        else:
            self._bar.n = integrator.time
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._next = 0
            self.show(time.monotonic())
            self._bar.close()
