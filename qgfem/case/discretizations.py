"""The discretizations of a case. A new one is a class in forms/discretizations.py and a row here."""

from typing import NamedTuple


class Row(NamedTuple):
    kind: str  # the name of its class
    degree: int
    bytes: int  # at the peak, for each unknown, with two layers and the nonlinear filter
    needs_quadrilaterals: bool = False


DISCRETIZATIONS = {
    "fv": Row("FiniteVolumes", 0, 3600, True),
    "cg1": Row("Galerkin", 1, 12_500),
    "cg2": Row("Galerkin", 2, 4000),
    "cg3": Row("Galerkin", 3, 5000),
    **{f"se{k}": Row("SpectralElements", k, 1000 * (k + 1), True) for k in range(2, 9)},
}
