"""Ocean basins as DOLFINx meshes: rectangles, and meshes from files."""

from ._basin import Basin
from ._files import read_basin, write_basin
from ._parallel import distribute, rectangle

__all__ = ["Basin", "distribute", "read_basin", "rectangle", "write_basin"]
