"""A model's output, gathered to rank 0 and written to its run folder."""

import contextlib
import math
import tomllib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import dolfinx
import tomli_w
from petsc4py import PETSc

from qgfem import meshes
from qgfem.algebra import Vector
from qgfem.diagnostics.observer import Observer
from qgfem.errors import InputError, QgfemError, argument
from qgfem.forms import Statistic
from qgfem.output import RunFolder, layout
from qgfem.output.quantities import Quantity
from qgfem.parallel.collective import on_root

from . import resuming
from .integrator import Integrator


class Recorder:
    """Every method is collective."""

    def __init__(self, integrator: Integrator, folder: RunFolder) -> None:
        self.integrator, self.folder = integrator, folder
        self.courant = 0.0
        self.observer = integrator.observer = Observer(integrator, integrator.statistics)
        case = integrator.case
        self._description: dict[str, Any] = {
            "name": case.name,
            "layers": case.layers,
            "depths": case.ocean.depths if case.ocean else None,
            "extra": _quantities(self.observer.stored),
        }
        self._versions = {
            "qgfem": version("qgfem"),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        }

    def _write[T](self, work: Callable[[], T]) -> T:
        return on_root(self.integrator.comm, work)

    def _case_toml(self) -> str:
        """The folder keeps its own copy of a mesh, so that it can be moved."""
        text = self.integrator.case.to_toml()
        if self.integrator.case.domain.mesh is None:
            return text
        tables = tomllib.loads(text)
        tables["domain"]["mesh"] = layout.MESH
        if "units" in tables["domain"]:
            tables["domain"]["units"] = "m"
        return tomli_w.dumps(tables)

    def create(self, overwrite: bool, due: Collection[str]) -> None:
        integrator, case = self.integrator, self.integrator.case
        inputs = list(filter(None, [case.domain.mesh, case.initial.run and case.initial.run / layout.FIELDS]))

        def create() -> None:
            own = self.folder.path / layout.MESH
            if case.domain.units not in (None, "m") and own.exists() and own.samefile(inputs[0]):
                raise InputError(
                    f"{own} is not in metres, and the run needs that name: choose another {argument('out')}"
                )
            self.folder.create(
                self._case_toml(), integrator.grid, overwrite=overwrite, keep=inputs, **self._description
            )
            if integrator.domain.basin and not (self.folder.path / layout.MESH).exists():
                unfinished = self.folder.path / f".{layout.MESH}"
                meshes.write_basin(integrator.domain.basin, unfinished)
                unfinished.replace(self.folder.path / layout.MESH)

        self._write(create)
        self.checkpoint(due)
        self.record(due)

    def reopen(self, due: Collection[str]) -> None:
        """What a stop wrote out of turn goes too, so that the files become those of an unbroken run."""
        before, grid = math.nextafter(self.integrator.time, -math.inf), self.integrator.grid
        self._write(lambda: self.folder.reopen(self._case_toml(), grid, time=before, **self._description))
        self.record(due)
        self.summarise("running")

    def record(self, due: Collection[str]) -> None:
        integrator, observer = self.integrator, self.observer
        rows = [(row, layout.BUDGET) for row in observer.take_budgets()]
        if "diagnostics" in due:
            rows.append((row := integrator.diagnostics() | observer.numbers(), layout.DIAGNOSTICS))
            self.courant = row["cfl"]
            if values := observer.at_points():
                rows.append(({"time": integrator.time, **values}, layout.POINTS))
        for entry in rows:
            self._write(partial(self.folder.append_diagnostics, *entry))
        if "fields" in due:
            fields = {name: integrator.collector.gather(layers) for name, layers in observer.fields().items()}
            self._write(
                lambda: self.folder.append_fields(integrator.time, fields, integrator.case.output.paraview)
            )

    def checkpoint(self, due: Collection[str]) -> None:
        """`due` names the outputs that belong to this time."""
        checkpoint = resuming.save(self.integrator, due=sorted(due))
        self._write(lambda: self.folder.write_checkpoint(checkpoint))
        self.summarise("running")

    def summarise(self, status: str, **more: object) -> dict[str, Any]:
        integrator, means = self.integrator, self.integrator.means
        if means.duration:
            fields = {
                name: integrator.collector.gather(sums) / means.duration for name, sums in means.sums.items()
            }
            more_fields, extra = self.observer.means()
            for name, parts in more_fields.items():
                vectors = [Vector(integrator.ocean.layout) for _ in parts]
                for vector, part in zip(vectors, parts, strict=True):
                    vector.array[:] = part
                more_fields[name] = integrator.collector.gather(vectors)
            start = integrator.case.time.average_from
            self._write(
                lambda: self.folder.write_means(
                    fields | more_fields, start, integrator.time, _quantities(extra)
                )
            )
        summary = {
            "status": status,
            "time": integrator.time,
            "steps": integrator.steps,
            "seconds_per_step": integrator.seconds / integrator.steps if integrator.steps else None,
            "ranks_used": integrator.comm.size,
            "means": (found := means.of_integrals()) and found | self.observer.mean_numbers(),
            **resuming.additions_record(integrator),
            "parameters": {name: x.summary for name, x in integrator.parameters.declared.items()},
            "quantities": _quantities(self.observer.counted),
            "errors": integrator.errors() if status in ("finished", "stopped") else None,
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


def _quantities(statistics: Mapping[str, Statistic]) -> dict[str, Quantity]:
    return {name: Quantity(x.long_name or name.replace("_", " "), x.units) for name, x in statistics.items()}
