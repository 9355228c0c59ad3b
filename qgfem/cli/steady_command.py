"""`qgfem steady`."""

import argparse
from pathlib import Path

from qgfem.errors import InputError
from qgfem.parallel import stopping

from . import launch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stopping.listen()  # before any slow import
    from .options import add_case_arguments

    add_case_arguments(parser)
    parser.add_argument(
        "--modes", type=int, default=0, metavar="N", help="also find the N least stable normal modes"
    )
    parser.add_argument(
        "--follow",
        action="append",
        metavar="table.key=FROM:TO",
        help="follow the steady state as one key changes, as in physics.Re=16:60, and find its bifurcations",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for the results (default: runs/<case>-steady)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the run in that folder")
    parser.add_argument("--quiet", action="store_true", help="print no header and no progress")
    parser.epilog = "PETSc options may follow CASE, with the prefixes -newton_, -steady_ and -modes_."


def execute(args: argparse.Namespace) -> int:
    from qgfem.case import parse_setting

    from .options import chosen_case

    case = chosen_case(args)
    follow: dict[str, tuple] = {}
    for text in args.follow or ():
        key, _, span = text.partition("=")
        if not key.strip() or len(ends := span.split(":")) != 2 or not all(map(str.strip, ends)):
            raise InputError(f"--follow: cannot read {text!r}; write KEY=FROM:TO, as in physics.Re=16:60")
        if follow:
            raise InputError("--follow: only one key can be followed at a time; give the option once")
        follow[key.strip()] = tuple(parse_setting(f"{key}={end}")[1] for end in ends)
    launch.start(args.petsc, args.ranks)
    stopping.listen()  # MPI takes SIGUSR1 for itself
    from mpi4py import MPI

    from qgfem.experiments.steady import steady_state
    from qgfem.experiments.steady.search import Stopped

    options = {name: getattr(args, name) for name in ("modes", "overwrite", "quiet", "ranks")}
    try:
        steady_state(case, args.out, follow=follow, **options)
    except Exception as error:
        if stopping.received and MPI.COMM_WORLD.size == 1 and not isinstance(error, Stopped):
            return 128 + stopping.received[0]  # the signal also reached the form compiler
        raise
    return 0
