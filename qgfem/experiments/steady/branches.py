"""Branches of steady states with their stability, and the bifurcations on them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from qgfem.errors import SolutionError

from .curve import Curve
from .equations import phase

_BEND = 0.08  # small, so that a step does not reach another branch, and the diagram is smooth
_FIRST, _LONGEST = 0.03, 0.1  # steps; the second is in p alone
_MOST_POINTS = 500  # of one branch
_SAME = 1e-2  # two pitchforks that are closer are one


@dataclass(frozen=True, eq=False)
class Point:
    """`eigenvalues` has a conjugate pair twice, from the right. None that grows is missing."""

    z: np.ndarray
    tangent: np.ndarray
    eigenvalues: list[complex] = field(default_factory=list)
    kind: str = ""  # of a bifurcation
    frequency: float = 0.0

    @property
    def unstable(self) -> int:
        return sum(value.real > 0 for value in self.eigenvalues)

    def growth_rate(self, k: int) -> float:
        """Of eigenvalue k. Only the sign is known of one that was not met."""
        return self.eigenvalues[k].real if k < len(self.eigenvalues) else -abs(self.eigenvalues[0])


class Branches:
    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._pitchforks: list[Point] = []
        self._waiting: list[Point] = []  # each a pitchfork, with the tangent of a branch that leaves it

    def starts(self, z: np.ndarray) -> Iterator[Point]:
        """Of the branch through z, and then of all that leave the pitchforks which have been passed."""
        self._curve.begin(z)
        yield self._point(z, self._curve.along_p)
        while self._waiting:
            yield self._waiting.pop(0)

    def follow(self, here: Point) -> Iterator[Point]:
        """From a start to an end of p, or to a pitchfork that is known. The start and the end are yielded."""
        curve, length = self._curve, _FIRST
        yield replace(here, kind="")
        for _ in range(_MOST_POINTS):
            curve.measure_at(here.z)
            while True:
                # No tangent is known at a pitchfork, so the first step may turn further.
                z, after = curve.step(here.z, here.tangent, length, 3 if here.kind else _BEND)
                try:
                    there = self._point(z, z - here.z)
                    bifurcations = [] if here.kind else self._between(here, there)
                    break
                except SolutionError:
                    length = min(length, curve.norm(z - here.z)) / 3
            for point in bifurcations:
                if known := next(
                    (
                        x
                        for x in self._pitchforks
                        if point.kind == x.kind and curve.norm(x.z - point.z) < _SAME
                    ),
                    None,
                ):
                    self._waiting = [x for x in self._waiting if x.z is not known.z]
                    yield replace(known, kind="")
                    return
                if point.kind not in ("hopf", "fold"):
                    self._pitchforks.append(point)
                    self._waiting += [point, replace(point, tangent=-point.tangent)]
                yield point
            yield there
            if z[-1] in (0, 1):
                return
            here, length = there, min(after, _LONGEST / max(abs(there.tangent[-1]), 0.25))
        raise SolutionError(f"the branch has not ended after {_MOST_POINTS} steps")

    def _point(self, z: np.ndarray, heading: np.ndarray) -> Point:
        self._curve.linearise(z)
        values = self._curve.equations.spectrum().rightmost(1, growing=True)
        return Point(z, self._curve.tangent(heading), [x for x in values for _ in range(1 + (x.imag > 0))])

    def _between(self, a: Point, b: Point) -> list[Point]:
        """The k-th real part is continuous, so each that has changed its sign has a root between them."""
        (k, last), found, turns = sorted((a.unstable, b.unstable)), [], a.tangent[-1] * b.tangent[-1] < 0
        while k < last:
            point = self._root(a, b, partial(Point.growth_rate, k=k), 1e-4)
            value = point.eigenvalues[k]
            point = replace(point, eigenvalues=[x - x.real * (x == value) for x in point.eigenvalues])
            if frequency := value.imag:
                found.append(replace(point, kind="hopf", frequency=frequency))
            elif turns and (point.z[-1] - a.z[-1]) * (point.z[-1] - b.z[-1]) > -1e-8:
                found.append(replace(point, kind="fold"))
                turns = False
            else:
                found.append(self._branch_point(point, value.real, b.z - a.z))
            k += 2 if frequency else 1
        if turns:  # with no change of stability: this is the side of a pitchfork, and its stem lies along p
            point = self._root(a, b, lambda x: x.tangent[-1], 3e-3)
            found.append(replace(point, kind="pitchfork", tangent=self._curve.along_p))
        return sorted(found, key=lambda x: self._curve.dot(x.z - a.z, b.z - a.z))

    def _branch_point(self, point: Point, eigenvalue: float, chord: np.ndarray) -> Point:
        """Another branch crosses along the neutral mode. Both sides of a pitchfork go the same way in p."""
        curve, kind = self._curve, "pitchfork"
        curve.linearise(point.z)
        mode = np.append(curve.equations.spectrum().eigenvector(eigenvalue), 0)
        mode -= chord * curve.dot(chord, mode) / curve.dot(chord, chord)
        mode /= curve.norm(mode)
        mode *= phase(curve.equations.changes(point.z[:-1], _FIRST * mode[:-1])["psi"]).real
        with suppress(SolutionError):  # which following that branch will report
            ends = [curve.correct(point.z + s * _FIRST * mode, mode, 1)[-1] for s in (1, -1)]
            kind = (
                "transcritical" if abs(ends[0] - ends[1]) > abs(sum(ends) - 2 * point.z[-1]) + 1e-6 else kind
            )
        return replace(point, kind=kind, tangent=mode)

    def _root(self, a: Point, b: Point, f: Callable[[Point], float], tolerance: float) -> Point:
        """Where f is within the tolerance of 0, as a share of its change from a to b."""
        chord, points = b.z - a.z, {0.0: a, 1.0: b}
        length, small = self._curve.norm(chord), tolerance * abs(f(b) - f(a))

        def solution(s: float) -> np.ndarray:
            # Hermite's cubic is so close that the guess is not drawn to a branch that crosses.
            bulge = (1 - s) * (length * a.tangent - chord) - s * (length * b.tangent - chord)
            return self._curve.correct(a.z + s * chord + s * (1 - s) * bulge, chord, _BEND * length)

        def value(s: float) -> float:
            if s not in points:
                try:
                    z = solution(s)
                except SolutionError:  # at a pitchfork itself, Newton's steps are all rounding
                    z = (solution(s - 0.01) + solution(s + 0.01)) / 2
                points[s] = self._point(z, chord)
            return f(points[s]) * (abs(f(points[s])) > small)

        root = points[brentq(value, 0, 1, xtol=1e-6)]
        if abs(f(root)) > 100 * small:
            raise SolutionError("the growth rates jump, so a bifurcation cannot be located")
        return root
