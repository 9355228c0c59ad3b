"""Many runs of one case, from different noise or with different keys, shared among the ranks."""

import contextlib
import itertools
import json
import logging
import math
import os
import re
import shutil
import signal
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi4py import MPI

from qgfem.case import Case, load_case
from qgfem.case.changes import DATA_FILES, data_digests, refuse_changes, refuse_other_data
from qgfem.case.messages import counted, plain
from qgfem.case.values import is_list
from qgfem.errors import InputError, QgfemError, SolutionError, argument
from qgfem.output import layout, members
from qgfem.output.files import writing
from qgfem.parallel import stopping
from qgfem.parallel.collective import on_root
from qgfem.parallel.subcommunicator import ranks_with_a_core, subcommunicator
from qgfem.simulation import report
from qgfem.simulation.simulation import Simulation, default_folder

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("qgfem")

_NOISE = 1e-3  # for members of a case that has none
_MOST_RUNS = 100_000


class _Member(NamedTuple):
    entry: members.Entry
    case: Case
    parameters: dict[str, Any]  # those that vary


class Ensemble:
    """`members` runs of a case, for each combination of the values in `vary`.

    `vary` gives a list of values for each key or parameter, as in {"filter.alpha": ["h", "2*h"]}. The first
    member takes `initial.seed` as its random seed, and the others take the numbers that follow. If the case
    has no noise, they use an `initial.noise` of 1e-3. Other keywords are passed on to each `Simulation`.
    Each run uses one rank, so its result does not depend on the number of ranks.
    """

    def __init__(
        self,
        case: Case | str | os.PathLike[str],
        *,
        members: int = 1,
        vary: Mapping[str, Sequence[Any]] | None = None,
        ranks: int | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        **additions: Any,
    ) -> None:
        self.case = case if isinstance(case, Case) else load_case(os.fspath(case))
        if ranks is not None and not 1 <= ranks <= comm.size:
            raise InputError(
                f"{argument('ranks').rstrip('=')}: give 1 to {comm.size}, the number that were started"
            )
        self._world, self._ranks, self._additions = comm, ranks, additions
        self._count, self._vary = members, _checked(members, vary or {})
        has_forms = any(additions.get(kind) for kind in ("terms", "statistics"))
        names = {key for key in self._vary if has_forms and "." not in key and key not in Case.model_fields}
        self._members = list(
            _plan(self.case, members, self._vary, names | set(additions.get("parameters") or ()))
        )
        for member in self._members[::members]:  # so that a refusal comes before any run
            self._simulation(member)

    def __repr__(self) -> str:
        return f"<Ensemble of {self.case.name}: {len(self._members)} runs>"

    def _simulation(self, member: _Member) -> Simulation:
        parameters = {**(self._additions.get("parameters") or {}), **member.parameters}
        options: dict[str, Any] = self._additions | {"parameters": parameters}
        return Simulation(member.case, comm=MPI.COMM_SELF, **options)

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        max_wall_time: float | None = None,
        quiet: bool = False,
    ) -> "pd.DataFrame":
        """Write each run into a folder within `out`, and return a table with a row for each run.

        A signal or `max_wall_time` stops all the runs. A run that blows up gets the status "failed", and the
        others go on.
        """
        deadline = time.monotonic() + (math.inf if max_wall_time is None else max_wall_time)
        path, world = Path(default_folder(self.case) if out is None else out), self._world
        entries, failure = [member.entry for member in self._members], None
        record = {"members": self._count, "vary": self._vary}
        workers = list(range(self._ranks)) if self._ranks else ranks_with_a_core(world)
        with stopping.deferred():
            on_root(
                world, lambda: members.begin(path, self.case.to_toml(), record, entries, resume, overwrite)
            )
            tickets = on_root(world, lambda: _tickets(path), share=True)
            work = f"{counted(len(entries), 'run')} on {counted(len(workers), 'rank')}"
            header = f"qgfem: {self.case.name}: {work}, into {path}"
            report.say([header], quiet or world.rank > 0)
            with subcommunicator(world, workers) as comm:
                try:
                    for member in self._turns(tickets, deadline) if comm else ():
                        self._run_one(member, path, deadline, quiet)
                except (QgfemError, OSError) as error:
                    failure = error
                finally:
                    if comm and (failure or stopping.received):
                        with contextlib.suppress(OSError):
                            (tickets / "stop").touch()
            failure = next(filter(None, world.allgather(failure)), None)
            number = world.allreduce(stopping.received[0] if stopping.received else 0, MPI.MAX)
            on_root(world, lambda: shutil.rmtree(tickets, ignore_errors=True))
            table = on_root(world, lambda: members.write_table(path, entries, self._ends()), share=True)
            if failure:
                raise failure
            if not table["status"].isin(["finished", "failed"]).all():
                table.attrs["stopped_by"] = signal.Signals(number).name if number else "wall time"
            return table

    def _ends(self) -> list[float]:
        return [member.case.time.end for member in self._members]

    def _turns(self, tickets: Path, deadline: float) -> Iterator[_Member]:
        """Whichever rank first makes a member's ticket runs it, so no rank waits while one is left."""
        for k, member in enumerate(self._members):
            if stopping.received or time.monotonic() > deadline or (tickets / "stop").exists():
                return
            try:
                (tickets / str(k)).mkdir()
            except FileExistsError:
                continue
            yield member

    def _run_one(self, member: _Member, path: Path, deadline: float, quiet: bool) -> None:
        folder, began = path / member.entry.folder, time.monotonic()
        simulation, summary = self._simulation(member), members.summary_of(folder)
        if summary.get("status") == "finished" and summary["time"] == member.case.time.end:
            digests = summary.get("data_files")
            refuse_changes(load_case(folder / layout.CASE), simulation.case, DATA_FILES * bool(digests))
            refuse_other_data(digests, data_digests(simulation.case))
            return
        silenced, log.disabled = log.disabled, member.entry.member > 1  # it would repeat the first's warnings
        try:
            summary = simulation.run(folder, resume=True, max_wall_time=deadline - began, quiet=True)
        except SolutionError as error:
            log.disabled = silenced
            log.warning(f"warning: {folder} failed, and the others go on: {error}")
            return
        finally:
            log.disabled = silenced
        report.say(
            [f"  {member.entry.folder} {summary['status']} after {time.monotonic() - began:.0f} s"], quiet
        )


