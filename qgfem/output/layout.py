"""The names of a run's files, and the version of their formats."""

from pathlib import Path

from qgfem.errors import InputError

FORMAT = 3  # each adds to the one before, and `read_checkpoint` renames what 1 and 2 stored

BIFURCATIONS = "bifurcations.csv"
BRANCHES = "branches.csv"
BRANCH_FIELDS = "branches.nc"
BUDGET = "budget.csv"
CASE = "case.toml"
CHECKPOINT = "checkpoint.npz"
CLAIM = "qgfem-run.json"
DIAGNOSTICS = "diagnostics.csv"
DIAGRAM = "bifurcations.png"
ENSEMBLE = "ensemble.json"
ENSEMBLE_TABLE = "ensemble.csv"
FIELDS = "fields.nc"
FRAMES = "paraview"
MEAN = "mean.nc"
MESH = "mesh.msh"
MODES = "modes.csv"
MODE_FIELDS = "modes.nc"
MODE_PICTURE = "modes.png"
OVERVIEW = "overview.png"
POINTS = "points.csv"
SERIES = "fields.pvd"
SUMMARY = "summary.json"
OF_STEADY_STATES = (BIFURCATIONS, BRANCHES, BRANCH_FIELDS, DIAGRAM, MODES, MODE_FIELDS, MODE_PICTURE)


def check_format(version: int, path: Path) -> None:
    """Refuse a file that a later qgfem wrote."""
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this qgfem knows only {FORMAT}: upgrade qgfem")
