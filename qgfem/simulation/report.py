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
from qgfem.case.messages import counted, time_text
from qgfem.output import layout, quantities

from .integrator import Integrator
from .spacing import is_mirrored, wall_spacing
from .starting import fields_in

log = logging.getLogger("qgfem")

_SECONDS_BETWEEN_LINES = 30  # without a terminal
_NET_CURL = 0.02  # of ∫|curl τ|


def say(lines: list[str], silent: bool = False) -> None:
    if not silent and any(lines):
        try:
            print(console.spelt_out("\n".join(filter(None, lines))), flush=True)
        except OSError:  # nobody is listening any more, which must not end the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def header(
    integrator: Integrator, path: Path | None = None, given: Any = None, resumed: bool = False
) -> list[str]:
    """Collective. Only the lines of rank 0 are complete. `given` is the argument `start` of a simulation."""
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
        return ", ".join(f"{value:.4g}" for value in np.atleast_1d(values))  # type: ignore[call-overload]

    L = scales.length if scales else 1.0
    has_coast = bool(p.beta) and not case.domain.periodic  # for a boundary current to follow
    munk = units.munk_width(p) * L * has_coast
    radii = ", ".join(distance(radius * L) for radius in units.deformation_radii(p))
    h = distance(finest) if np.isclose(finest, coarsest) else f"{distance(finest)} to {distance(coarsest)}"
    mirror = ", the mirror image of the real ocean: the boundary current is in the east" * (
        p.orientation == "paper"
    )
    unknowns, now = integrator.ocean.layout.total, span(integrator, integrator.time)
    filter = case.filter.indicator or case.filter.kind
    dt = "automatic" if table.dt == "auto" else span(integrator, table.dt)
    rows = {
        "ocean": counted(case.layers, "layer")
        + f", δ = {listed(p.delta)}" * (case.layers > 1)
        + f"; Ro = {p.Ro:.4g}, Re = {p.Re:.4g}"
        + f", Fr = {listed(p.Fr)}" * (case.layers > 1)
        + f", σ = {p.sigma:.4g}"
        + (f", Re₄ = {p.Re4:.4g}" if p.Re4 else "")
        + ("" if p.beta == 1 else f", β = {p.beta:.4g}"),
        "background": (flow := (case.ocean or p).background_flow) and listed(flow) + " m/s" * bool(scales),
        "scales": scales
        and f"L = {distance(L)}, U = {scales.velocity:.3g} m/s, L/U = {span(integrator, scales.time)}",
        "orientation": p.orientation + mirror,
        "space": f"{case.space.discretization} on {cells}, {unknowns:,} unknowns per layer"
        + f", stabilization {case.space.stabilization:g}" * (case.space.stabilization > 0),
        "lengths": f"mean spacing h = {h}"
        + f"; Munk width {distance(munk)}" * bool(munk)
        + f"; deformation {'radii' if case.layers > 2 else 'radius'} {radii}" * bool(radii),
        "spacing": _spacing(integrator, has_coast, munk),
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
        "start": "the checkpoint of this run" if resumed else _start(integrator, given),
        "time": f"{table.scheme}, step {dt}, from {now} to {span(integrator, table.end)}; "
        f"time means start at {span(integrator, table.average_from)}",
        "output": path and str(path),
    }
    named = [*rows.items(), *(("data", note) for note in integrator.inputs.notes)]
    return [f"qgfem: {case.name}", *(f"  {name:<12}{text}" for name, text in named if text)]


def _spacing(integrator: Integrator, has_coast: bool, munk: float) -> str:
    """First the one by which `qgfem check` judges the mesh."""
    case, narrowest = integrator.case, _smallest_spacing(integrator)
    least = f"at least {length(integrator, narrowest)} apart everywhere"
    if not has_coast or integrator.comm.rank > 0:
        return f"the unknowns are {least}"
    spacing, side = wall_spacing(case, integrator.domain.basin), "eastern" if is_mirrored(case) else "western"
    widths = f" ({spacing / munk:.2g} Munk widths)" if munk else ""
    return f"the unknowns are {length(integrator, spacing)} apart at the {side} wall{widths}, and {least}"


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
    return f"{slip}; {level}" + f"; {counted(islands, 'island')}" * (islands > 0)


def _start(integrator: Integrator, given: Any) -> str:
    initial = integrator.case.initial
    size = initial.noise or initial.noise_amplitude
    if given is not None:
        source = f"{' and '.join(sorted(fields_in(given, integrator.ocean)))}, as given in start="
    elif initial.run:
        source = f"the last state of {initial.run}"
    else:
        source = "the formulas of initial.psi" * bool(initial.psi)
    return "; ".join(filter(None, [source, f"noise {size:g}, seed {initial.seed}" * bool(size)]))


def last_words(integrator: Integrator, summary: dict[str, Any], path: Path) -> list[str]:
    """Collective."""
    pace = f", {1e3 * summary['seconds_per_step']:.3g} ms each" if integrator.steps else ""
    lines = [f"Finished at t = {span(integrator, integrator.time)} after {integrator.steps:,} steps{pace}."]
    known = {**quantities.DIAGNOSTICS, **summary["quantities"]}
    each = " in each layer" * (integrator.case.layers > 1)

    def add(title: str, values: Any, unit: str = "1") -> None:
        title += f" ({unit})" * (unit not in ("", "1") and integrator.problem.scales is not None)
        lines.append(f"  {title}: {', '.join(f'{value:.4g}' for value in values)}")

    for name, values in (summary["means"] or {}).items():
        add(f"mean {name.replace('_', ' ')}{each}", values, known[name][1])
    if summary["means"] and integrator.case.domain.mesh and integrator.problem.components.islands:
        add("mean transport round each island", _mean_island_transports(integrator), "Sv")
    for name, values in (summary["errors"] or {}).items():
        add(f"relative error of {name}{each}", values)
    if not summary["means"]:
        start = span(integrator, integrator.case.time.average_from)
        lines.append(f"  There is no mean.nc: the run did not pass time.average_from = {start}.")
    return [*lines, f"  See {path / layout.OVERVIEW}"]


def _mean_island_transports(integrator: Integrator) -> np.ndarray:
    """Collective. A transport is linear in ψ, so its mean follows from the mean ψ."""
    sea, means, problem = integrator.case.ocean, integrator.means, integrator.problem
    depths = np.array(sea.depths) / units.SVERDRUP if sea else np.array(problem.numbers.delta)
    outer, *islands = depths @ [problem.components.means(psi.array) for psi in means.sums["psi"]]
    return (np.array(islands) - outer) / means.duration


def length(integrator: Integrator, value: float) -> str:
    """A length, in km if the case is in SI units."""
    return f"{value / 1e3:.4g} km" if integrator.problem.scales else f"{value:.3g}"


def span(integrator: Integrator, value: float) -> str:
    """A model time, as people say it."""
    return time_text(value, si=integrator.problem.scales is not None)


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
            step, limit = span(integrator, table.dt), span(integrator, float(f"{stable:.2g}"))
            log.warning(f"warning: time.dt = {step} is unstable, as the limit is about {limit}: use {fix}")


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
