"""From a guess to a steady state, its modes and its branches, each written as soon as it is found."""

import signal
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from qgfem.algebra import warn_of_unused_options
from qgfem.errors import QgfemError, SolutionError
from qgfem.output import RunFolder, layout
from qgfem.output.steady import write_branches, write_modes
from qgfem.parallel import stopping
from qgfem.parallel.collective import on_root
from qgfem.simulation import report
from qgfem.simulation.integrator import Integrator
from qgfem.simulation.recorder import Recorder

from .branches import Branches, Point
from .curve import Curve
from .equations import SteadyEquations

_BEND = 0.15  # of the ramp's steps, of which only the end matters
_MOST_STEPS = 200


class Span(NamedTuple):
    key: str
    first: float
    last: float

    def at(self, p: float) -> float:
        return (1 - p) * self.first + p * self.last


class Stopped(QgfemError):
    """By a signal."""


class Search:
    """Every method is collective."""

    def __init__(self, model: Integrator, folder: RunFolder, quiet: bool) -> None:
        self._model, self._path, self._recorder = model, folder.path, Recorder(model, folder)
        self._silent, self._kept = quiet or model.comm.rank > 0, "nothing was written"
        self._rows: list[dict[str, Any]] = []
        self._states: list[dict[str, np.ndarray]] = []

    def run(self, modes: int, span: Span | None, overwrite: bool, remark: str, given: Any) -> None:
        model, recorder = self._model, self._recorder
        if span:
            model.parameters.convert(span.key, span.last)
        self._equations = SteadyEquations(model, self._check)
        header = [line for line in report.header(model, self._path, given) if not line.startswith("  time ")]
        self._say(*header, remark)
        state = self._ramp()
        recorder.create(overwrite, {"fields", "diagnostics"})
        self._kept = f"what was found is in {self._path}"
        psi = model.collector.whole(model.ocean.psi)[0]
        self._say(f"Found a steady state, with ψ from {psi.min():.5g} to {psi.max():.5g} in layer 1.")
        pictures = {layout.OVERVIEW: "state"}
        try:
            if modes:
                self._modes(state, modes)
                pictures[layout.MODE_PICTURE] = "modes"
            if span:
                self._follow(state, span)
        except Stopped as stop:
            recorder.summarise("stopped", stopped_by=signal.Signals(stop.status - 128).name)
            raise
        except QgfemError as error:
            if error.status > 1:  # every rank knows of it
                recorder.fail(error)
            raise
        else:
            recorder.summarise("finished")
        finally:
            pictures |= {layout.DIAGRAM: "diagram"} if self._rows else {}
            if model.comm.rank == 0:
                from qgfem.plotting import steady  # slow to import

                for name, draw in pictures.items():
                    getattr(steady, draw)(self._path, self._path / name)
        warn_of_unused_options(model.comm)
        self._say(f"  See {', '.join(str(self._path / name) for name in pictures)}")

    def _ramp(self) -> np.ndarray:
        """Let the guess's own tendency in by degrees. From rest, that tendency is the forcing."""
        equations = self._equations
        rates, z = equations.rates(equations.start), np.append(equations.start, 0)
        equations.refuse_drift(rates)
        if equations.is_rounding(rates):  # and the Jacobian may be singular, as without friction
            return equations.start
        curve, length, furthest = (
            Curve(equations, lambda x, p: equations.rates(x) - (1 - p) * rates),
            2.0,
            0.0,
        )
        try:
            tangent = curve.begin(z)
            for _ in range(_MOST_STEPS):
                before, (z, length) = z, curve.step(z, tangent, length, _BEND)
                curve.measure_at(z)
                if z[-1] == 1:
                    return curve.correct(z, curve.along_p, 1e-6)[:-1]  # with a fresh Jacobian, to rounding
                if z[-1] == 0:
                    raise SolutionError("the branch of states that starts at the guess turns back to it")
                tangent, furthest = curve.tangent(z - before), max(furthest, z[-1])
                self._say(f"  {z[-1]:.2%} of the way from the first guess to a steady state")
            raise SolutionError(f"{_MOST_STEPS} steps were not enough")
        except SolutionError as error:
            raise SolutionError(
                f"no steady state was found: {error}, {furthest:.2%} of the way from the guess; "
                "try more viscosity, drag or friction on the walls, a finer mesh, "
                "or a better first guess in initial.run"
            ) from None

    def _modes(self, state: np.ndarray, count: int) -> None:
        equations, model, modes = self._equations, self._model, []
        equations.jacobian.assemble()
        spectrum = equations.spectrum()
        values = spectrum.rightmost(count)
        self._say(f"  {'mode':<6}{'growth rate':>14}{'frequency':>14}")
        for k, value in enumerate(values, 1):
            self._say(f"  {k:<6}{value.real:14.6g}{value.imag:14.6g}")
            modes.append(equations.mode(state, spectrum.eigenvector(value if value.imag else value.real)))
        self._write(partial(write_modes, self._path, model.schema, values, modes))

    def _follow(self, state: np.ndarray, span: Span) -> None:
        def residual(x: np.ndarray, p: float) -> np.ndarray:
            self._model.parameters.values[span.key] = span.at(p)
            self._model.ocean.refresh()
            return self._equations.rates(x)

        curve, failure, number = Curve(self._equations, residual), "", 0
        branches, z = Branches(curve), np.append(state, 0)
        self._say(
            f"  {'branch':<8}{span.key:>20}{'largest ψ':>13}{'unstable':>10}"
            f"{'growth rate':>14}{'frequency':>13}"
        )
        try:
            for number, start in enumerate(branches.starts(z), 1):
                try:
                    for point in branches.follow(start):
                        curve.residual(point.z)
                        self._keep(number, span, point)
                except SolutionError as error:  # the other branches may still be followed
                    where = f"{span.key} = {self._rows[-1]['value']:.6g}"
                    failure = failure or f"branch {number} ends early, at {where}: {error}"
        except SolutionError as error:
            failure = f"the steady state cannot be followed: {error}"
        finally:
            self._model.parameters.values[span.key] = span.first  # the summary is of the stored state
            self._model.ocean.refresh()
        if failure:
            raise SolutionError(
                f"{failure}; {self._kept}; try a finer mesh, more friction or a shorter range"
            )

    def _keep(self, number: int, span: Span, point: Point) -> None:
        model, leading = self._model, point.eigenvalues[0]
        psi = model.collector.whole(model.ocean.psi)[0]
        row = {
            "branch": number,
            "value": span.at(point.z[-1]),
            "kind": point.kind,
            "unstable": point.unstable,
        }
        row |= {"growth_rate": leading.real, "frequency": point.frequency if point.kind else leading.imag}
        row |= {"energy": model.diagnostics()["energy"], "psi_max": psi.max(), "psi_min": psi.min()}
        self._states.append({name: model.collector.gather(x) for name, x in model.ocean.stored.items()})
        self._write(
            partial(write_branches, self._path, model.schema, span.key, [*self._rows, row], self._states)
        )
        self._rows.append(row)
        line = "  {branch:<8}{value:20.6g}{psi_max:13.5g}{unstable:10}{growth_rate:14.5g}{frequency:13.5g}"
        self._say(f"{line.format(**row)}  {point.kind}".rstrip())

    def _check(self) -> None:
        if number := self._model.comm.allreduce(stopping.received[0] if stopping.received else 0, MPI.MAX):
            stop = Stopped(f"stopped by {signal.Signals(number).name}; {self._kept}")
            stop.status = 128 + number
            raise stop

    def _write(self, work: Callable[[], None]) -> None:
        on_root(self._model.comm, work)

    def _say(self, *lines: str) -> None:
        report.say(list(lines), self._silent)
