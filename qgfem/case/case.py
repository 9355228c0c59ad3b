"""The case: everything that a run depends on, checked and with every default filled in."""

from collections.abc import Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel, ConfigDict, Field

from qgfem.case import tables
from qgfem.case.conflicts import is_unforced
from qgfem.case.keys import FORMAT
from qgfem.case.overrides import override
from qgfem.case.rules import resolve


class Case(BaseModel):
    """A case, with one attribute for each table of a case file. It cannot be changed; see `replace`.

    Build one from dictionaries, as in `Case(physics={...}, domain={...}, time={...})`, or with `load_case`.
    Bad input raises `InputError`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: str = Field(
        "case",
        description="The name of the run and of its folder, so it cannot contain `/`. "
        "By default it is the case file's name, without `.toml`.",
    )
    physics: tables.PhysicsTable | None = Field(
        None, description="The non-dimensional numbers; None in SI cases."
    )
    ocean: tables.OceanTable | None = Field(None, description="The ocean of a case in SI units.")
    wind: tables.WindTable | None = Field(None, description="The wind stress of a case in SI units.")
    domain: tables.DomainTable = Field(description="The basin and its mesh.")
    forcing: tables.ForcingTable = Field(description="The source of potential vorticity.")
    walls: tables.WallsTable = Field(description="The conditions on the wall.")
    tracers: dict[str, tables.TracerTable] = Field(description="The passive tracers, by name.")
    space: tables.SpaceTable = Field(description="The discretization in space.")
    filter: tables.FilterTable = Field(description="The Helmholtz filter.")
    closure: tables.ClosureTable = Field(description="The eddy closure.")
    time: tables.TimeTable = Field(description="The discretization in time.")
    solver: tables.SolverTable = Field(description="The linear algebra.")
    output: tables.OutputTable = Field(description="How often results are written.")
    initial: tables.InitialTable = Field(description="The initial state.")
    exact: tables.ExactTable = Field(description="A manufactured solution.")

    def __init__(self, /, **data: Any) -> None:
        super().__init__(**resolve(data))

    @property
    def layers(self) -> int:
        """The number of layers."""
        return len(self.forcing.F)

    def __hash__(self) -> int:
        return hash(tuple(value for name, value in self if name != "tracers"))

    def replace(self, overrides: Mapping[str, Any]) -> "Case":
        """Return a copy with some keys changed, as in `case.replace({"domain.nx": 16})`."""
        data = self._data()
        if is_unforced(self.forcing):  # no forcing suits any number of layers
            data.get("forcing", {}).pop("F", None)
        return Case(**override(data, overrides))

    def to_toml(self) -> str:
        """Return the text of a case file for this case, with every default filled in."""
        return tomli_w.dumps({"format": FORMAT} | self._data())

    def _data(self) -> dict[str, Any]:
        data = self.model_dump(exclude_none=True)
        if self.ocean or self.exact.psi:
            del data["forcing"]
        return {name: value for name, value in data.items() if value}
