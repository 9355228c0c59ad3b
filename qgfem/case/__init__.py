"""The description of a run: case files, their formulas and their units. It needs no MPI and no DOLFINx."""

from qgfem.case.case import Case
from qgfem.case.loading import builtin_cases, load_case
from qgfem.case.reading import parse_setting
from qgfem.case.tables import GriddedFile

__all__ = ["Case", "GriddedFile", "builtin_cases", "load_case", "parse_setting"]
