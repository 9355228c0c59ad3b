"""A case carried out: on a team of ranks, from its start or a checkpoint, into a run folder."""

from .simulation import Simulation

__all__ = ["Simulation"]
