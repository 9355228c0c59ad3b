"""The discretizations of a case. A new one is a class in forms/discretizations.py and a row here."""

from typing import NamedTuple


class Row(NamedTuple):
    kind: str  # the name of its class
    degree: int
    # At the peak, for each unknown, with two layers: on a rectangle, then what is added by a matrix that
    # changes (that of a nonlinear filter or of the segregated scheme), and by factorising.
    bytes: tuple[int, int, int]
    needs_quadrilaterals: bool = False


DISCRETIZATIONS = {
    "fv": Row("FiniteVolumes", 0, (1600, 1400, 2800), True),
    "cg1": Row("Galerkin", 1, (2600, 8500, 2800)),
    "cg2": Row("Galerkin", 2, (1900, 1100, 2700)),
    "cg3": Row("Galerkin", 3, (2600, 1100, 2000)),
    **{
        f"se{k}": Row("SpectralElements", k, (1150 + 58 * k**2, 700, 2300 + 20 * k**2), True)
        for k in range(2, 9)
    },
}
