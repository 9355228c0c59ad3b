"""`qgfem run`."""

import argparse
import re
import shlex
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import Any

from qgfem import console
from qgfem.errors import InputError, SolutionError
from qgfem.parallel import stopping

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
        help="stop and write a checkpoint after this long, given in seconds or as in 90m, 12h or 1:30:00",
    )
    parser.add_argument(
        "--members",
        type=int,
        metavar="N",
        help="run an ensemble of N members, each with different noise at its start",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="table.key=A,B",
        help="run a sweep, with one run for each value; repeat the option to run every combination",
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
    from qgfem.output import holds_run, layout, members

    from .options import chosen_case

    case = chosen_case(args)
    launch.start(args.petsc, args.ranks)
    stopping.listen()  # MPI takes SIGUSR1 for itself
    from mpi4py import MPI

    from qgfem.case.messages import time_text
    from qgfem.case.reading import parse_sweep
    from qgfem.experiments.ensemble import Ensemble
    from qgfem.simulation import Simulation
    from qgfem.simulation.simulation import default_folder

    source = Path(args.case)
    own_folder = (
        args.resume
        and source.name == layout.CASE
        and (holds_run(source.parent) or members.holds_ensemble(source.parent))
    )
    out = args.out or (source.parent if own_folder else default_folder(case))
    many: dict[str, Any] = {"members": args.members, "vary": dict(map(parse_sweep, args.vary)) or None}
    many = {name: value for name, value in many.items() if value is not None}
    if args.resume and len(many) < 2 and members.holds_ensemble(out):
        many = members.read_record(out)[0] | many
    try:
        simulation = (Ensemble if many else Simulation)(case, ranks=args.ranks, **many)
        left = None if args.max_wall_time is None else args.max_wall_time - (time.monotonic() - args.began)
        result = simulation.run(
            out, resume=args.resume, overwrite=args.overwrite, max_wall_time=left, quiet=args.quiet
        )
    except Exception:
        if stopping.received and MPI.COMM_WORLD.size == 1:  # the signal also reached the form compiler
            return 128 + stopping.received[0]
        raise
    is_root = MPI.COMM_WORLD.rank == 0
    if isinstance(result, dict):
        cause, failed = result.get("stopped_by"), 0
        where = f"at t = {time_text(result['time'], si=case.ocean is not None)}"
    else:
        cause, failed = result.attrs.get("stopped_by"), (result["status"] == "failed").sum()
        where = f"with {(result['status'] == 'finished').sum()} of {len(result)} runs finished"
        if is_root and not (cause or args.quiet):
            print(f"Ended {where}. See {out / layout.ENSEMBLE_TABLE}")
    if not cause:
        return SolutionError.status if failed else 0
    if is_root:
        print(f"Stopped by {cause} {where}. To resume:")
        console.write_exactly(f"{_resume_command(args, out.absolute(), MPI.COMM_WORLD.size)}\n")
    return OUT_OF_TIME if cause == "wall time" else 128 + signal.Signals[cause]


def _as_started() -> list[str]:
    """The words that start this command again, from any folder."""
    program = Path(sys.argv[0]).absolute()
    if program.name != "qgfem" or not program.is_file():
        return [sys.executable, "-m", "qgfem.run"]
    return ["qgfem" if shutil.which("qgfem") == str(program) else str(program), "run"]


def _resume_command(args: argparse.Namespace, out: Path, ranks: int) -> str:
    own = Path(sys.executable).with_name("mpirun")
    words = [str(own) if own.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []
    words += [*_as_started(), str(out / "case.toml"), "--out", str(out), "--resume"]
    return shlex.join([*words, *(["--ranks", str(args.ranks)] if args.ranks else []), *args.petsc])
