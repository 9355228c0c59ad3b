"""The public face of a run."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qgfem.case import Case, load_case
from qgfem.case.messages import time_text
from qgfem.case.values import duration_in
from qgfem.errors import InputError, argument
from qgfem.forms import Statistic
from qgfem.forms.indicators import Indicator
from qgfem.forms.layer import Term
from qgfem.model import read_basin
from qgfem.parallel import slurm, stopping
from qgfem.parallel.subcommunicator import subcommunicator

from . import report, running, sizing, starting
from .additions import checked_additions, refuse_taken_names
from .integrator import Integrator
from .sources import Source
from .state import State, state_of


class Simulation:
    """A case, ready to `run` into a folder or to iterate over.

    `case` is a `Case`, a built-in name or a TOML file.

    `terms` are functions from a `qgfem.forms.Layer` to a form, by name. Each is added to ∂q/∂t, or replaces
    the built-in term of its name. `sources` are NumPy functions from the fields to a ∂q/∂t, by name.
    `statistics` are functions of a layer, or `qgfem.forms.Statistic`s, which a run stores and averages.
    `parameters` has values for those of `layer.parameter`, and for keys of the case such as "physics.Re".
    `indicator` is a function like those of `qgfem.forms.indicators`, and replaces the case's filter.
    `start` is a dataset, an array of q or a state, and replaces the case's start.

    Of the ranks in `comm`, only as many work as have a core and are worth using, unless `ranks` says.
    """

    def __init__(
        self,
        case: Case | str | os.PathLike[str],
        *,
        terms: Mapping[str, Term] | None = None,
        sources: Mapping[str, Source] | None = None,
        statistics: Mapping[str, Statistic | Callable] | None = None,
        parameters: Mapping[str, Any] | None = None,
        indicator: Indicator | None = None,
        start: Any = None,
        ranks: int | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        case = case if isinstance(case, Case) else load_case(os.fspath(case))
        if indicator is not None:
            name = getattr(indicator, "__name__", type(indicator).__name__)
            case = case.replace({"filter.kind": "custom", "filter.indicator": name})
        elif case.filter.kind == "custom":
            raise InputError(
                f"filter.kind: this case uses its own indicator, {case.filter.indicator}; "
                "run it from Python with Simulation(case, indicator=...)"
            )
        # Only a warning: a script may give each task a case of its own.
        fault = slurm.unjoined_tasks(comm.size) if ranks is None and comm == MPI.COMM_WORLD else None
        if fault and slurm.first_task():
            report.log.warning("%s; or give ranks=1 for separate runs", fault)
        self.case, self._world = case, comm
        self._additions = checked_additions(indicator, terms, sources, statistics, parameters)
        refuse_taken_names(case, self._additions.statistics)
        self._given = start.to_xarray() if isinstance(start, State) else start
        self._start = partial(starting.start, given=self._given)
        self._basin, self._squares = read_basin(comm, case)
        self._members, self._reason = sizing.choose_ranks(comm, case, self._squares, ranks)
        sizing.check_memory(comm, case, self._squares, self._members)

    @property
    def parameters(self) -> dict[str, Any]:
        """The values by name, with the defaults once a run has begun. Change them between states."""
        return self._additions.parameters

    def __repr__(self) -> str:
        case = self.case
        return (
            f"<Simulation of {case.name}: {case.layers} layers, {case.space.discretization}, "
            f"filter {case.filter.kind}, {case.time.scheme} "
            f"to t = {time_text(case.time.end, bool(case.ocean))}>"
        )

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        max_wall_time: float | None = None,
        quiet: bool = False,
    ) -> dict[str, Any]:
        """Run into the folder `out`, by default runs/<name>, and return what its summary.json holds.

        After `max_wall_time` seconds, or at Ctrl-C, SIGTERM or SIGUSR1, it stops with a checkpoint.
        """
        deadline = time.monotonic() + (math.inf if max_wall_time is None else max_wall_time)
        options = self._options(default_folder(self.case) if out is None else out, resume, overwrite, quiet)
        summary = None
        with stopping.deferred():
            with self._subcommunicator() as (comm, build):
                if comm:
                    try:
                        next(
                            running.recorded(
                                comm, self.case, build, self._start, replace(options, deadline=deadline)
                            )
                        )
                    except StopIteration as end:
                        summary = end.value
            return self._world.bcast(summary)

    def states(
        self,
        every: float | str | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> Iterator[State]:
        """The first state, one at each multiple of `every`, and the last, by the same steps as `run`.

        `every` is by default output.fields_every, and may have a unit in SI cases: "30 days". With `out`, the
        run's folder is written as by `run`, and leaving the loop early stops it with a checkpoint.
        Ranks that sleep get no states.
        """
        interval = self.case.output.fields_every if every is None else _interval(every, self.case)
        if out is None and (resume or overwrite):
            raise InputError("out: missing, so there is no folder to resume or overwrite; give it")
        if out is None:
            return self._states(interval)
        return self._recorded_states(replace(self._options(out, resume, overwrite, True), every=interval))

    def __iter__(self) -> Iterator[State]:
        return self.states()

    def _states(self, every: float) -> Iterator[State]:
        with self._subcommunicator() as (comm, build):
            if comm:
                self._start(integrator := build())
                yield from map(state_of, running.unrecorded(integrator, every))

    def _recorded_states(self, options: running.RunOptions) -> Iterator[State]:
        with stopping.deferred(), self._subcommunicator() as (comm, build):
            if comm:
                with contextlib.closing(
                    running.recorded(comm, self.case, build, self._start, options)
                ) as run:
                    for state in map(state_of, run):
                        # Several ranks must stop at one step, so they hold Ctrl-C back until the next.
                        with stopping.interruptible(self._world.size == 1):
                            yield state

    def _options(
        self, out: str | os.PathLike[str], resume: bool, overwrite: bool, quiet: bool
    ) -> running.RunOptions:
        if resume and overwrite:
            raise InputError(
                f"{argument('resume', True)} and {argument('overwrite', True)} "
                "contradict each other: give one"
            )
        used, size = len(self._members), self._world.size
        remark = f"Using {used} of {size} ranks, {self._reason}; the others sleep." * (used < size)
        return running.RunOptions(Path(out), resume, overwrite, quiet, remark=remark, given=self._given)

    @contextlib.contextmanager
    def _subcommunicator(self) -> Iterator[tuple[Any, Callable[[], Integrator]]]:
        with subcommunicator(self._world, self._members) as comm:
            yield comm, partial(Integrator, comm or MPI.COMM_NULL, self.case, self._basin, self._additions)


def default_folder(case: Case) -> Path:
    """A name is text, and never a path."""
    return Path("runs") / (case.name.replace("/", "_").replace("\\", "_").lstrip(".") or "case")


def _interval(every: float | str, case: Case) -> float:
    try:
        if (interval := duration_in(every, si=case.ocean is not None)) <= 0:
            raise ValueError(f"{every} is no interval; give a positive time")
    except ValueError as error:
        raise InputError(f"every: {error}") from None
    return interval
