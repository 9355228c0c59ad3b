"""The run folder: plain NumPy arrays in, files that survive a kill out."""

from qgfem.output.checkpoint import Checkpoint, read_checkpoint
from qgfem.output.claim import holds_run
from qgfem.output.folder import RunFolder
from qgfem.output.grid import Grid

__all__ = ["Checkpoint", "Grid", "RunFolder", "holds_run", "read_checkpoint"]
