"""A model's output, gathered to rank 0 and written to its run folder."""

import contextlib
import math
import tomllib
from collections.abc import Callable, Collection
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import dolfinx
import tomli_w
from petsc4py import PETSc

from qgfem import meshes
from qgfem.collective import on_root
from qgfem.errors import InputError, QgfemError, argument
from qgfem.output import RunFolder, layout

from . import resuming
from .flow import Flow
from .observer import Observer


class Recorder:
    """Every method is collective."""

    def __init__(self, flow: Flow, folder: RunFolder) -> None:
        self.flow, self.folder = flow, folder
        self.courant = 0.0
        self.observer = flow.observer = Observer(flow)
        case = flow.case
        self._description: dict[str, Any] = {
            "name": case.name,
            "layers": case.layers,
            "depths": case.ocean.depths if case.ocean else None,
            "extra": self.observer.stored,
        }
        self._versions = {
            "qgfem": version("qgfem"),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        }

    def _write[T](self, work: Callable[[], T]) -> T:
        return on_root(self.flow.comm, work)

    def _case_toml(self) -> str:
        """The folder keeps its own copy of a mesh, so that it can be moved."""
        text = self.flow.case.to_toml()
        if self.flow.case.domain.mesh is None:
            return text
        tables = tomllib.loads(text)
        tables["domain"]["mesh"] = layout.MESH
        if "units" in tables["domain"]:
            tables["domain"]["units"] = "m"
        return tomli_w.dumps(tables)

    def create(self, overwrite: bool, due: Collection[str]) -> None:
        flow, case = self.flow, self.flow.case
        inputs = list(filter(None, [case.domain.mesh, case.initial.run and case.initial.run / layout.FIELDS]))

        def create() -> None:
            own = self.folder.path / layout.MESH
            if case.domain.units not in (None, "m") and own.exists() and own.samefile(inputs[0]):
                raise InputError(
                    f"{own} is not in metres, and the run needs that name: choose another {argument('out')}"
                )
            self.folder.create(
                self._case_toml(), flow.grid, overwrite=overwrite, keep=inputs, **self._description
            )
            if flow.domain.basin and not (self.folder.path / layout.MESH).exists():
                unfinished = self.folder.path / f".{layout.MESH}"
                meshes.write_basin(flow.domain.basin, unfinished)
                unfinished.replace(self.folder.path / layout.MESH)

        self._write(create)
        self.checkpoint(due)
        self.record(due)

    def reopen(self, due: Collection[str]) -> None:
        """What a stop wrote out of turn goes too, so that the files become those of an unbroken run."""
        before, grid = math.nextafter(self.flow.time, -math.inf), self.flow.grid
        self._write(lambda: self.folder.reopen(self._case_toml(), grid, time=before, **self._description))
        self.record(due)
        self.summarise("running")

    def record(self, due: Collection[str]) -> None:
        flow, observer = self.flow, self.observer
        rows = [(row, layout.BUDGET) for row in observer.take_budgets()]
        if "diagnostics" in due:
            rows.append((row := flow.diagnostics() | observer.numbers(), layout.DIAGNOSTICS))
            self.courant = row["cfl"]
            if values := observer.at_points():
                rows.append(({"time": flow.time, **values}, layout.POINTS))
        for entry in rows:
            self._write(partial(self.folder.append_diagnostics, *entry))
        if "fields" in due:
            fields = {name: flow.collector.gather(layers) for name, layers in observer.fields().items()}
            self._write(lambda: self.folder.append_fields(flow.time, fields, flow.case.output.paraview))

    def checkpoint(self, due: Collection[str]) -> None:
        """`due` names the outputs that belong to this time."""
        checkpoint = resuming.save(self.flow, due=sorted(due))
        self._write(lambda: self.folder.write_checkpoint(checkpoint))
        self.summarise("running")

    def summarise(self, status: str, **more: object) -> dict[str, Any]:
        flow, means = self.flow, self.flow.means
        if means.duration:
            fields = {name: flow.collector.gather(sums) / means.duration for name, sums in means.sums.items()}
            more_fields, extra = self.observer.means()
            start = flow.case.time.average_from
            self._write(lambda: self.folder.write_means(fields | more_fields, start, flow.time, extra))
        summary = {
            "status": status,
            "time": flow.time,
            "steps": flow.steps,
            "seconds_per_step": flow.seconds / flow.steps if flow.steps else None,
            "ranks_used": flow.comm.size,
            "means": (found := means.of_integrals()) and found | self.observer.mean_numbers(),
            **flow.additions_record(),
            "quantities": self.observer.counted,
            "errors": flow.errors() if status in ("finished", "stopped") else None,
            **more,
            "versions": self._versions,
        }
        self._write(lambda: self.folder.write_summary(summary))
        return summary

    def fail(self, error: Exception) -> None:
        """Say so in the summary, if the disk still allows it."""
        with contextlib.suppress(QgfemError, OSError):
            self.summarise("failed", cause=str(error))

    def draw(self) -> Path:
        def draw() -> Path:
            from qgfem.plotting.pictures import overview

            return overview(self.folder.path)

        return self._write(draw)
