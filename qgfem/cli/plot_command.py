"""`qgfem plot`: pictures of a run or a sweep."""

import argparse
import re
from pathlib import Path

from qgfem.plotting.catalogue import PICTURES, plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes a number such as -1e-5 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run or of a sweep")
    parser.add_argument(
        "picture",
        nargs="?",
        choices=list(PICTURES),
        metavar="PICTURE",
        help="; ".join(f"{name}: {row.shows}" for name, row in PICTURES.items())
        + " (default: overview for a run, and sweep for a sweep)",
    )
    parser.add_argument(
        "--field",
        metavar="NAME",
        help="q, q_filtered, psi, transport, u, v, vorticity, interface, or any other field that the run "
        "stored, such as eddy_kinetic_energy in the means; for a sweep, a mean such as enstrophy",
    )
    parser.add_argument(
        "--time",
        help='draw the stored state nearest to this time, such as 2.5 or "10 days" (default: the last)',
    )
    parser.add_argument(
        "--window",
        nargs=2,
        metavar=("FROM", "TO"),
        help="use only the part of the run between these times (default: the run's averaging window)",
    )
    parser.add_argument(
        "--limits",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="the values at the ends of the colour scale (default: chosen for each panel)",
    )
    parser.add_argument(
        "--against",
        metavar="KEY",
        help="the varied key to put on a sweep's horizontal axis (default: the one with the most values)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="FILE", help="the file to write (default: one in RUN)")
    where.add_argument("--show", action="store_true", help="open the picture `layers` in a window")


def execute(args: argparse.Namespace) -> int:
    names = ("out", "field", "time", "window", "limits", "against", "show")
    if target := plot(args.run, args.picture, **{name: getattr(args, name) for name in names}):
        print(target)
    return 0
