"""A run's folder, from claiming it to the last checkpoint."""

import json
import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qgfem.errors import InputError, argument
from qgfem.output import layout, together
from qgfem.output.checkpoint import Checkpoint, write_checkpoint
from qgfem.output.claim import Claim, holds_run
from qgfem.output.files import remove_temporaries, replacing, sync, writing
from qgfem.output.netcdf import Schema
from qgfem.output.paraview import Series, frames_in
from qgfem.output.quantities import Quantity
from qgfem.output.records import Records
from qgfem.output.series_csv import CsvSeries
from qgfem.parallel.collective import Comm, on_each, on_root

# In the order of removal: a checkpoint must not outlive the output that it continues.
_RESULTS = (
    layout.CHECKPOINT,
    layout.SUMMARY,
    layout.OVERVIEW,
    layout.MEAN,
    layout.SERIES,
    layout.DIAGNOSTICS,
    layout.BUDGET,
    layout.POINTS,
    layout.FIELDS,
    *layout.OF_STEADY_STATES,
)
_TABLES = (layout.DIAGNOSTICS, layout.BUDGET, layout.POINTS)


def already_holds_a_run(path: Path) -> InputError:
    fixes = argument("resume", True), argument("overwrite", True), argument("out")
    return InputError(f"{path} already holds a run: use " + "{}, {} or another {}".format(*fixes))


class RunFolder:
    """The writer of one run. Begin with `create` or `reopen`, and end with `close`.

    Every method but `close` is collective. Each rank writes its own part of a field, and rank 0 the rest.
    """

    def __init__(self, path: str | Path, comm: Comm = None) -> None:
        self.path, self._comm = Path(path), comm
        self._claim: Claim | None = None
        self._tables: dict[str, CsvSeries] = {}

    def lock(self) -> None:
        """Keep other writers out of the run in this folder. A folder with no run is left untouched."""
        on_root(self._comm, self._lock)

    def create(self, case_toml: str, schema: Schema, *, overwrite: bool, keep: Collection[Path] = ()) -> None:
        """Begin a run. `keep` lists its input files, which `overwrite` must spare."""

        def clear() -> None:
            inputs, has_mesh = {os.path.realpath(path) for path in keep}, schema.grid.faces is not None
            mesh = self.path / layout.MESH
            mesh_is_input = os.path.realpath(mesh) in inputs
            self._lock()
            self._check_free(overwrite, inputs, needs_mesh=has_mesh and not mesh_is_input)
            self.path.mkdir(parents=True, exist_ok=True)
            claim = self._take_claim()
            for result in _RESULTS:
                (self.path / result).unlink(missing_ok=True)
            if claim.owns_mesh and not mesh_is_input:
                mesh.unlink(missing_ok=True)
            claim.record(owns_mesh=claim.owns_mesh if mesh.exists() else has_mesh)

        self._open(clear, case_toml, schema, -math.inf)

    def reopen(self, case_toml: str, schema: Schema, *, time: float) -> None:
        """Continue from the checkpoint at `time`, without the output that is newer."""
        self._open(self._take_claim, case_toml, schema, time)

    def append_fields(self, time: float, fields: Mapping[str, np.ndarray], paraview: bool = True) -> None:
        """Store the fields, each (layer, point), unless the last record has this time."""
        if self._records.times[-1:] != [time]:
            values = on_each(self._comm, lambda: self._schema.complete(fields))
            self._records.append(float(time), values)
            if paraview:
                self._series.append(float(time), values)

    def append_diagnostics(self, row: Mapping[str, float], table: str = layout.DIAGNOSTICS) -> None:
        """Store a row, unless the last one has its `time`."""
        on_root(self._comm, lambda: self._tables[table].append(row))

    def write_means(
        self,
        fields: Mapping[str, np.ndarray],
        start: float,
        end: float,
        extra: Mapping[str, Quantity] | None = None,
    ) -> None:
        schema = replace(self._schema, extra=extra or {})
        pieces = schema.means(on_each(self._comm, lambda: schema.complete(fields)), start, end)
        together.replace(self._comm, self.path / layout.MEAN, pieces, durable=True)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps({"format": layout.FORMAT, **summary}, default=lambda value: value.tolist())
        # JSON has no NaN or infinity, and the summary of a failed run must still be written.
        strict = json.loads(text, parse_constant=lambda _: None)
        on_root(self._comm, lambda: self._write(layout.SUMMARY, json.dumps(strict, indent=2) + "\n"))

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint, once all earlier output is on the disk."""
        on_each(self._comm, lambda: sync(self._records.path, *(x.path for x in self._tables.values())))
        self._series.sync()
        write_checkpoint(self._comm, self.path, checkpoint)

    def give_up(self) -> None:
        """Leave nothing to resume, so that the run in this folder, if there is one, begins again."""
        try:
            self.lock()
            for name in _RESULTS[:2] if self._claim else ():
                (self.path / name).unlink(missing_ok=True)
        finally:
            self.close()

    def close(self) -> None:
        """Let another run have the folder."""
        if self._claim is not None:
            self._claim.release()
            self._claim = None

    def _lock(self) -> None:
        if holds_run(self.path):
            self._take_claim()

    def _take_claim(self) -> Claim:
        if self._claim is None:
            with writing(self.path, InputError):
                self._claim = Claim(self.path)
        return self._claim

    def _check_free(self, overwrite: bool, inputs: set[str], *, needs_mesh: bool) -> None:
        """Refuse to begin if that would destroy anything but a run that the user gave up."""
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder: choose another {argument('out')}")
        if self._claim is not None and not overwrite:
            raise already_holds_a_run(self.path)
        results = [self.path / name for name in _RESULTS] + frames_in(self.path)
        foreign = [self.path / layout.CASE, *results] if self._claim is None else []
        if needs_mesh and not (self._claim and self._claim.owns_mesh):
            foreign.append(self.path / layout.MESH)
        if not (self.path / layout.FRAMES).is_dir():
            foreign.append(self.path / layout.FRAMES)
        for path in foreign:
            if os.path.lexists(path):
                raise InputError(
                    f"{path} is not a run's, and would be replaced: choose another {argument('out')}"
                )
        for path in results:
            if os.path.realpath(path) in inputs:
                raise InputError(
                    f"{path} is an input of this run, and would be lost: choose another {argument('out')}"
                )

    def _open(self, prepare: Callable[[], object], case_toml: str, schema: Schema, time: float) -> None:
        """Make the folder hold this case, and its output up to `time`."""

        def read_tables() -> None:
            prepare()
            self._tables = {name: CsvSeries(self.path / name) for name in _TABLES}

        def tidy() -> None:
            remove_temporaries(self.path)
            self._write(layout.CASE, case_toml)
            for name in (layout.OVERVIEW, layout.MEAN):
                (self.path / name).unlink(missing_ok=True)
            for name, table in self._tables.items():
                # A row of the budget comes from a step, so a checkpoint cannot give it again.
                table.cut(math.nextafter(time, math.inf) if name == layout.BUDGET else time)

        try:
            with writing(self.path, InputError):
                # Each of these two may refuse a damaged file, so they come before any change.
                on_root(self._comm, read_tables)
                self._records = Records(self._comm, self.path / layout.FIELDS, schema)
                self._schema, self._series = schema, Series(self._comm, self.path, schema.grid)
                on_root(self._comm, tidy)
                self._series.cut(time)
                self._records.cut(time)
        except BaseException:
            self.close()
            raise

    def _write(self, name: str, text: str) -> None:
        with replacing(self.path / name, durable=True) as file:
            file.write(text.encode(errors="replace"))
