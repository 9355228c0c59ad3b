"""`qgfem cases`."""

import argparse

from qgfem import console
from qgfem.case import builtin_cases
from qgfem.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="print the file of this case, which you can copy and edit")


def execute(args: argparse.Namespace) -> int:
    cases = builtin_cases()
    if args.name is None:
        for name, path in cases.items():
            print(f"{name:<16}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    elif args.name in cases:
        path = cases[args.name]
        # A copy saved elsewhere must still find the mesh that ships beside the original.
        mesh = path.with_suffix(".msh")
        console.write_exactly(path.read_text(encoding="utf-8").replace(f'"{mesh.name}"', f"'{mesh}'"))
    else:
        raise InputError(f"there is no built-in case {args.name!r}: choose from {', '.join(cases)}")
    return 0
