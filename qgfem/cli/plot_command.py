"""`qgfem plot`: pictures of a run."""

import argparse
import importlib
from pathlib import Path

from qgfem.errors import InputError

# Each picture's function in qgfem.plotting, its default file, the options that it takes, and what it shows.
_PICTURES = {
    "overview": ("pictures.overview", "overview.png", (), "the mean flow and the enstrophy"),
    "means": ("pictures.means", "means.png", ("field",), "time means"),
    "snapshot": ("pictures.snapshot", "snapshot.png", ("field", "time"), "one state"),
    "series": ("pictures.series", "series.png", (), "the diagnostics against time"),
    "budget": ("budgets.budget", "budget.png", (), "what each term does"),
    "spectrum": ("spectra.spectrum", "spectrum.png", ("time",), "energy and enstrophy by wavenumber"),
    "movie": ("movie.movie", "movie.gif", ("field",), "all states"),
    "layers": ("stack.stacked_layers", "layers.png", ("field", "time", "show"), "a 3-D view"),
    "modes": ("steady.modes", "modes.png", (), "a steady state's normal modes"),
    "bifurcations": ("steady.diagram", "bifurcations.png", (), "the branches of steady states"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run")
    parser.add_argument(
        "picture",
        nargs="?",
        choices=list(_PICTURES),
        default="overview",
        metavar="PICTURE",
        help="; ".join(f"{name}: {row[3]}" for name, row in _PICTURES.items()) + " (default: overview)",
    )
    parser.add_argument(
        "--field",
        metavar="NAME",
        help="q, q_filtered, psi, transport, u, v, vorticity, interface, or any other that the run stored, "
        "such as the means' eddy_kinetic_energy",
    )
    parser.add_argument(
        "--time", help='draw the stored state nearest to it, such as 2.5 or "10 days" (default: the last)'
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="FILE", help="the file to write (default: one in RUN)")
    where.add_argument("--show", action="store_true", default=None, help="open the layers in a window")


def execute(args: argparse.Namespace) -> int:
    function, default, allowed, _ = _PICTURES[args.picture]
    module, name = function.split(".")
    draw = getattr(importlib.import_module(f"qgfem.plotting.{module}"), name)
    options = {
        name: value for name in ("field", "time", "show") if (value := getattr(args, name)) is not None
    }
    for name in options.keys() - allowed:
        takers = " or ".join(picture for picture, row in _PICTURES.items() if name in row[2])
        raise InputError(f"{args.picture} takes no --{name}: ask for {takers}")
    if options.pop("show", False):
        draw(args.run, None, **options)
        return 0
    if args.out and not args.out.parent.is_dir():
        raise InputError(f"--out: there is no folder {args.out.parent}; make it first")
    target = args.out or args.run / default
    draw(args.run, target, **options)
    print(target)
    return 0
