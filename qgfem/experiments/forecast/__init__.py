"""Short runs that are repeated many times, with their tangent and their adjoint."""

from .forecast import Forecast

__all__ = ["Forecast"]
