"""Wind and topography from gridded NetCDF files, at the points of a basin, by the CF conventions."""

from .bottom import read_bottom
from .timeline import between
from .wind import WindFiles
from .windows import Places

__all__ = ["Places", "WindFiles", "between", "read_bottom"]
