"""qgfem: a layered quasi-geostrophic ocean model on FEniCS.

The public names are those below, and those of `qgfem.forms`, `qgfem.meshes` and `qgfem.plotting`.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if importlib.util.find_spec("dolfinx") is None:
    raise ImportError(
        "qgfem needs DOLFINx 0.11: run make env in its checkout, "
        "or install fenics-dolfinx from conda-forge or Spack"
    )

if TYPE_CHECKING:
    from qgfem.analysis import open_run
    from qgfem.case import Case, load_case
    from qgfem.experiments.ensemble import Ensemble
    from qgfem.experiments.forecast import Forecast
    from qgfem.experiments.steady import steady_state
    from qgfem.experiments.subgrid import subgrid_forcing
    from qgfem.plotting.comparison import compare
    from qgfem.simulation import Simulation

__version__ = "0.3.0"
__all__ = [
    "Case",
    "Ensemble",
    "Forecast",
    "Simulation",
    "compare",
    "load_case",
    "open_run",
    "steady_state",
    "subgrid_forcing",
]

_HOMES = {
    "Case": "case",
    "load_case": "case",
    "Simulation": "simulation",
    "Ensemble": "experiments.ensemble",
    "Forecast": "experiments.forecast",
    "steady_state": "experiments.steady",
    "subgrid_forcing": "experiments.subgrid",
    "open_run": "analysis",
    "compare": "plotting.comparison",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading a run does not start MPI."""
    if name in _HOMES:
        return getattr(importlib.import_module(f"qgfem.{_HOMES[name]}"), name)
    if name in ("forms", "meshes", "plotting"):
        return importlib.import_module(f"qgfem.{name}")
    raise AttributeError(f"module 'qgfem' has no attribute {name!r}")
