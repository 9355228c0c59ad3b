"""The tables of a case, key by key. Rules that join several keys are in `rules` and `conflicts`."""

from .base import Table
from .method import (
    ClosureTable,
    ExactTable,
    FilterTable,
    InitialTable,
    OutputTable,
    SolverTable,
    SpaceTable,
    TimeTable,
)
from .problem import (
    DomainTable,
    ForcingTable,
    GriddedFile,
    OceanTable,
    PhysicsTable,
    Sides,
    TracerTable,
    WallsTable,
    WindTable,
)

__all__ = [
    "TABLES",
    "ClosureTable",
    "DomainTable",
    "ExactTable",
    "FilterTable",
    "ForcingTable",
    "GriddedFile",
    "InitialTable",
    "OceanTable",
    "OutputTable",
    "PhysicsTable",
    "Sides",
    "SolverTable",
    "SpaceTable",
    "Table",
    "TimeTable",
    "TracerTable",
    "WallsTable",
    "WindTable",
    "name_of",
]


def name_of(table: type[Table]) -> str:
    """As a case file has it, between brackets."""
    return table.__name__.removesuffix("Table").lower()


# In the order of a case file: the problem, then the method.
_ORDERED = sorted(Table.__subclasses__(), key=lambda table: table.__module__, reverse=True)
_INNER = (GriddedFile, Sides, TracerTable)
TABLES: dict[str, type[Table]] = {name_of(table): table for table in _ORDERED if table not in _INNER}