def _tickets(path: Path) -> Path:
    for stale in path.glob(".tickets-*"):
        shutil.rmtree(stale, ignore_errors=True)
    with writing(path):
        (tickets := path / f".tickets-{uuid.uuid4().hex[:8]}").mkdir()
    return tickets


def _checked(count: int, vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """The values as a file can hold them."""
    name = argument("vary").rstrip("=")
    if not isinstance(vary, Mapping) or not all(is_list(x) or isinstance(x, range) for x in vary.values()):
        raise InputError(f'{name}: give a list for each key, as in {{"domain.nx": [16, 32]}}')
    text = json.dumps(
        {key: list(x) for key, x in vary.items()}, default=lambda x: getattr(x, "tolist", x.__str__)()
    )
    for key, values in (lists := json.loads(text)).items():
        if not values or len(set(map(repr, values))) < len(values):
            raise InputError(
                f"{name}: {plain(key)} has no values, or the same one twice; give each value once"
            )
    if not isinstance(count, int) or not 1 <= count * math.prod(map(len, lists.values())) <= _MOST_RUNS:
        raise InputError(
            f"{argument('members').rstrip('=')}: give a whole number that makes 1 to {_MOST_RUNS:,} runs"
        )
    return lists


def _plan(case: Case, count: int, vary: Mapping[str, list[Any]], parameters: set[str]) -> Iterator[_Member]:
    names: list[str] = []
    for values in itertools.product(*vary.values()):
        keys = dict(zip(vary, values, strict=True))
        setting = case.replace({key: value for key, value in keys.items() if key not in parameters})
        words = ",".join(f"{key.rpartition('.')[2]}={value}" for key, value in keys.items())
        names.append(
            name := re.sub(r"[^\w.,=+-]", "_", words.replace("*", "x"), flags=re.ASCII)[:100].lower()
        )
        name += f"~{names.count(name)}" * (names.count(name) > 1)
        is_quiet = count > 1 and not (setting.initial.noise or setting.initial.noise_amplitude)
        noise = {"initial.noise": _NOISE} if is_quiet else {}
        for m in range(1, count + 1):
            own = setting.replace(noise | {"initial.seed": setting.initial.seed + m - 1})
            entry = members.Entry(f"{name}{'-' * bool(name)}member{m}", keys, m, own.initial.seed)
            yield _Member(entry, own, {key: value for key, value in keys.items() if key in parameters})
