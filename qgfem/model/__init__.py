"""One ocean on one mesh: its fields, what is prescribed, what is derived, the inversion and the walls."""

from .building import Model
from .collector import Collector
from .ocean import Ocean
from .setup.domain import read_basin
from .setup.from_case import Additions

__all__ = ["Additions", "Collector", "Model", "Ocean", "read_basin"]
