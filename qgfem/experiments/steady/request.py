"""The public function that searches for steady states, and the checks of its arguments."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qgfem.analysis import Run, open_run
from qgfem.case import Case, load_case
from qgfem.errors import InputError, argument
from qgfem.forms import Statistic
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term
from qgfem.output import RunFolder, holds_run
from qgfem.parallel import stopping
from qgfem.parallel.collective import on_root
from qgfem.simulation.simulation import Simulation, default_folder

from .search import Search, Span

_MOST_MODES = 100
_TOLERANCE = 1e-13  # of the model's own solves, whose error Newton's method would see as noise


def steady_state(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    modes: int = 0,
    follow: Mapping[str, tuple[float, float]] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    terms: Mapping[str, Term] | None = None,
    sources: Mapping[str, Callable] | None = None,
    statistics: Mapping[str, Statistic | Callable] | None = None,
    parameters: Mapping[str, Any] | None = None,
    indicator: Indicator | None = None,
    start: Any = None,
    ranks: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Run:
    """Find a steady state, stable or not, and write it to the folder `out`, by default runs/<name>-steady.

    `modes` is the number of least stable normal modes to find. `follow={"physics.Re": (16, 60)}` finds the
    state at the first value, follows it toward the second, and locates the bifurcations on the way. The key
    may also be the name of a `layer.parameter`. The result is a run, like that of `open_run`, which also has
    `modes`, `branches` and `bifurcations`.

    The other arguments are those of `Simulation`. The initial state serves as the first guess. `sources` are
    refused, because Newton's method needs derivatives and NumPy code has none.
    """
    case = case if isinstance(case, Case) else load_case(os.fspath(case))
    if not isinstance(modes, Integral) or not 0 <= modes <= _MOST_MODES:
        raise InputError(
            f"{_named('modes')}: {modes!r} is out of range; give a whole number up to {_MOST_MODES}"
        )
    if sources:
        raise InputError(
            f"sources[{next(iter(sources))!r}]: NumPy code has no derivative; write it as a term"
        )
    if indicator or case.filter.kind not in ("none", "linear"):
        raise InputError(
            f"filter.kind: the {'custom' if indicator else case.filter.kind} filter divides by a maximum, "
            "which has no derivative where it is reached at two places; "
            'choose "linear" or "none"'
        )
    # No step is taken, and the segregated scheme would refuse some cases that have a steady state.
    changes = {"time.scheme": "coupled", "solver.tolerance": min(case.solver.tolerance, _TOLERANCE)}
    case, span = _span(
        case.replace(changes | {"initial.noise": 0, "initial.noise_amplitude": 0}), follow, bool(terms)
    )
    if span and isinstance(parameters or {}, Mapping):
        parameters = {**(parameters or {}), span.key: span.first}
    simulation = Simulation(
        case, terms=terms, statistics=statistics, parameters=parameters, start=start, ranks=ranks, comm=comm
    )
    path = Path(f"{default_folder(case)}-steady" if out is None else out)
    with stopping.deferred(), simulation._subcommunicator() as (members, build):
        if members:
            with closing(RunFolder(path, members)) as folder:
                folder.lock()
                on_root(members, lambda: _refuse_held(path, overwrite))
                simulation._start(model := build())
                remark = simulation._options(path, False, overwrite, quiet).remark
                Search(model, folder, quiet).run(int(modes), span, overwrite, remark, simulation._given)
    return open_run(path)


def _named(name: str) -> str:
    return argument(name).rstrip("=")


def _refuse_held(path: Path, overwrite: bool) -> None:
    """Nothing is written or removed until there is a steady state."""
    if holds_run(path) and not overwrite:
        fixes = f"{argument('overwrite', True)} or another {argument('out')}"
        raise InputError(f"{path} already holds a run: use {fixes}")


def _span(case: Case, follow: Any, has_terms: bool) -> tuple[Case, Span | None]:
    """With the case at the first value. The case itself checks a value of its own, and reads its unit."""
    if not follow:
        return case, None
    name = _named("follow")
    try:
        ((key, (*ends,)),) = follow.items()
        first, last = ends
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}: give one key with its first and last value, as in {{'physics.Re': (16, 60)}}"
        ) from None
    keys = ["ocean.viscosity", "ocean.hyperviscosity", "ocean.drag"]
    keys = keys if case.ocean else ["physics.Re", "physics.Re4", "physics.sigma"]
    keys += ["closure.coefficient"] * (case.closure.kind != "none") + ["filter.alpha"] * (
        case.filter.kind != "none"
    )
    keys += ["space.stabilization"] * (case.space.row.degree > 0)
    if key not in keys and not (has_terms and str(key).isidentifier()):
        raise InputError(
            f"{name}: {key!r} cannot be followed in this case; "
            f"choose {', '.join(keys)}, or in Python a term's parameter"
        )
    if key in keys and key != "filter.alpha":  # which is a factor on the case's formula
        table, entry = key.split(".")
        cases = [case.replace({key: end}) for end in ends]
        case, (first, last) = cases[0], (getattr(getattr(x, table), entry) for x in cases)
    if not all(isinstance(end, Real) and math.isfinite(end) for end in (first, last)) or first == last:
        raise InputError(
            f"{name}: {key} cannot go from {first!r} to {last!r}; give two different, finite numbers"
        )
    return case, Span(key, float(first), float(last))
