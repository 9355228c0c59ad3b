"""The `qgfem` command. Each subcommand is a module with `add_arguments` and `execute`."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import qgfem
from qgfem import console
from qgfem.errors import InputError, QgfemError, on_command_line

from . import launch

_COMMANDS = {
    "run": "run a case, or an ensemble of it",
    "check": "show what a case was read as and suggest a mesh for it, without running it",
    "steady": "find a steady state, its normal modes, and its bifurcations",
    "cases": "list the built-in cases, or print one",
    "plot": "draw pictures of a run",
    "compare": "score runs against a DNS or another run",
    "convergence": "measure the order of accuracy of a case that has an exact solution",
    "mesh": "make the mesh of a basin from its coastline",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def program(*first: str) -> int:
    """`main`, in a process of its own. Collecting garbage would take a quarter of a short run."""
    gc.set_threshold(200_000)  # imports and UFL make many objects, and few cycles
    try:
        return main([*first, *sys.argv[1:]])
    finally:
        gc.freeze()  # or Python would go through them all on leaving


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # threads and ranks would fight for the cores
        os.environ.setdefault(name, "1")
    console.spell_out_from_now_on()
    before = on_command_line.set(True)
    try:
        parser = _Parser(prog="qgfem", description="A layered quasi-geostrophic ocean model.")
        parser.add_argument("--version", action="version", version=f"qgfem {qgfem.__version__}")
        commands = parser.add_subparsers(dest="command", required=True)
        for name, purpose in _COMMANDS.items():
            command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
            if words[:1] == [name]:  # only the chosen one is imported
                module = importlib.import_module(f"{__name__}.{name}_command")
                module.add_arguments(command)
                if command.get_default("petsc") is not None:
                    words, petsc = launch.split_petsc_options(words)
                    command.set_defaults(petsc=petsc)
                    if slips := [word for word in petsc if f"-{word} " in command.format_help()]:
                        raise InputError(
                            f"{slips[0]} has one dash, so it would go to PETSc and be ignored: "
                            f"write -{slips[0]}"
                        )
        args = parser.parse_args(words)
        return module.execute(args)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (QgfemError, OSError, MemoryError) as error:
        if launch.rank() == 0:
            print(
                "qgfem:", *(str(error) or "out of memory: use a coarser mesh").splitlines(), file=sys.stderr
            )
        return getattr(error, "status", 1)
    except KeyboardInterrupt:
        return 130
    finally:
        on_command_line.reset(before)
