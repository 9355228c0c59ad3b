"""A case carried out by one time loop: from its start or a checkpoint, into a run folder."""

from .simulation import Simulation

__all__ = ["Simulation"]
