"""A model's output, written to its run folder by all its ranks."""

import contextlib
import math
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import tomli_w
from petsc4py import PETSc

from qgfem import __version__, meshes
from qgfem.diagnostics.observer import Observer
from qgfem.errors import InputError, QgfemError, argument
from qgfem.forms import Statistic
from qgfem.model.starting import values_of
from qgfem.output import RunFolder, layout
from qgfem.output.netcdf import Schema
from qgfem.output.quantities import Quantity
from qgfem.parallel.collective import on_root
from qgfem.parallel.machine import return_freed_memory

from . import resuming
from .integrator import Integrator


class Recorder:
    """Every method is collective."""

    def __init__(self, integrator: Integrator, folder: RunFolder) -> None:
        self.integrator, self.folder = integrator, folder
        self.courant = 0.0
        self.observer = integrator.observer = Observer(integrator, integrator.statistics)
        return_freed_memory()  # of the set-up, before rank 0 copies the mesh and draws
        self._versions = {
            "qgfem": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        }

    def _schema(self) -> Schema:
        return replace(self.integrator.own_schema, extra=_quantities(self.observer.stored))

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

        def spare_mesh() -> None:
            own = self.folder.path / layout.MESH
            if case.domain.units not in (None, "m") and own.exists() and own.samefile(inputs[0]):
                raise InputError(
                    f"{own} is not in metres, and the run needs that name: choose another {argument('out')}"
                )

        def copy_mesh() -> None:
            if integrator.domain.basin and not (self.folder.path / layout.MESH).exists():
                unfinished = self.folder.path / f".{layout.MESH}"
                meshes.write_basin(integrator.domain.basin, unfinished)
                unfinished.replace(self.folder.path / layout.MESH)

        on_root(integrator.comm, spare_mesh)
        self.folder.create(self._case_toml(), self._schema(), overwrite=overwrite, keep=inputs)
        on_root(integrator.comm, copy_mesh)
        self.checkpoint(due)
        self.record(due)

    def reopen(self, due: Collection[str]) -> None:
        """What a stop wrote out of turn goes too, so that the files become those of an unbroken run."""
        before = math.nextafter(self.integrator.time, -math.inf)
        self.folder.reopen(self._case_toml(), self._schema(), time=before)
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
            self.folder.append_diagnostics(*entry)
        if "fields" in due:
            fields = {name: np.array(integrator.collector.runs(x)) for name, x in observer.fields().items()}
            self.folder.append_fields(integrator.time, fields, integrator.case.output.paraview)

    def checkpoint(self, due: Collection[str]) -> None:
        """`due` names the outputs that belong to this time."""
        self.folder.write_checkpoint(resuming.save(self.integrator, due=sorted(due)))
        self.summarise("running")

    def summarise(self, status: str, **more: object) -> dict[str, Any]:
        integrator, means = self.integrator, self.integrator.means
        if means.duration:
            fields, extra = self.observer.means()
            fields |= {name: values_of(sums) / means.duration for name, sums in means.sums.items()}
            for name, values in fields.items():
                fields[name] = np.array(integrator.collector.sorted(values))
            start = integrator.case.time.average_from
            self.folder.write_means(fields, start, integrator.time, _quantities(extra))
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
        self.folder.write_summary(summary)
        return summary

    def fail(self, error: Exception) -> None:
        """Say so in the summary, if the disk still allows it."""
        with contextlib.suppress(QgfemError, OSError):
            self.summarise("failed", cause=str(error))

    def draw(self) -> Path:
        def draw() -> Path:
            from qgfem.plotting.pictures import overview

            return overview(self.folder.path)

        return on_root(self.integrator.comm, draw)


def _quantities(statistics: Mapping[str, Statistic]) -> dict[str, Quantity]:
    return {name: Quantity(x.long_name or name.replace("_", " "), x.units) for name, x in statistics.items()}
