"""What the tests of the model share."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from qgfem import Case, Simulation, meshes, open_run

DATA = Path(__file__).with_name("data")
DEMOS = Path(__file__).parent.parent / "demos"
FIELDS = ("q", "q_filtered", "psi")
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def small_case(**changes):
    """A few steps of a lively flow. The sides, the cells' sides and the layers are all unequal."""
    case = Case(
        physics={"Ro": 0.01, "Re": 200, "Fr": 0.15, "sigma": 0.02, "delta": 0.3},
        domain={"x": [0, 1.2], "y": [-0.7, 0.9], "nx": 9, "ny": 14},
        forcing={"F": ["sin(pi*y) + 0.3*x", "0.1*x*y"]},
        initial={"psi": ["sin(pi*x/1.2)*sin(2*pi*(y + 0.7)/1.6)", "x*(1.2 - x)*(y + 0.7)*(0.9 - y)*(1 + x)"]},
        filter={"alpha": "1.3*h"},
        time={"scheme": "segregated", "dt": 1e-3, "end": 0.01},
        solver={"tolerance": 1e-13},
    )
    return changed(case, **changes)


def changed(case, **changes):
    """`time_dt=1` sets time.dt."""
    return case.replace({key.replace("_", ".", 1): value for key, value in changes.items()})


def values(state):
    return {name: np.array([f.x.array for f in getattr(state, name)]) for name in FIELDS}


def last_state(case, **options):
    *_, state = Simulation(case, **options).states(every=case.time.end)
    return state


def final(case, **options):
    return values(last_state(case, **options))


def points(state):
    return state.psi[0].function_space.tabulate_dof_coordinates()[:, :2].T


def difference(a, b):
    """The largest relative difference of any field."""
    return max(
        np.abs(np.asarray(a[n]) - np.asarray(b[n])).max() / np.abs(np.asarray(b[n])).max() for n in FIELDS
    )


def rates(errors):
    """For sizes that halve."""
    errors = np.array(errors)
    return np.log2(errors[:-1] / errors[1:])


def triangulation(folder, n, x=(0, 1.2), y=(-0.7, 0.9), grading=1.0):
    """A mesh file of a rectangle with jittered nodes, whose cells are `grading` times wider in the east."""
    m = round(n * (y[1] - y[0]) / (x[1] - x[0]))
    i, j = np.mgrid[: n + 1, : m + 1].astype(float)
    for index in (i, j):
        index[1:-1, 1:-1] += np.random.default_rng(n + (index is i)).uniform(-0.2, 0.2, (n - 1, m - 1))
    cells = Delaunay(np.column_stack([i.ravel(), j.ravel()])).simplices
    s, bend = i.ravel() / n, (grading - 1) / (grading + 1)
    nodes = np.column_stack(
        [np.interp(s * (1 - bend + bend * s), [0, 1], x), np.interp(j.ravel(), [0, m], y)]
    )
    path = Path(folder) / f"basin{n}.msh"
    meshes.write_basin(meshes.Basin(nodes, cells, None), path)
    return path


def quadrangulation(folder, n, x=(0, 1.2), y=(-0.7, 0.9)):
    """A mesh file of a rectangle with jittered nodes, so that no cell is a parallelogram."""
    m = round(n * (y[1] - y[0]) / (x[1] - x[0]))
    index = np.mgrid[: n + 1, : m + 1].astype(float)
    index[:, 1:-1, 1:-1] += np.random.default_rng(n).uniform(-0.2, 0.2, (2, n - 1, m - 1))
    nodes = np.column_stack([np.interp(index[0].ravel(), [0, n], x), np.interp(index[1].ravel(), [0, m], y)])
    first = (np.arange(n)[:, None] * (m + 1) + np.arange(m)).reshape(-1, 1)
    path = Path(folder) / f"quadrilaterals{n}.msh"
    meshes.write_basin(meshes.Basin(nodes, first + np.array([0, m + 1, m + 2, 1]), None), path)
    return path


def with_islands(folder, n):
    """`quadrangulation` without two of its cells: one in the south-west, and one in the north-east."""
    basin = meshes.read_basin(quadrangulation(folder, n))
    m = len(basin.cells) // n
    path = Path(folder) / f"islands{n}.msh"
    cells = np.delete(basin.cells, [m + 1, (n - 2) * m + m - 3], axis=0)
    meshes.write_basin(meshes.Basin(basin.points, cells, None), path)
    return path


def recorded(case, folder, **options):
    Simulation(case, **options).run(folder, quiet=True)
    return open_run(folder)


def saved(case, folder):
    path = Path(folder) / "given.toml"
    path.write_text(case.to_toml())
    return path


def launcher(ranks):
    return [MPIRUN, "-n", str(ranks)] if ranks > 1 else []


def command(*words, ranks=1):
    forced = ["--ranks", ranks] if ranks > 1 else []
    return [*launcher(ranks), sys.executable, "-m", "qgfem.run", *map(str, (*words, *forced))]


def execute(words, status=0, **options):
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=240, stdin=subprocess.DEVNULL, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def script(text, folder, ranks):
    """Run Python text on some ranks, with this module at hand and without the slow overview.png."""
    path = Path(folder) / "script.py"
    no_picture = "from qgfem.simulation.recorder import Recorder\nRecorder.draw = lambda self: None"
    head = f"import gc, sys\ngc.set_threshold(200_000)\nsys.path.insert(0, {str(DATA.parent)!r})"
    path.write_text(f"{head}\n{no_picture}\n{text}")
    return [*launcher(ranks), sys.executable, str(path)]


def complaints(text):
    """Its lines, less the warning that the wind of `small_case` earns."""
    return [line for line in text.splitlines() if "the wind has a net curl" not in line]


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def last_fields(folder):
    return open_run(folder).fields.isel(time=-1).load()
