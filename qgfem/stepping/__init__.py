"""The two schemes, and the size of a step."""

from .automatic import AutomaticSteps
from .coupled import Coupled
from .limits import Limits
from .segregated import Segregated

__all__ = ["AutomaticSteps", "Coupled", "Limits", "Segregated"]
