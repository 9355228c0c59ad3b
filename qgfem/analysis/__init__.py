"""Reading, resampling, drawing and comparing what a run wrote."""

from qgfem.analysis.run import Run, open_run

__all__ = ["Run", "open_run"]
