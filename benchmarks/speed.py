"""The speed and memory of developed flow, as ratios within one run. `make bench` runs this.

Leave the machine idle meanwhile. docs/performance.md explains the method.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from qgfem import load_case, meshes

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
QGCM_COURANT = 0.8  # the stability limit of Q-GCM's leapfrog step
STRIP = "2048 × 16, unfiltered, coupled"  # on two ranks, each has what it would of 2048 × 4096 on 512

NONE, COUPLED, PLAIN = {"filter.kind": "none"}, {"time.scheme": "coupled"}, {"solver.assembly": "plain"}


def size(nx):
    """Past the paper's finest mesh its step is shortened, to keep the Courant number."""
    return {"domain.nx": nx} | ({"time.dt": 2.5e-5 * 256 / nx} if nx > 256 else {})


def galerkin(degree, nx):
    return {"space.discretization": f"cg{degree}", "domain.nx": nx // degree}


def unstructured(folder):
    """20,301 jittered nodes."""
    x, y = np.mgrid[0:1:101j, -1:1:201j]
    for axis, shift in zip(
        (x, y), np.random.default_rng(0).uniform(-0.002, 0.002, (2, 99, 199)), strict=True
    ):
        axis[1:-1, 1:-1] += shift
    points = np.column_stack([x.ravel(), y.ravel()])
    meshes.write_basin(meshes.Basin(points, Delaunay(points).simplices, None), folder / "basin.msh")
    return {"domain.mesh": folder / "basin.msh", "space.discretization": "cg1"}


def plan(folder):
    """Each measurement's changes to case1, and its ranks. Those that are compared stand together."""
    mesh, strip = unstructured(folder), {"domain.nx": 2048, "domain.ny": 16} | NONE | COUPLED
    return {
        "32, plain": (PLAIN, 1),
        "32": ({}, 1),
        "32, 8 ranks started": ({}, 8),
        "32, coupled": (COUPLED, 1),
        "128, unfiltered": (size(128) | NONE, 1),
        "128, unfiltered, 2 ranks": (size(128) | NONE, 2),
        "512, unfiltered": (size(512) | NONE, 1),
        "512, unfiltered, 2 ranks": (size(512) | NONE, 2),
        "256, unfiltered, 2 ranks": (size(256) | NONE, 2),
        "256, unfiltered": (size(256) | NONE, 1),
        "256": (size(256), 1),
        "256, unfiltered, cg1": (galerkin(1, 256) | NONE, 1),
        "256, unfiltered, coupled": (size(256) | NONE | COUPLED, 1),
        "256, unfiltered, coupled, 2 ranks": (size(256) | NONE | COUPLED, 2),
        "512, unfiltered, coupled": (size(512) | NONE | COUPLED, 1),
        "512, unfiltered, coupled, 2 ranks": (size(512) | NONE | COUPLED, 2),
        STRIP: (strip, 1),
        f"{STRIP}, 2 ranks": (strip, 2),
        "48": (size(48), 1),
        **{f"48, cg{k}": (galerkin(k, 48), 1) for k in (1, 2, 3)},
        "unstructured cg1": (mesh, 1),
        "unstructured cg1, plain": (mesh | PLAIN, 1),
    }


def run(*words):
    return subprocess.run([*map(str, words)], check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(path, ranks, seconds):
    forced = ["--ranks", ranks] if ranks <= 2 else []
    return json.loads(
        run(
            MPIRUN,
            "-n",
            ranks,
            sys.executable,
            Path(__file__).with_name("measure.py"),
            path,
            seconds,
            *forced,
        )
    )


def seconds_to_first_step(folder, nx):
    """Of a run that stops after one step, the second time: so with its checkpoint and its exit."""
    words = [sys.executable, "-m", "qgfem.run", "case1", "--nx", nx, "--out", folder / "start", "--overwrite"]
    for _ in range(2):
        began = time.perf_counter()
        assert (
            subprocess.run([*map(str, words), "--max-wall-time", "0"], capture_output=True).returncode == 75
        )
    return time.perf_counter() - began


def ratios(found, qgcm_ms):
    def step(a, b):
        return found[a]["step"] / found[b]["step"]

    def growth(figure):
        fine, coarse = (found[f"{nx}, unfiltered"] for nx in (512, 128))
        return fine[figure] / fine["unknowns"] * coarse["unknowns"] / coarse[figure]

    plain, coupled = "256, unfiltered", "256, unfiltered, coupled"
    yield "32: plain step over fast", step("32, plain", "32")
    yield "32: step with 8 ranks started over 1", step("32, 8 ranks started", "32")
    yield "256, segregated: speed-up on 2 ranks", step(plain, f"{plain}, 2 ranks")
    yield "256, coupled: speed-up on 2 ranks", step(coupled, f"{coupled}, 2 ranks")
    yield "256: nonlinear filter over none", step("256", plain)
    yield "256, unfiltered: cg1 over fv", step(f"{plain}, cg1", plain)
    for k in (1, 2, 3):
        yield f"48, nonlinear filter: cg{k} over fv", step(f"48, cg{k}", "48")
    yield "128 to 512: growth of time for each unknown", growth("step")
    yield "128 to 512: growth of memory for each unknown", growth("memory")
    yield "unstructured cg1: plain step over fast", step("unstructured cg1, plain", "unstructured cg1")
    if qgcm_ms:
        yield "256, segregated: step over Q-GCM's", 1e3 * found[plain]["step"] / qgcm_ms
        for name in (coupled, f"{coupled}, 2 ranks"):
            pace = found[name]["courant"] / (1e3 * found[name]["step"])
            yield f"{name}: model time a second over Q-GCM's", pace / (QGCM_COURANT / qgcm_ms)


def print_cost_model(found):
    """The unfiltered coupled step: a cost for each cell, for each cell on a cut, and for each collective."""
    cell = found["512, unfiltered, coupled"]["step"] / (512 * 1024)
    cut = (found[f"{STRIP}, 2 ranks"]["step"] - found[STRIP]["step"] / 2) / 2048
    collectives, latency = 22, 5e-6  # two for each of ten inversions, and two reductions; seconds, assumed

    def step(nx, ranks):
        return (
            2 * nx * nx * cell / ranks + min(ranks - 1, 2) * nx * cut + collectives * latency * np.log2(ranks)
        )

    print(f"\nA cell costs {1e9 * cell:.0f} ns, and one on a cut {1e9 * cut:.0f} ns more.")
    print("\n| nx | ranks | predicted ms | measured ms | predicted efficiency |\n|---|---|---|---|---|")
    for nx, ranks in [(256, 1), (256, 2), (512, 2), *((2048, ranks) for ranks in (8, 32, 128, 512))]:
        figures = found.get(f"{nx}, unfiltered, coupled" + f", {ranks} ranks" * (ranks > 1))
        measured = f"{1e3 * figures['step']:.3g}" if figures else ""
        efficiency = step(nx, 1) / step(nx, ranks) / ranks
        print(f"| {nx} | {ranks} | {1e3 * step(nx, ranks):.3g} | {measured} | {efficiency:.0%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--qgcm-ms", type=float, help="Q-GCM's step on 256 × 512 cells, timed in this sitting"
    )
    parser.add_argument("--seconds", type=float, default=2, help="of stepping, for each measurement")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, found = Path(scratch), {}
        spin_up = ["--nx", 64, "--filter", "none", "--time-scheme", "coupled", "--end-time", 6]
        run(sys.executable, "-m", "qgfem.run", "case1", *spin_up, "--out", folder / "spun")
        parts = ("transport", "filter", "inversion", "communication")
        print(
            "| nx, and changes to `case1` | ms a step | s a unit of time |",
            *(f"{p} |" for p in parts),
            "MB a rank |",
        )
        print("|---" * 8 + "|")
        for name, (changes, ranks) in plan(folder).items():
            case = load_case("case1", changes | {"initial.run": folder / "spun"})
            (folder / "case.toml").write_text(case.to_toml())
            found[name] = f = measure(folder / "case.toml", ranks, args.seconds)
            shares = (f"{f['split'][part]:.0%} |" if part in f["split"] else "|" for part in parts)
            times = f"{1e3 * f['step']:.3g} | {f['step'] / f['dt']:,.1f}"
            print(f"| {name} | {times} |", *shares, f"{f['memory'] / 1e6:.0f} |", flush=True)
        print("\n| figure | measured |\n|---|---|")
        for name, value in ratios(found, args.qgcm_ms):
            print(f"| {name} | {value:.2f} |")
        for nx in (32, 256):
            print(f"| {nx}: seconds to the first step | {seconds_to_first_step(folder, nx):.1f} |")
        print_cost_model(found)


if __name__ == "__main__":
    main()
