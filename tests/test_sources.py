"""The velocity and the vorticity that a NumPy source may read."""

import copy
import pickle

import numpy as np
import pytest
from support import execute, last_state, script, small_case

from qgfem import Simulation
from qgfem.errors import InputError
from qgfem.simulation.sources import Sources

KX, KY = np.pi / 1.2, 2 * np.pi / 1.6
WAVE = f"sin({KX}*x)*sin({KY}*(y + 0.7))"
CASE = small_case(initial_psi=[WAVE, f"0.5*{WAVE}"], domain_nx=36, domain_ny=64, time_end=2e-3)


def drag(fields):
    """It reads the velocity only from the second step on."""
    return -fields.vorticity + (fields.u * fields.v if fields.time else 0)


def test_a_source_gets_the_exact_flow_and_only_what_it_reads_is_computed(monkeypatch):
    given, computed, derive = [], [], Sources._derive
    monkeypatch.setattr(Sources, "_derive", lambda self, name: computed.append(name) or derive(self, name))

    def look(fields):
        given.append(fields)
        if not fields.time:
            assert fields.u is fields.u and fields.v.shape == fields.vorticity.shape
            assert (pickle.loads(pickle.dumps(fields)).u == copy.deepcopy(fields).u).all()
        return 0 * fields.q

    list(Simulation(CASE, sources={"look": look}))
    first, second = given
    x, y, size = KX * first.x, KY * (first.y[:, None] + 0.7), np.array([1, 0.5])[:, None, None]
    np.testing.assert_allclose(first.u, -size * KY * np.sin(x) * np.cos(y), atol=5e-3 * KY)
    np.testing.assert_allclose(first.v, size * KX * np.cos(x) * np.sin(y), atol=5e-3 * KX)
    np.testing.assert_allclose(first.vorticity, -size * (KX**2 + KY**2) * np.sin(x) * np.sin(y), rtol=5e-3)
    assert computed == ["u", "v", "vorticity"]
    with pytest.raises(InputError, match=r"fields\.u can be computed only while the source is being called"):
        _ = second.u


def test_two_ranks_compute_what_a_source_asks_for(tmp_path):
    text = f"""
from test_sources import *
*_, state = Simulation(CASE, sources={{"drag": drag}}, ranks=2)
comm, q = state.q[0].function_space.mesh.comm, state.to_xarray().q
if comm.rank == comm.size - 1 == 1:
    np.save({str(tmp_path / "q.npy")!r}, q)
"""
    execute(script(text, tmp_path, 2))
    expected = last_state(CASE, sources={"drag": drag}).to_xarray().q
    np.testing.assert_allclose(np.load(tmp_path / "q.npy"), expected, atol=1e-10)
