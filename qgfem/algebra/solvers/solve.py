"""A linear system, solved by the cheapest method that its matrix is verified to allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qgfem.errors import SolutionError, SolverError

from ..jit import native
from ..jit.native import Operation
from ..operators.assembly import Assembled, AssembledMatrix
from ..operators.kernel import kernel
from ..operators.polynomial import Polynomial
from ..storage import vectors
from ..storage.layout import Vector
from ..storage.petsc import has_options
from . import iterations
from .direct import Diagonal, direct
from .guess import Guess
from .krylov import Krylov


@dataclass
class System:
    """A x = b. Each side is a tabulated part plus, perhaps, a part that is assembled each time."""

    x: Vector
    matrix: Polynomial  # x is the first operand of each product
    right: Polynomial
    assembled_matrix: AssembledMatrix | None
    assembled_right: Assembled | None
    wall: Vector | float | None  # x on the wall, if it is given

    def impose_wall(self) -> None:
        """Make the wall's rows x = wall, and move its columns to the right, which keeps symmetry."""
        layout = self.x.layout
        free = np.ones(layout.size)
        free[layout.wall] = 0
        self.right = self.right.rows_times(free)
        if isinstance(self.wall, Vector):
            lifted = self.matrix.scaled(
                lambda row, column: -free[row] * np.isin(column[0], layout.whole_wall)
            )
            self.right += lifted.acting_on(self.wall)
            self.right.add_diagonal(self.wall, layout.wall, 1.0)
        self.matrix = self.matrix.scaled(
            lambda row, column: free[row] * ~np.isin(column[0], layout.whole_wall)
        )
        self.matrix.add_diagonal(self.x, layout.wall, 1.0)

    def right_into(self, b: Vector) -> Operation:
        tabulated = kernel(self.right, b)
        if not (self.assembled_matrix or self.assembled_right):
            return tabulated

        def assemble() -> None:
            tabulated()
            on_wall = b.array[b.layout.wall]
            if self.assembled_right:
                self.assembled_right.add_to(b)
            if self.assembled_matrix:
                self.assembled_matrix.update()
                if isinstance(self.wall, Vector):
                    self.assembled_matrix.lift(self.wall, b)
            if self.wall is not None:
                b.array[b.layout.wall] = on_wall

        return assemble


def solver(
    system: System,
    scratch: Sequence[Vector],
    *,
    prefix: str,
    label: str,
    tolerance: float,
    symmetric: bool,
    extrapolate: bool,
    by_ksp: bool = False,
) -> tuple[Operation, Guess | None]:
    """What solves the system, and what it remembers from one solve to the next."""
    x, (b, *spare) = system.x, scratch
    layout = x.layout
    walled = system.wall is not None and layout.continuous
    if walled:
        system.impose_wall()
    # A user's options are for KSP, so KSP does the work.
    own_methods = not (by_ksp or system.assembled_matrix or has_options(prefix))
    constant = list(system.matrix.blocks) == [(x,)]
    if own_methods and constant:
        return _direct(system, b, spare), None

    iteration, guess = None, Guess(x, extrapolate)
    if own_methods and len(layout.sheets) == 1:
        method = iterations.tabulated_gradients if symmetric else iterations.defect_correction
        iteration = method(system.matrix, b, guess, tolerance, spare)
    krylov = cache(
        partial(Krylov, layout, system.matrix, system.assembled_matrix, prefix, tolerance, symmetric)
    )
    iterative = iteration or krylov().iterative
    prepare = native.chain(
        system.right_into(b),  # first, as it may read the old x
        guess.make if iterative else None,
        native.call("copy_at", len(layout.wall), layout.wall, x.array, b.array) if walled else None,
    )

    def solve() -> None:
        prepare()
        if not (iteration and iteration()):
            try:
                krylov()(b, guess)
            except SolutionError as error:
                raise SolverError(f"the {prefix[:-1]} solver of {label} {error}") from None

    return solve, guess if iterative else None


def _direct(system: System, b: Vector, spare: Sequence[Vector]) -> Operation:
    x, method = system.x, direct(system.matrix, (spare[0], spare[1]))
    reads_x = any(x in operands for operands in system.right.blocks) or system.assembled_right
    target = b if reads_x else x
    deliver = vectors.copy(x, b) if reads_x else None
    if isinstance(method, Diagonal) and not system.assembled_right:
        return native.chain(kernel(system.right.rows_times(method.inverse), target), deliver)
    return native.chain(system.right_into(target), method.in_place(target), deliver)
