"""A run from its start or its checkpoint to its end, or to a stop: into a folder, or only as states."""

import logging
import math
import os
import signal
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qgfem.case import Case
from qgfem.errors import InputError, QgfemError, argument, on_command_line
from qgfem.output import Checkpoint, RunFolder, holds_run, layout, read_checkpoint
from qgfem.output.folder import already_holds_a_run
from qgfem.parallel import stopping
from qgfem.parallel.collective import on_root

from . import report, resuming
from .integrator import Integrator
from .loop import march
from .recorder import Recorder

log = logging.getLogger("qgfem")

type Run = Generator[Integrator, None, dict[str, Any]]
"""Yields the integrator whenever a state is due, and returns the summary."""

_OUTPUTS = {"fields", "diagnostics"}


@dataclass(frozen=True)
class RunOptions:
    path: Path
    resume: bool
    overwrite: bool
    quiet: bool
    deadline: float = math.inf  # on the monotonic clock
    every: float | None = None  # between states
    remark: str = ""
    given: Any = None  # the fields to start from, in place of the case's


def unrecorded(integrator: Integrator, every: float) -> Iterator[Integrator]:
    """The same steps as a run into a folder."""
    report.warn(integrator)
    yield integrator
    for due, _ in march(integrator, _intervals(integrator.case, every)):
        if "state" in due or integrator.time >= integrator.case.time.end:
            yield integrator


def recorded(
    comm: MPI.Comm,
    case: Case,
    build: Callable[[], Integrator],
    start: Callable[[Integrator], None],
    options: RunOptions,
) -> Run:
    folder = RunFolder(options.path, comm)
    try:
        checkpoint = _claim(comm, folder, case, options)
        meta = checkpoint.meta if checkpoint else None
        integrator, due = build(), set(meta["due"]) if meta else {*_OUTPUTS, "state"}
        recorder = Recorder(integrator, folder)
        if checkpoint:
            resuming.restore(integrator, checkpoint.meta, checkpoint.arrays)
            del checkpoint
            recorder.reopen(due)
        else:
            start(integrator)
            recorder.create(options.overwrite or options.resume, due)

        silent = options.quiet or comm.rank > 0
        begins = "There is no checkpoint to resume, so the run begins." * (options.resume and not meta)
        header = report.header(integrator, options.path, options.given, resumed=bool(meta))
        report.say([*header, options.remark, begins], silent)
        report.warn(integrator)
        if not recorder.observer.eddies and comm.rank == 0:
            log.warning("This run began in format 1, so its mean.nc goes on without eddy statistics.")
        try:
            summary = yield from _advance(integrator, recorder, options, due, silent)
        except QgfemError as error:
            if error.status > 1:  # every rank knows of it
                recorder.fail(error)
            raise
        if summary["status"] == "finished":
            recorder.draw()
            report.say(report.last_words(integrator, summary, options.path), silent)
        elif summary["stopped_by"] != "wall time" and comm.rank == 0 and not on_command_line.get():
            reached = report.span(integrator, integrator.time)
            log.warning(
                f"Stopped at t = {reached}, with a checkpoint in {options.path}: give resume=True to go on."
            )
        return summary
    finally:
        folder.close()


def _intervals(case: Case, every: float | None) -> dict[str, float]:
    intervals = {name: getattr(case.output, f"{name}_every") for name in (*sorted(_OUTPUTS), "checkpoint")}
    return intervals | ({"state": every} if every else {})


def _claim(comm: MPI.Comm, folder: RunFolder, case: Case, options: RunOptions) -> Checkpoint | None:
    """Lock a run that is there, and refuse before the model is built what would be refused after."""
    folder.lock()
    held, has_summary = on_root(
        comm, lambda: (holds_run(folder.path), os.path.exists(folder.path / layout.SUMMARY)), share=True
    )
    if not options.resume:
        if held and not options.overwrite:
            raise already_holds_a_run(folder.path)
        return None
    checkpoint = read_checkpoint(folder.path, comm) if held else None
    if checkpoint:
        on_root(comm, lambda: resuming.check_continues(case, checkpoint.meta))
    elif has_summary:
        raise InputError(
            f"{folder.path} has lost its checkpoint: "
            f"restore it, or start again with {argument('overwrite', True)}"
        )
    return checkpoint


def _advance(
    integrator: Integrator, recorder: Recorder, options: RunOptions, due: set[str], silent: bool
) -> Run:
    """A checkpoint follows the state of its time, so that it holds what the user changed on seeing that."""
    end, progress, cause = integrator.case.time.end, report.Progress(integrator, silent), None

    def wants_to_stop() -> bool:
        progress.show(now := time.monotonic())
        return bool(stopping.received) or now > options.deadline

    def offer_state() -> Iterator[Integrator]:
        if "state" in due:
            due.remove("state")
            yield from [integrator] if options.every else []

    try:
        yield from offer_state()
        for due, stop in march(integrator, _intervals(integrator.case, options.every), wants_to_stop):
            due |= {*_OUTPUTS, "state"} if integrator.time >= end else set()
            recorder.record(due)
            progress.courant = recorder.courant
            if not stop:
                yield from offer_state()
                if "checkpoint" in due and integrator.time < end:
                    recorder.checkpoint(due)
    except GeneratorExit:
        cause = "the program"
    finally:
        progress.close()
    recorder.checkpoint(due | _OUTPUTS if integrator.time >= end else due)
    recorder.record(_OUTPUTS)
    if integrator.time >= end:
        return recorder.summarise("finished")
    number = integrator.comm.allreduce(stopping.received[0] if stopping.received else 0, MPI.MAX)
    return recorder.summarise(
        "stopped", stopped_by=signal.Signals(number).name if number else cause or "wall time"
    )
