"""One ocean on one mesh: its state, and the definitions that give the state's rate of change."""

from .collector import Collector
from .model import Model
from .ocean import Ocean
from .setup.domain import read_basin
from .setup.problem import Additions

__all__ = ["Additions", "Collector", "Model", "Ocean", "read_basin"]
