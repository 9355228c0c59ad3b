"""Pictures from runs."""

from qgfem.plotting.catalogue import plot

__all__ = ["plot"]
