"""A run from its start or its checkpoint to its end, or to a stop."""

import math
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qgfem import stopping
from qgfem.case import Case
from qgfem.collective import on_root
from qgfem.errors import InputError, QgfemError
from qgfem.output import Checkpoint, RunFolder, holds_run, layout, read_checkpoint
from qgfem.stepping.clock import Alarm

from . import report, starting
from .flow import Flow
from .recorder import Recorder


@dataclass(frozen=True)
class Orders:
    path: Path
    resume: bool
    overwrite: bool
    deadline: float  # on the monotonic clock
    quiet: bool


def run(comm: MPI.Comm, case: Case, build: Callable[[], Flow], orders: Orders, remark: str) -> dict[str, Any]:
    folder = RunFolder(orders.path)
    try:
        checkpoint = on_root(comm, lambda: _claim(folder, case, orders))
        meta = comm.bcast(checkpoint and checkpoint.meta)
        flow = build()
        recorder = Recorder(flow, folder)
        if meta:
            starting.restore(flow, meta, checkpoint.arrays if checkpoint else None)
            del checkpoint
            recorder.reopen(meta["due"])
        else:
            starting.start(flow)
            recorder.create(orders.overwrite or orders.resume)
        flow.algebra.forget_tables()

        silent = orders.quiet or comm.rank > 0
        lines = [
            *report.header(flow, orders.path),
            remark,
            "There is no checkpoint to resume, so the run begins." * (orders.resume and not meta),
        ]
        report.say(lines, silent)
        report.warn_of_unstable_step(flow)
        try:
            summary = _advance(
                flow, recorder, orders, set(meta["due"]) if meta else {"fields", "diagnostics"}, silent
            )
        except QgfemError as error:
            if error.status == 3:  # every rank knows of it
                recorder.fail(error)
            raise
        if summary["status"] == "finished":
            recorder.draw()
        report.say(_last_words(flow, summary, orders.path), silent)
        return summary
    finally:
        folder.close()


def _claim(folder: RunFolder, case: Case, orders: Orders) -> Checkpoint | None:
    """Lock a run that is there, and refuse before the model is built what would be refused after."""
    folder.lock()
    if not orders.resume:
        if holds_run(folder.path) and not orders.overwrite:
            raise InputError(f"{folder.path} already holds a run: use --resume, --overwrite or another --out")
        return None
    checkpoint = read_checkpoint(folder.path) if holds_run(folder.path) else None
    if checkpoint:
        starting.check_continues(case, checkpoint.meta)
    elif os.path.exists(folder.path / layout.SUMMARY):
        raise InputError(
            f"{folder.path} has lost its checkpoint: restore it, or start again with --overwrite"
        )
    return checkpoint


def _advance(flow: Flow, recorder: Recorder, orders: Orders, due: set[str], silent: bool) -> dict[str, Any]:
    output, end = flow.case.output, flow.case.time.end
    alarms = {
        name: Alarm(getattr(output, f"{name}_every"), flow.time)
        for name in ("fields", "diagnostics", "checkpoint")
    }
    # Checkpoints wait for a step to pass them, so that how often they come does not change the result.
    stops = [alarms["fields"].next, alarms["diagnostics"].next]
    progress, stop, soonest = report.Progress(flow, silent), False, -math.inf
    try:
        while flow.time < end and not stop:
            now = time.monotonic()
            progress.show(now)
            stop = flow.step(stops, bool(stopping.received) or now > orders.deadline)
            due = set()
            if flow.time >= soonest:
                due = {name for name, alarm in alarms.items() if alarm.rings(flow.time)}
                stops = [alarms["fields"].next, alarms["diagnostics"].next]
                soonest = min(alarm.earliest for alarm in alarms.values())
                recorder.record(due)
                progress.courant = recorder.courant
                if "checkpoint" in due and flow.time < end and not stop:
                    recorder.checkpoint(due)
    finally:
        progress.close()
    both = {"fields", "diagnostics"}
    recorder.checkpoint(both if flow.time >= end else due)
    recorder.record(both)
    if flow.time >= end:
        return recorder.summarise("finished")
    number = flow.comm.allreduce(stopping.received[0] if stopping.received else 0, MPI.MAX)
    return recorder.summarise("stopped", stopped_by=signal.Signals(number).name if number else "wall time")


def _last_words(flow: Flow, summary: dict[str, Any], path: Path) -> list[str]:
    if summary["status"] != "finished":
        return []
    pace = f", {1e3 * summary['seconds_per_step']:.3g} ms each" if flow.steps else ""
    lines = [f"Finished at t = {report.span(flow, flow.time)} after {flow.steps:,} steps{pace}."]
    for kind in ("means", "errors"):
        for name, values in (summary[kind] or {}).items():
            title = f"mean {name.replace('_', ' ')}" if kind == "means" else f"relative error of {name}"
            lines.append(f"  {title}: {', '.join(f'{value:.4g}' for value in values)}")
    if not summary["means"]:
        start = flow.case.time.average_from
        lines.append(f"  There is no mean.nc: the run did not pass time.average_from = {start:g}.")
    return [*lines, f"  See {path / layout.OVERVIEW}"]
