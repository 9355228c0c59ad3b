"""A solve whose matrix is only ever applied."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..jit import native
from ..jit.native import Operation
from ..operators.applier import Applier
from ..storage.layout import Vector
from . import iterations
from .accuracy import allowed_error
from .equation import Equation, with_trial
from .guess import Guess

_MOST_DIRECTIONS, _RESTARTS = 30, 10


class MatrixFree:
    """Conjugate gradients for a symmetric matrix, and generalised conjugate residuals for any other.

    `inverse` makes a preconditioner in place of Jacobi's, and `rescue` what takes over if they stall.
    """

    def __init__(
        self,
        equation: Equation,
        applier: Applier,
        b: Vector,
        scratch: Sequence[Vector],
        tolerance: float,
        inverse: Callable[[Vector], Operation] | None,
        rescue: Callable[[], Operation],
    ) -> None:
        self.equation, self.applier, self.tolerance, self.rescue = equation, applier, tolerance, cache(rescue)
        x, wall = equation.x, equation.wall
        self.guess = Guess(x, equation.extrapolate)
        known = wall if isinstance(wall, Vector) else Vector(x.layout)
        self._prepare = native.chain(
            applier.assemble({b: equation.sides[1]}, {}),  # first, as it may read the old x
            self.guess.make,
            self._on_wall(b, known),
            self._on_wall(x, known),
        )
        self._iterate = (
            iterations.conjugate_gradients(self._product, self._diagonal, b, self.guess, tolerance, scratch)
            if equation.symmetric
            else self._conjugate_residuals(b, scratch, inverse)
        )

    def __call__(self) -> None:
        self._prepare()
        if not self._iterate():
            self.rescue()()

    def _on_wall(self, out: Vector, values: Vector) -> Operation | None:
        if self.equation.wall is None:
            return None
        return native.call("copy_at", len(out.layout.wall), out.layout.wall, out.array, values.array)

    def _product(self, x: Vector, out: Vector) -> Operation:
        """The wall's rows are those of the identity."""
        form = with_trial(self.equation.sides[0], x.function)
        return native.chain(self.applier.assemble({out: form}, {}), self._on_wall(out, x))

    def _diagonal(self, out: Vector) -> Operation:
        ones = Vector(out.layout)
        ones.array[:] = 1
        return native.chain(
            self.applier.assemble({out: self.equation.sides[0]}, {}), self._on_wall(out, ones)
        )

    def _conjugate_residuals(
        self, b: Vector, scratch: Sequence[Vector], inverse: Callable[[Vector], Operation] | None
    ) -> Callable[[], bool]:
        """Preconditioned from the left, so that the residual z measures the error in x."""
        x, (z, image, d, _), comm = self.equation.x, scratch, b.layout.comm
        product_of_x, product_of_z = self._product(x, image), self._product(z, image)
        diagonal = native.chain(None if inverse else self._diagonal(d))
        precondition = inverse(image) if inverse else lambda: np.divide(image.array, d.array, image.array)

        def dots(*pairs: tuple[np.ndarray, np.ndarray]) -> list[float]:
            shares = np.array([u @ v for u, v in pairs])
            return (comm.allreduce(shares) if comm.size > 1 else shares).tolist()

        def solve() -> bool:
            diagonal()
            product_of_x()
            np.subtract(b.array, image.array, image.array)
            precondition()
            z.array[:] = image.array
            error, size, moved = dots((z.array, z.array), (x.array, x.array), (self.guess.moved, np.ones(1)))
            goal = (
                allowed_error(self.tolerance, math.sqrt(max(size, error)), math.sqrt(max(error, moved))) ** 2
            )
            for _ in range(_RESTARTS):
                directions: list[tuple[np.ndarray, np.ndarray, float]] = []
                while goal < error < math.inf and len(directions) < _MOST_DIRECTIONS:
                    product_of_z()
                    precondition()
                    p, w = z.array.copy(), image.array.copy()
                    for old_p, old_w, square in directions:
                        overlap = dots((w, old_w))[0] / square
                        p -= overlap * old_p
                        w -= overlap * old_w
                    along, square = dots((z.array, w), (w, w))
                    if not square > 0:
                        return False
                    x.array += along / square * p
                    z.array -= along / square * w
                    directions.append((p, w, square))
                    (error,) = dots((z.array, z.array))
            return error <= goal

        return solve
