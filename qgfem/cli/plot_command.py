"""`qgfem plot`: pictures of a run."""

import argparse
from pathlib import Path

from qgfem.errors import InputError

# The default file of each picture, and the options that it takes.
_PICTURES = {
    "overview": ("overview.png", ()),
    "means": ("means.png", ("field",)),
    "snapshot": ("snapshot.png", ("field", "time")),
    "series": ("series.png", ()),
    "movie": ("movie.gif", ("field",)),
    "layers": ("layers.png", ("field", "time", "show")),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run")
    parser.add_argument(
        "picture",
        nargs="?",
        choices=list(_PICTURES),
        default="overview",
        help="what to draw (default: overview); series is the diagnostics against time, layers a 3-D view",
    )
    parser.add_argument(
        "--field", choices=["q", "q_filtered", "psi", "transport"], help="the variable to draw"
    )
    parser.add_argument("--time", type=float, help="draw the stored state nearest to it (default: the last)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="FILE", help="the file to write (default: one in RUN)")
    where.add_argument("--show", action="store_true", default=None, help="open the layers in a window")


def execute(args: argparse.Namespace) -> int:
    from qgfem.plotting import pictures
    from qgfem.plotting.movie import movie
    from qgfem.plotting.stack import stacked_layers

    default, allowed = _PICTURES[args.picture]
    options = {
        name: value for name in ("field", "time", "show") if (value := getattr(args, name)) is not None
    }
    for name in options.keys() - allowed:
        takers = " or ".join(picture for picture, (_, taken) in _PICTURES.items() if name in taken)
        raise InputError(f"{args.picture} takes no --{name}: ask for {takers}")
    if options.pop("show", False):
        stacked_layers(args.run, None, **options)
        return 0
    if args.out and not args.out.parent.is_dir():
        raise InputError(f"--out: there is no folder {args.out.parent}; make it first")
    target = args.out or args.run / default
    if args.picture == "movie":
        movie(args.run, target, **options)
    elif args.picture == "layers":
        stacked_layers(args.run, target, **options)
    else:
        getattr(pictures, args.picture)(args.run, target, **options)
    print(target)
    return 0
