"""Time stepping: the forms bound to fields, and the two schemes that advance them."""

from .coupled import Coupled
from .data import Data
from .limits import Limits
from .ocean import Ocean
from .problem import Filter, Problem
from .segregated import Segregated

__all__ = ["Coupled", "Data", "Filter", "Limits", "Ocean", "Problem", "Segregated"]
