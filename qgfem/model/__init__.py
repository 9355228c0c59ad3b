"""One ocean on one mesh: its fields, what is prescribed, what is derived, and the inversion."""

from .collector import Collector
from .domain import Domain, read_basin
from .inputs import Inputs
from .ocean import Ocean
from .posing import Additions, pose
from .prescribed import Prescribed

__all__ = ["Additions", "Collector", "Domain", "Inputs", "Ocean", "Prescribed", "pose", "read_basin"]
