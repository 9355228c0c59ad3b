"""A case carried out: on a team of ranks, from its start or a checkpoint, into a run folder."""

from .ensemble import Ensemble
from .simulation import Simulation
from .subgrid import subgrid_forcing

__all__ = ["Ensemble", "Simulation", "subgrid_forcing"]
