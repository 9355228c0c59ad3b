"""The two schemes, and the size of a step."""

from .coupled import Coupled
from .limits import Limits
from .segregated import Segregated

__all__ = ["Coupled", "Limits", "Segregated"]
