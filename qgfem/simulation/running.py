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

from qgfem import stopping
from qgfem.case import Case
from qgfem.collective import on_root
from qgfem.errors import InputError, QgfemError, argument, on_command_line
from qgfem.output import Checkpoint, RunFolder, holds_run, layout, read_checkpoint
from qgfem.output.folder import already_holds_a_run

from . import report, resuming
from .flow import Flow
from .loop import march
from .recorder import Recorder

log = logging.getLogger("qgfem")

type Run = Generator[Flow, None, dict[str, Any]]
"""Yields the flow whenever a state is due, and returns the summary."""

_OUTPUTS = {"fields", "diagnostics"}


@dataclass(frozen=True)
class Orders:
    path: Path
    resume: bool
    overwrite: bool
    quiet: bool
    deadline: float = math.inf  # on the monotonic clock
    every: float | None = None  # between states
    remark: str = ""


def unrecorded(flow: Flow, every: float) -> Iterator[Flow]:
    """The same steps as a run into a folder."""
    report.warn(flow)
    yield flow
    for due, _ in march(flow, _intervals(flow.case, every)):
        if "state" in due or flow.time >= flow.case.time.end:
            yield flow


def recorded(
    comm: MPI.Comm, case: Case, build: Callable[[], Flow], start: Callable[[Flow], None], orders: Orders
) -> Run:
    folder = RunFolder(orders.path)
    try:
        checkpoint = on_root(comm, lambda: _claim(folder, case, orders))
        meta = comm.bcast(checkpoint and checkpoint.meta)
        flow, due = build(), set(meta["due"]) if meta else {*_OUTPUTS, "state"}
        recorder = Recorder(flow, folder)
        if meta:
            resuming.restore(flow, meta, checkpoint.arrays if checkpoint else None)
            del checkpoint
            recorder.reopen(due)
        else:
            start(flow)
            recorder.create(orders.overwrite or orders.resume, due)

        silent = orders.quiet or comm.rank > 0
        begins = "There is no checkpoint to resume, so the run begins." * (orders.resume and not meta)
        report.say([*report.header(flow, orders.path), orders.remark, begins], silent)
        report.warn(flow)
        if not recorder.observer.eddies and comm.rank == 0:
            log.warning("This run began in format 1, so its mean.nc goes on without eddy statistics.")
        try:
            summary = yield from _advance(flow, recorder, orders, due, silent)
        except QgfemError as error:
            if error.status > 1:  # every rank knows of it
                recorder.fail(error)
            raise
        if summary["status"] == "finished":
            recorder.draw()
            report.say(report.last_words(flow, summary, orders.path), silent)
        elif summary["stopped_by"] != "wall time" and comm.rank == 0 and not on_command_line.get():
            log.warning(
                f"Stopped at t = {report.span(flow, flow.time)}, with a checkpoint in {orders.path}: "
                "give resume=True to go on."
            )
        return summary
    finally:
        folder.close()


def _intervals(case: Case, every: float | None) -> dict[str, float]:
    intervals = {name: getattr(case.output, f"{name}_every") for name in (*sorted(_OUTPUTS), "checkpoint")}
    return intervals | ({"state": every} if every else {})


def _claim(folder: RunFolder, case: Case, orders: Orders) -> Checkpoint | None:
    """Lock a run that is there, and refuse before the model is built what would be refused after."""
    folder.lock()
    if not orders.resume:
        if holds_run(folder.path) and not orders.overwrite:
            raise already_holds_a_run(folder.path)
        return None
    checkpoint = read_checkpoint(folder.path) if holds_run(folder.path) else None
    if checkpoint:
        resuming.check_continues(case, checkpoint.meta)
    elif os.path.exists(folder.path / layout.SUMMARY):
        raise InputError(
            f"{folder.path} has lost its checkpoint: "
            f"restore it, or start again with {argument('overwrite', True)}"
        )
    return checkpoint


def _advance(flow: Flow, recorder: Recorder, orders: Orders, due: set[str], silent: bool) -> Run:
    """A checkpoint follows the state of its time, so that it holds what the user changed on seeing that."""
    end, progress, cause = flow.case.time.end, report.Progress(flow, silent), None

    def wishes_to_stop() -> bool:
        progress.show(now := time.monotonic())
        return bool(stopping.received) or now > orders.deadline

    def offer_state() -> Iterator[Flow]:
        if "state" in due:
            due.remove("state")
            yield from [flow] if orders.every else []

    try:
        yield from offer_state()
        for due, stop in march(flow, _intervals(flow.case, orders.every), wishes_to_stop):
            due |= {*_OUTPUTS, "state"} if flow.time >= end else set()
            recorder.record(due)
            progress.courant = recorder.courant
            if not stop:
                yield from offer_state()
                if "checkpoint" in due and flow.time < end:
                    recorder.checkpoint(due)
    except GeneratorExit:
        cause = "the program"
    finally:
        progress.close()
    recorder.checkpoint(due | _OUTPUTS if flow.time >= end else due)
    recorder.record(_OUTPUTS)
    if flow.time >= end:
        return recorder.summarise("finished")
    number = flow.comm.allreduce(stopping.received[0] if stopping.received else 0, MPI.MAX)
    return recorder.summarise(
        "stopped", stopped_by=signal.Signals(number).name if number else cause or "wall time"
    )
