"""`qgfem check`."""

import argparse
from pathlib import Path

from . import launch
from .options import add_case_arguments, chosen_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the picture, as .png, .pdf, .svg or .jpg (default: <case>-check.png, in this folder)",
    )


def execute(args: argparse.Namespace) -> int:
    case = chosen_case(args)
    launch.start(args.petsc, args.ranks)
    from qgfem.experiments.check.checking import check
    from qgfem.simulation.simulation import default_folder

    check(case, args.out or Path(f"{default_folder(case).name}-check.png"), args.ranks)
    return 0
