"""The speed and memory of developed flow, as ratios within one run. `make bench` runs this.

Leave the machine idle meanwhile. docs/performance.md explains the method.
"""

import argparse
import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rows import COUPLED, STRIP, plan

from qgfem import load_case

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
MEASURE = Path(__file__).with_name("measure.py")
TURNS = 25
QGCM_COURANT = 0.8  # the stability limit of Q-GCM's leapfrog step


def run(*words):
    return subprocess.run([*map(str, words)], check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(group, folder, seconds):
    """The machine's speed drifts by a third within seconds, so the measurements of a group take turns."""

    def turn(process, seconds):
        print(seconds, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with contextlib.ExitStack() as stack:
        processes = {}
        for name, (changes, ranks) in group.items():
            case = name.partition(",")[0] if name.startswith("case") else "case1"
            path, start = (
                folder / "case.toml",
                {} if "initial.psi" in changes else {"initial.run": folder / "spun"},
            )
            path.write_text(load_case(case, changes | start).to_toml())
            words = [MPIRUN, "-n", ranks, sys.executable, MEASURE, path]
            words += ["--ranks", ranks] * (ranks <= 2) + ["--source"] * name.endswith("a source")
            words += ["--apart"] * name.endswith("two copies") + ["--unchecked"] * name.endswith("unchecked")
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            processes[name] = stack.enter_context(subprocess.Popen([*map(str, words)], **pipes))
            turn(processes[name], seconds / 3)  # the first guesses fill, and the interpolated flow adjusts
        rounds = [[turn(process, seconds / TURNS) for process in processes.values()] for _ in range(TURNS)]
    return {name: summary(turns) for name, turns in zip(group, zip(*rounds, strict=True), strict=True)}


def summary(turns):
    """The mean step also counts what comes seldom, such as a closure's estimate of the step."""
    steps, seconds, span = (sum(turn[key] for turn in turns) for key in ("steps", "seconds", "span"))
    return turns[-1] | {
        "step": np.median([turn["seconds"] / turn["steps"] for turn in turns]),
        "mean": seconds / steps,
        "dt": span / steps,
        "courant": np.median([turn["courant"] for turn in turns]),
        "split": {part: sum(turn["spent"][part] for turn in turns) / seconds for part in turns[-1]["spent"]},
    }


def seconds_to_first_step(folder, *options):
    """Of a run that stops after one step, the second time: so with its checkpoint and its exit."""
    words = [sys.executable, "-m", "qgfem.run", "case1", *options, "--out", folder / "start", "--overwrite"]
    for _ in range(2):
        began = time.perf_counter()
        stopped = subprocess.run([*map(str, words), "--max-wall-time", "0"], capture_output=True)
        assert stopped.returncode == 75, stopped.stderr
    return time.perf_counter() - began


def ratios(found, given):
    """Each figure's name, and a function that gives it from the measurements that it needs."""

    def over(a, b, figure="step"):
        return lambda: found[a][figure] / found[b][figure]

    def for_each_unknown(a, b, figure="step"):
        return lambda: over(a, b, figure)() / over(a, b, "unknowns")()

    def fv_48():
        return given.fv_48_ms / 1e3 if given.fv_48_ms else found["48, unfiltered, coupled"]["step"]

    def cost(name):
        return found[name]["mean"] / found[name]["dt"]

    def pace(name):
        return lambda: found[name]["courant"] / (1e3 * found[name]["step"]) / (QGCM_COURANT / given.qgcm_ms)

    plain, coupled, middling = "256, unfiltered", "256, unfiltered, coupled", "128, unfiltered, coupled"
    small, large = (f"{nx}, unfiltered, coupled, se4" for nx in (100, 316))
    figures = {
        "32: plain step over fast": over("32, plain", "32"),
        "32: step with 8 ranks started over 1": over("32, 8 ranks started", "32"),
        "256, segregated: speed-up on 2 ranks": over(plain, f"{plain}, 2 ranks"),
        "256, coupled: speed-up on 2 ranks": over(coupled, f"{coupled}, 2 ranks"),
        "256, coupled: what two cores give the slower of two runs": (
            lambda: 2 * over(coupled, f"{coupled}, two copies")()
        ),
        "256, coupled se4: speed-up on 2 ranks": over(f"{coupled}, se4", f"{coupled}, se4, 2 ranks"),
        "256: nonlinear filter over none": over("256", plain),
        "256, unfiltered: cg1 over fv": over(f"{plain}, cg1", plain),
        **{f"48, nonlinear filter: cg{k} over fv": over(f"48, cg{k}", "48") for k in (1, 2, 3)},
        **{
            f"48, unfiltered, coupled: {name} over fv": (
                lambda name=name: found[f"48, unfiltered, coupled, {name}"]["step"] / fv_48()
            )
            for name in ("cg2", "cg3")
        },
        "128: Leith over none": over(f"{middling}, Leith", middling, "mean"),
        **{
            f"{name}: with the check of each step over without": over(name, f"{name}, unchecked", "mean")
            for name in ("32, unfiltered, coupled, Leith", f"{middling}, Leith", "case1-spectral, stabilized")
        },
        "case1-spectral: seconds a unit of time, stabilized over not": (
            lambda: cost("case1-spectral, stabilized") / cost("case1-spectral")
        ),
        **{
            f"128, {name}: {kind} over a closed basin": for_each_unknown(
                f"128, {name}, {kind}", f"128, {name}, closed"
            )
            for name in ("fv", "se4")
            for kind in ("a channel", "a box", "a tracer")
        },
        "128: a source of zeros over none": over(f"{middling}, a source", middling, "mean"),
        "128 to 512: growth of time for each unknown": for_each_unknown("512, unfiltered", "128, unfiltered"),
        "128 to 512: growth of memory for each unknown": for_each_unknown(
            "512, unfiltered", "128, unfiltered", "memory"
        ),
        "se4, 20,000 to 200,000 unknowns: growth of memory for each": for_each_unknown(
            large, small, "memory"
        ),
        "se4, 20,000 unknowns: unstructured over a rectangle": for_each_unknown("unstructured se4", small),
        **{
            f"{name}: speed-up on 2 ranks": over(name, f"{name}, 2 ranks")
            for name in ("unstructured se4", "unstructured se4, 100,000")
        },
        "unstructured se4: 20 islands over none": over("unstructured se4, 20 islands", "unstructured se4"),
        **{
            f"{name}: conserving mass over not": over(f"{name}, mass", name)
            for name in (coupled, "48, unfiltered, coupled, cg2", "case1-spectral")
        },
        "32: PETSc's solvers over the default": over("32, PETSc", "32"),
        "32, coupled: PETSc's solvers over the default": over("32, coupled, PETSc", "32, coupled"),
        "unstructured cg1: plain step over fast": over("unstructured cg1, plain", "unstructured cg1"),
        "case1-spectral: cheaper than fv on 128 × 256 by": (
            lambda: (given.fv_128_seconds or cost(middling)) / cost("case1-spectral")
        ),
    }
    if given.spectral_ms:
        figures["graded se4: step over the hand-written one"] = lambda: (
            1e3 * found["graded se4"]["step"] / given.spectral_ms
        )
    if given.qgcm_ms:
        figures["256, segregated: step over Q-GCM's"] = lambda: 1e3 * found[plain]["step"] / given.qgcm_ms
        figures |= {
            f"{name}: model time a second over Q-GCM's": pace(name)
            for name in (coupled, f"{coupled}, 2 ranks")
        }
    return figures


def print_costs(found):
    """Of the unfiltered coupled step, for the prediction of scaling.py."""
    cell = found["512, unfiltered, coupled"]["step"] / (512 * 1024)
    cut = (found[f"{STRIP}, 2 ranks"]["step"] - found[STRIP]["step"] / 2) / 2048
    print(f"\nFor scaling.py counts: --cell-ns {1e9 * cell:.0f} --cut-ns {1e9 * cut:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="of stepping, for each measurement")
    parser.add_argument("--only", default="", metavar="PATTERN", help="the measurements whose names match")
    yardsticks = parser.add_argument_group("yardsticks, timed in this sitting")
    for option, meaning in {
        "--qgcm-ms": "Q-GCM's step on 256 × 512 cells",
        "--spectral-ms": "a five-stage step of a hand-written se4 on 8 × 24 cells",
        "--fv-48-ms": "another version's coupled, unfiltered step on 48 × 96 cells",
        "--fv-128-seconds": "its seconds for a unit of model time on 128 × 256 cells",
        "--fv-start-seconds": "its seconds to the first step of case1",
    }.items():
        yardsticks.add_argument(option, type=float, help=meaning)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, found = Path(scratch), {}
        spin_up = ["--nx", 64, "--filter", "none", "--time-scheme", "coupled", "--end-time", 6]
        run(sys.executable, "-m", "qgfem.run", "case1", *spin_up, "--out", folder / "spun")
        parts = ("transport", "filter", "inversion")
        print(
            "| nx, and changes to `case1` | ms a step | s a unit of time |",
            *(f"{p} |" for p in parts),
            "MB a rank |",
        )
        print("|---" * 7 + "|")
        for group in plan(folder):
            chosen = {name: entry for name, entry in group.items() if re.search(args.only, name)}
            for name, f in measure(chosen, folder, args.seconds).items():
                found[name] = f
                shares = (f"{f['split'][part]:.0%} |" if part in f["split"] else "|" for part in parts)
                times = f"{1e3 * f['step']:.3g} | {f['step'] / f['dt']:,.2f}"
                print(f"| {name} | {times} |", *shares, f"{f['memory'] / 1e6:.0f} |", flush=True)
        print("\n| figure | measured |\n|---|---|")
        for name, figure in ratios(found, args).items():
            with contextlib.suppress(*[KeyError] * bool(args.only)):
                print(f"| {name} | {figure():.2f} |")
        if re.search(args.only, "first step"):
            print_first_steps(folder, args.fv_start_seconds)
        if re.search(args.only, "whole runs"):
            print_whole_runs(folder)
        if not args.only:
            print_costs(found)


def print_whole_runs(folder):
    """What the statistics add, and what a second rank does for an ensemble."""
    for name, (case, changes) in {
        "a tenth of case1": ("case1", {"time.end": 10, "time.average_from": 2}),
        "case1, coupled": ("case1", COUPLED),
        "case1-spectral": ("case1-spectral", {}),
    }.items():
        (folder / "case.toml").write_text(load_case(case, changes).to_toml())
        share = float(run(sys.executable, MEASURE, folder / "case.toml", "--statistics"))
        print(
            f"| {name}: a run with its statistics and checkpoints over without | {1 + share:.3f} |",
            flush=True,
        )
    seconds = []
    for ranks in (1, 2):
        words = ["case1-spectral", "--end-time", 25, "--members", 8, "--out", folder / f"ensemble{ranks}"]
        began = time.perf_counter()
        run(MPIRUN, "-n", ranks, sys.executable, "-m", "qgfem.run", *words, "--ranks", ranks)
        seconds.append(time.perf_counter() - began)
    print(f"| eight members: speed-up on 2 ranks | {seconds[0] / seconds[1]:.2f} |")


def print_first_steps(folder, yardstick):
    fv = seconds_to_first_step(folder)
    print(f"| 32: seconds to the first step | {fv:.1f} |")
    print(f"| 256: seconds to the first step | {seconds_to_first_step(folder, '--nx', 256):.1f} |")
    for name in ("cg3", "se4"):
        ratio = seconds_to_first_step(folder, "--discretization", name) / (yardstick or fv)
        print(f"| 32 × 64 cells of {name}: seconds to the first step over fv's | {ratio:.2f} |")


if __name__ == "__main__":
    main()
