import pytest

pytest.register_assert_rewrite("support")


@pytest.fixture
def no_picture(monkeypatch):
    """Drawing overview.png takes longer than the small runs that it shows."""
    monkeypatch.setattr("qgfem.simulation.recorder.Recorder.draw", lambda self: None)
