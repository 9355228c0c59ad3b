"""The public face of a run."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from qgfem import slurm, stopping
from qgfem.case import Case, load_case
from qgfem.errors import InputError
from qgfem.forms.indicators import Indicator
from qgfem.model import read_basin
from qgfem.stepping.clock import Alarm

from . import report, running, sizing, starting
from .flow import Flow
from .team import team


@dataclass(frozen=True)
class State:
    """The ocean at one time. Each field is a tuple of DOLFINx functions, top layer first."""

    time: float
    q: tuple[fem.Function, ...]
    q_filtered: tuple[fem.Function, ...]
    psi: tuple[fem.Function, ...]


class Simulation:
    """A case, ready to `run` into a folder or to iterate over.

    `case` is a `Case`, a built-in name or a TOML file. `indicator` is a function like those of
    `qgfem.forms.indicators`, and replaces the case's filter. Of the ranks in `comm`, only as many work
    as the cores and the mesh repay, unless `ranks` forces their number.
    """

    def __init__(
        self,
        case: Case | str | os.PathLike[str],
        *,
        indicator: Indicator | None = None,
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
        self.case = case
        self._indicator, self._world = indicator, comm
        self._basin, squares = read_basin(comm, case)
        self._members, self._reason = sizing.choose_ranks(comm, case, squares, ranks)
        sizing.check_memory(comm, case, squares, self._members)

    def __repr__(self) -> str:
        case = self.case
        return (
            f"<Simulation of {case.name}: {case.layers} layers, {case.space.discretization}, "
            f"filter {case.filter.kind}, {case.time.scheme} to t = {case.time.end:g}>"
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
        if resume and overwrite:
            raise InputError("--resume and --overwrite contradict each other: give one")
        deadline = time.monotonic() + (math.inf if max_wall_time is None else max_wall_time)
        path = default_folder(self.case) if out is None else Path(out)
        used, size, summary = len(self._members), self._world.size, None
        remark = f"Using {used} of {size} ranks, {self._reason}; the others sleep." * (used < size)
        with stopping.deferred():
            with self._team() as (comm, build):
                if comm:
                    orders = running.Orders(path, resume, overwrite, deadline, quiet)
                    summary = running.run(comm, self.case, build, orders, remark)
            return self._world.bcast(summary)

    def states(self, every: float | None = None) -> Iterator[State]:
        """The first state, one at each multiple of `every`, and the last. Nothing is written.

        `every` is by default output.fields_every. Ranks that sleep get no states.
        """
        if every is not None and not 0 < every < math.inf:
            raise InputError(f"every: {every} is no interval; give a positive time")
        with self._team() as (comm, build):
            if comm:
                flow = build()
                starting.start(flow)
                report.warn_of_unstable_step(flow)
                alarm = Alarm(every or self.case.output.fields_every, 0)
                yield _state(flow)
                while flow.time < self.case.time.end:
                    flow.step([alarm.next])
                    if alarm.rings(flow.time) or flow.time >= self.case.time.end:
                        yield _state(flow)

    def __iter__(self) -> Iterator[State]:
        return self.states()

    @contextlib.contextmanager
    def _team(self) -> Iterator[tuple[Any, Callable[[], Flow]]]:
        with team(self._world, self._members) as comm:
            yield comm, partial(Flow, comm or MPI.COMM_NULL, self.case, self._basin, self._indicator)


def default_folder(case: Case) -> Path:
    """A name is text, and never a path."""
    return Path("runs") / (case.name.replace("/", "_").replace("\\", "_").lstrip(".") or "case")


def _state(flow: Flow) -> State:
    fields = {name: tuple(x.publish().copy() for x in layers) for name, layers in flow.ocean.state.items()}
    return State(flow.time, **fields)
