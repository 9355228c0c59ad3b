"""A curve of solutions of G(x, p) = 0, by pseudo-arclength continuation with PETSc's Newton method."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from qgfem.errors import SolutionError
from qgfem.parallel.garbage import free_garbage, lasting

from .equations import SteadyEquations

_TOLERANCE = 1e-8  # of Newton's last step
_MOST_ITERATIONS = 25
_SLOW = 0.25  # of the step before it: after a longer step the Jacobian is assembled anew
_SHORTEST = 1e-6
_Reason = PETSc.SNES.ConvergedReason


class Curve:
    """A point is a vector of the equations, and then p, which goes from 0 to 1 and which every rank has.

    Lengths are relative to the size of each variable. Every method is collective.
    """

    def __init__(
        self, equations: SteadyEquations, residual: Callable[[np.ndarray, float], np.ndarray]
    ) -> None:
        self.equations, self._residual = equations, residual
        self.along_p = np.append(np.zeros(len(equations.start)), 1)
        self._least = equations.sizes(equations.start) * 0

    def residual(self, point: np.ndarray) -> np.ndarray:
        return self._residual(point[:-1], float(np.clip(point[-1], 0, 1)))

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.equations.comm.allreduce(float(a[:-1] @ (self._weights * b[:-1]))) + float(a[-1] * b[-1])

    def norm(self, a: np.ndarray) -> float:
        return self.dot(a, a) ** 0.5

    def measure_at(self, point: np.ndarray) -> None:
        self._weights = self.equations.weights(np.maximum(self.equations.sizes(point[:-1]), self._least))

    def begin(self, point: np.ndarray) -> np.ndarray:
        """The tangent at the first point. A variable that is still 0 takes its size from that."""
        self.linearise(point)
        self._least = self.equations.sizes(self._slope[:-1]) / 100
        self.measure_at(point)
        return self.tangent(self.along_p)

    def linearise(self, point: np.ndarray) -> None:
        """G's change with p is a difference, since p may also reach what the graph takes as given."""
        dp = 1e-6 if point[-1] < 0.5 else -1e-6
        slope = (self.residual(point + dp * self.along_p) - self.residual(point)) / dp
        self.equations.jacobian.assemble()
        self._solve = self.equations.jacobian.inverse()
        self._slope = np.append(-self._solve(slope), 1)

    def tangent(self, heading: np.ndarray) -> np.ndarray:
        """Where the curve was last linearised."""
        return self._slope * np.copysign(1 / self.norm(self._slope), self.dot(self._slope, heading))

    def step(
        self, point: np.ndarray, tangent: np.ndarray, length: float, bend: float
    ) -> tuple[np.ndarray, float]:
        """The next point, and the length to try after it. A step lands on an end of p, and never passes it.

        The aim is that Newton's method moves the prediction by `bend` times the length of the step.
        """
        tangent, end = tangent / self.norm(tangent), float(tangent[-1] > 0)
        room = (end - point[-1]) / tangent[-1] if tangent[-1] else np.inf
        while length > _SHORTEST:
            lands, length = room <= 1.1 * length, room if room <= 1.1 * length else length
            guess = point + length * tangent
            guess[-1] = end if lands else guess[-1]
            with suppress(SolutionError):
                found = self.correct(guess, self.along_p if lands else tangent, 3 * bend * length)
                if 0 <= found[-1] <= 1:
                    return found, length * min(bend * length / (self.norm(found - guess) + 1e-14), 2)
            length /= 2.5
        raise SolutionError("Newton's method does not converge")

    def correct(self, guess: np.ndarray, normal: np.ndarray, reach: float) -> np.ndarray:
        """The curve's point on the plane through the guess, if it is within `reach`."""
        self.equations.check()
        comm, lengths, failures = lasting(self.equations.comm), [np.inf, np.inf], list[SolutionError]()
        free_garbage(comm)

        def guarded(work: Callable[[np.ndarray], Any]) -> Callable[[Any, PETSc.Vec, PETSc.Vec], None]:
            def call(_: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
                try:
                    out.array[:] = work(x.array_r)
                except SolutionError as error:  # which PETSc would print, with a traceback
                    out.array[:] = 0
                    failures.append(error)

            return call

        def newton_step(residual: np.ndarray) -> np.ndarray:
            """By block elimination, which keeps it in the plane."""
            if not lengths[-1] < _SLOW * lengths[-2]:
                self.linearise(x.array_r)
            step = np.append(self._solve(residual[:-1]), 0)
            step -= self._slope * self.dot(normal, step) / self.dot(normal, self._slope)
            lengths.append(self.norm(step))
            return step

        def verdict(_: Any, iteration: int, norms: Any) -> int:
            """By the steps, since the residual's rounding grows with the stiffness of the mesh."""
            if failures or not self.norm(x.array_r - guess) <= 1.5 * reach + _TOLERANCE:
                return _Reason.DIVERGED_DTOL
            if lengths[-1] < _TOLERANCE:
                return _Reason.CONVERGED_SNORM_RELATIVE
            return _Reason.DIVERGED_DTOL if lengths[-1] > max(lengths[-3:-1]) else _Reason.ITERATING

        x, snes = PETSc.Vec().createWithArray(guess.copy(), comm=comm), PETSc.SNES().create(comm)
        snes.setFunction(guarded(lambda point: np.append(self.residual(point), 0)), x.duplicate())
        snes.setJacobian(lambda *_: None, PETSc.Mat().createConstantDiagonal([x.getSizes()] * 2, 1, comm))
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(type("Inverse", (), {"apply": staticmethod(guarded(newton_step))})())
        snes.getLineSearch().setType("none")  # the step along the curve is shortened instead
        snes.setTolerances(max_it=_MOST_ITERATIONS)
        snes.setConvergenceTest(verdict)
        snes.setOptionsPrefix("newton_")
        snes.setFromOptions()
        with np.errstate(all="ignore"):
            snes.solve(None, x)
        converged, point = snes.getConvergedReason() > 0, x.array_r.copy()
        snes.destroy()
        if not converged or self.norm(point - guess) > reach + _TOLERANCE:
            raise SolutionError("Newton's method does not converge")
        self.equations.refuse_drift(self.equations.rates(point[:-1]))
        return point
