"""The eigenvalues of a Jacobian that have the largest real parts, by SLEPc.

They may lie anywhere along the imaginary axis, so no one shift finds them all. A real shift maps that axis
to a circle, and one round of Arnoldi's method surveys the whole of it. Where a Ritz value has not converged,
and could belong to an eigenvalue that is wanted, further shifts along the axis find all that are there.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from qgfem.errors import InputError
from qgfem.parallel.garbage import lasting

from .jacobian import Jacobian

_SURVEY = 80  # Arnoldi vectors
_LADDER = 12  # from one survey's shift to the next
_NEAREST = 4  # eigenvalues at the first further shift, and one more at each after it
_MOST_SHIFTS = 40
_REACH = 0.25  # of its error bound: how far to the right of a Ritz value an eigenvalue is expected
_TOLERANCE = 1e-8
# As shares of the typical frequency: how far off an eigenvalue a shift stands, below what distance two
# eigenvalues are one, and what rounding leaves of a real part or an eigenvalue that is 0.
_OFFSET, _SAME, _ZERO = 1e-4, 1e-6, 1e-9


class Spectrum:
    """Of the Jacobian as last assembled. `scale` is a typical frequency, and none is above `highest`.

    Each eigenvalue is listed once, and of a conjugate pair the one above the real axis.
    """

    def __init__(self, jacobian: Jacobian, scale: float, highest: float, check: Callable[[], None]) -> None:
        """`check` is called before each factorisation, and may raise what stops the search."""
        self._jacobian, self._scale, self._highest, self._check = jacobian, scale, highest, check

    def rightmost(self, count: int, growing: bool = False) -> list[complex]:
        """So many. With `growing`, also all that grow, and after those any that were met on the way."""
        found, doubts = self._survey(_SURVEY + 4 * count)
        discs: list[tuple[complex, float]] = []
        while True:
            edge = found[count - 1].real if len(found) >= count else -np.inf
            edge = min(edge, 0) if growing else edge
            # Where several share the last real part, as without viscosity, all that are left may too.
            is_tied = sum(abs(z.real - edge) < _ZERO * self._scale for z in found) > 2
            places = [
                complex(max(z.real, edge), max(z.imag + share * _REACH * error, 0))
                for z, error in doubts
                if z.real + _REACH * error * (not is_tied) > edge + _SAME * self._scale
                for share in np.linspace(-1, 1, 17)
            ]
            places = [z for z in places if all(abs(z - centre) > radius for centre, radius in discs)]
            if not places or len(discs) == _MOST_SHIFTS:
                break
            shift = max(places, key=lambda z: (z.real, -z.imag)) + _OFFSET * self._scale
            values, radius = self._nearest(shift if shift.imag else shift.real, _NEAREST + len(discs))
            found = self._sorted([*found, *values])
            discs.append((shift, max(radius, 2 * _OFFSET * self._scale)))
        if places and self._jacobian.comm.rank == 0:
            logging.getLogger("qgfem").warning(
                "warning: many modes grow almost equally fast, and one near the frequency "
                f"{places[0].imag:.3g} may have been missed: more viscosity would set them apart"
            )
        return found if growing else found[:count]

    def eigenvector(self, value: complex) -> np.ndarray:
        """By inverse iteration. Its size and its phase are arbitrary."""
        self._check()
        solve, vector = self._jacobian.inverse(value + _SAME * self._scale / 100), self._noise()
        for _ in range(4):
            vector = solve(vector)
            vector /= np.sqrt(self._jacobian.comm.allreduce(np.vdot(vector, vector).real))
        return vector

    def _noise(self) -> np.ndarray:
        return np.random.default_rng(self._jacobian.comm.rank).normal(size=len(self._jacobian.free))

    def _sorted(self, values: Iterable[complex]) -> list[complex]:
        """Of equal real parts, the highest frequency comes first."""
        found: list[complex] = []
        same, zero = _SAME * self._scale, _ZERO * self._scale
        for z in values:
            z = complex(z.real if abs(z.real) > zero else 0, abs(z.imag) * (abs(z.imag) > same))
            if z and all(abs(z - other) > same for other in found):  # 0 belongs to a conserved quantity
                found.append(z)
        return sorted(found, key=lambda z: (-round(z.real / zero), -z.imag))

    def _survey(self, vectors: int) -> tuple[list[complex], list[tuple[complex, float]]]:
        """The Ritz values that have converged, and the others with their errors.

        A shift blurs what is far above it. If that leaves a doubt, a larger shift takes over from there.
        """
        doubts: list[tuple[complex, float]] = []
        found, shift, lowest = [], self._scale, 0.0
        while True:
            with self._solved(shift, vectors - 1, vectors, 1) as (_, ritz):
                ritz = [(shift + 1 / z, error / abs(z)) for z, error in ritz if abs(z) * shift > _ZERO]
            found += [z for z, error in ritz if error <= _TOLERANCE * self._scale]
            rest = [(z, e) for z, e in ritz if e > _TOLERANCE * self._scale and z.imag >= 0]
            rest = [(z, e) for z, e in rest if lowest <= abs(z) < self._highest]
            shift, lowest = _LADDER * shift, _LADDER * shift / 2
            if not any(z.real + _REACH * error > 0 for z, error in rest if abs(z) >= lowest):
                return self._sorted(found), doubts + rest
            doubts += [(z, error) for z, error in rest if abs(z) < lowest]

    def _nearest(self, shift: complex, count: int) -> tuple[list[complex], float]:
        """With the radius of the disc that holds no others."""
        values, count = [], count * (2 if shift.imag else 1)
        with self._solved(shift, count, 3 * count + 16, 4) as (eps, ritz):
            real, imaginary = eps.getOperators()[0].createVecs()
            for k in range(eps.getConverged()):
                z, weight = eps.getEigenpair(k, real, imaginary), 1.0
                if shift.imag:  # in pairs of reals the operator has its own eigenvalues, and their conjugates
                    u = real.array_r + 1j * imaginary.array_r
                    weight = self._jacobian.comm.allreduce(np.sum(np.abs(u[::2] + 1j * u[1::2]) ** 2))
                values += [shift + 1 / z] if weight > 1e-6 and abs(z) * self._scale > _ZERO else []
        return values, max([0.5 / abs(ritz[0][0]), *(abs(z - shift) for z in values)])

    @contextmanager
    def _solved(self, shift: complex, count: int, vectors: int, rounds: int) -> Iterator[tuple[Any, list]]:
        """SLEPc's solver for the largest eigenvalues of (J − shift)⁻¹, and all its last Ritz values."""
        try:
            from slepc4py import SLEPc
        except ImportError:
            raise InputError("normal modes need SLEPc: install slepc4py, as from conda-forge") from None
        self._check()
        solve, comm = self._jacobian.inverse(shift), lasting(self._jacobian.comm)
        start = solve(solve(self._noise())).view(float)  # smooth, and a singular matrix fails outside SLEPc
        sizes, ritz = (len(start), comm.allreduce(len(start))), []
        shell = _FunctionMatrix(lambda x: solve(x.view(complex if shift.imag else float)).view(float))
        operator, eps = PETSc.Mat().createPython((sizes, sizes), shell, comm), SLEPc.EPS().create(comm)
        first = operator.createVecRight()
        first.array[:] = start
        eps.setOptionsPrefix("modes_")
        eps.setOperators(operator)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(min(count, sizes[1]), min(vectors, sizes[1]))
        eps.setTolerances(_TOLERANCE / 100, rounds)
        eps.setInitialSpace(first)
        eps.setTrackAll(True)
        eps.setMonitor(lambda *args: ritz.append(list(zip(*args[3:5], strict=True))))
        eps.setFromOptions()
        eps.solve()
        yield eps, ritz[-1]
        for thing in (eps, operator, first):  # on several ranks, Python alone would not free them
            thing.destroy()


class _FunctionMatrix(NamedTuple):
    apply: Callable[[np.ndarray], np.ndarray]

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.apply(x.array_r)
