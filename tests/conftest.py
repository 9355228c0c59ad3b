import functools
import gc
import importlib.metadata
import os

import pytest

# The tests start more ranks than there are cores, so a rank that has waited a while must nap.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")

# For each form that it compiles, setuptools would read every installed package's entry points, several times.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


def pytest_collection_finish():
    """UFL's many small objects set off the collector, which need not search the libraries each time."""
    gc.freeze()
    gc.set_threshold(200_000)


@pytest.fixture
def no_picture(monkeypatch):
    """Drawing overview.png takes longer than the small runs that it shows."""
    monkeypatch.setattr("qgfem.simulation.recorder.Recorder.draw", lambda self: None)


@pytest.fixture
def forbid_assembly(monkeypatch):
    """Once called, DOLFINx can neither compile, assemble nor interpolate."""
    from dolfinx import fem

    def forbid():
        for name in ("assemble_matrix", "assemble_vector", "assemble_scalar", "form", "Expression"):
            monkeypatch.setattr(fem, name, None)
        monkeypatch.setattr(fem.Function, "interpolate", None)

    return forbid


@pytest.fixture
def figures(monkeypatch):
    """The figures that were saved."""
    from matplotlib.figure import Figure  # after the threads are set

    saved, save = [], Figure.savefig

    def savefig(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", savefig)
    return saved
