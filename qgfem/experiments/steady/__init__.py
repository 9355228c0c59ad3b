"""Steady states, their normal modes, and their bifurcations."""

from .request import steady_state

__all__ = ["steady_state"]
