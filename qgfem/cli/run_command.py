"""`qgfem run`."""

import argparse
import re
import shlex
import signal
import sys
import time
from pathlib import Path

from qgfem import console, stopping
from qgfem.errors import InputError

from . import launch

OUT_OF_TIME = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stopping.listen()  # before any slow import
    parser.set_defaults(began=time.monotonic())
    from .options import add_case_arguments

    add_case_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/<case>)")
    parser.add_argument("--resume", action="store_true", help="continue the run in that folder")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in that folder")
    parser.add_argument(
        "--max-wall-time",
        type=_seconds,
        metavar="TIME",
        help="stop with a checkpoint after this long: seconds, or 90m, 12h or 1:30:00",
    )
    parser.add_argument("--quiet", action="store_true", help="print no header and no progress")


def _seconds(text: str) -> float:
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(int(n or 0) * unit for n, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if match := re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+) *(s|m|min|h|d)?", text.lower()):
        return float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[(match[2] or "s")[0]]
    raise InputError(
        f"--max-wall-time: cannot read {text!r}; give seconds, or a time like 90m, 12h or 1:30:00"
    )


def execute(args: argparse.Namespace) -> int:
    from qgfem.output import holds_run, layout

    from .options import chosen_case

    case = chosen_case(args)
    launch.start(args.petsc, args.ranks)
    stopping.listen()  # MPI takes SIGUSR1 for itself
    from mpi4py import MPI

    from qgfem.simulation.simulation import Simulation, default_folder

    source = Path(args.case)
    own_folder = args.resume and source.name == layout.CASE and holds_run(source.parent)
    out = args.out or (source.parent if own_folder else default_folder(case))
    try:
        simulation = Simulation(case, ranks=args.ranks)
        left = None if args.max_wall_time is None else args.max_wall_time - (time.monotonic() - args.began)
        summary = simulation.run(
            out, resume=args.resume, overwrite=args.overwrite, max_wall_time=left, quiet=args.quiet
        )
    except Exception:
        if stopping.received and MPI.COMM_WORLD.size == 1:  # the signal also reached the form compiler
            return 128 + stopping.received[0]
        raise
    if summary["status"] == "finished":
        return 0
    if MPI.COMM_WORLD.rank == 0:
        command = _resume_command(args, out.absolute(), MPI.COMM_WORLD.size)
        print(f"Stopped by {summary['stopped_by']} at t = {summary['time']:.6g}. To resume:")
        console.write_exactly(f"{command}\n")
    return (
        OUT_OF_TIME if summary["stopped_by"] == "wall time" else 128 + signal.Signals[summary["stopped_by"]]
    )


def _resume_command(args: argparse.Namespace, out: Path, ranks: int) -> str:
    own = Path(sys.executable).with_name("mpirun")
    words = [str(own) if own.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []
    words += [sys.executable, "-m", "qgfem.run", str(out / "case.toml"), "--out", str(out), "--resume"]
    return shlex.join([*words, *(["--ranks", str(args.ranks)] if args.ranks else []), *args.petsc])
