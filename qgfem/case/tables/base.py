"""What the tables share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict

from qgfem.case.values import (
    BY_LAYER,
    POSITIVE,
    Duration,
    formula,
)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


Period = Annotated[Duration, POSITIVE]
Unsteady = Annotated[tuple[Annotated[str, formula("x", "y", "t")], ...], BY_LAYER]
Steady = Annotated[tuple[Annotated[str, formula("x", "y")], ...], BY_LAYER]
