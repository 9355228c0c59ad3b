"""`qgfem convergence`."""

import argparse
from pathlib import Path

from qgfem.errors import InputError

from . import launch
from .options import add_case_arguments, chosen_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--refine",
        choices=["mesh", "step"],
        default="mesh",
        help="whether each run halves the size of the cells or the time step (default: mesh)",
    )
    parser.add_argument("--levels", type=int, default=3, metavar="N", help="the number of runs (default: 3)")
    parser.add_argument(
        "--meshes",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="for a case with a mesh file: the finer meshes, from coarse to fine",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the table and the picture (default: runs/<case>-convergence)",
    )


def execute(args: argparse.Namespace) -> int:
    case = chosen_case(args)
    launch.start(args.petsc, args.ranks)
    from qgfem.analysis import convergence
    from qgfem.experiments.convergence import errors_of, refined_cases
    from qgfem.plotting.orders import draw_orders
    from qgfem.simulation.simulation import Simulation, default_folder

    out = args.out or Path(f"{default_folder(case)}-convergence")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, not a folder: choose another --out")
    # All are set up first, so that a refusal comes before any run.
    simulations = [
        Simulation(c, ranks=args.ranks) for c in refined_cases(case, args.refine, args.levels, args.meshes)
    ]
    size = "h" if args.refine == "mesh" else "dt"
    rows = [errors_of(simulation) for simulation in simulations]
    if len({row[size] for row in rows}) < len(rows):
        raise InputError(
            f"two runs have the same {size}, so there is no rate: give finer meshes, or a shorter --dt"
        )
    if launch.rank() == 0:
        rows, stem = convergence.with_rates(rows, size), out / f"convergence-{args.refine}"
        out.mkdir(parents=True, exist_ok=True)
        convergence.write_csv(rows, stem.with_suffix(".csv"))
        title = f"{case.name}: {case.space.discretization}, {case.time.scheme}, filter {case.filter.kind}"
        draw_orders(rows, size, title, stem.with_suffix(".png"))
        print(f"{title}. Relative L² errors at t = {case.time.end:g}:\n{convergence.as_text(rows)}")
        print(f"Wrote {stem}.csv and {stem}.png")
    return 0
