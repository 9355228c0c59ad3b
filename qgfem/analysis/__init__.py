"""Numbers from runs: reading, resampling and scoring what they wrote."""

from qgfem.analysis.results import Run, open_run

__all__ = ["Run", "open_run"]
