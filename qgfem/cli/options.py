"""The options that choose a case and change its keys."""

import argparse

from qgfem.case import Case, load_case, parse_setting
from qgfem.case.tables import TABLES

_SHORTHANDS = {
    "--nx": "domain.nx",
    "--ny": "domain.ny",
    "--mesh": "domain.mesh",
    "--discretization": "space.discretization",
    "--filter": "filter.kind",
    "--alpha": "filter.alpha",
    "--time-scheme": "time.scheme",
    "--dt": "time.dt",
    "--end-time": "time.end",
    "--average-from": "time.average_from",
    "--tolerance": "solver.tolerance",
}


class _Setting(argparse.Action):
    """Settings apply in the order given, whichever way they are spelt."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: object, option: str | None = None
    ) -> None:
        setting = parse_setting(str(value)) if option == "--set" else (_SHORTHANDS[str(option)], value)
        namespace.settings = [*namespace.settings, setting]


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case", metavar="CASE", help="the name of a built-in case (see qgfem cases), or a TOML file"
    )
    keys = parser.add_argument_group("options that change a key of the case")
    for option, key in _SHORTHANDS.items():
        keys.add_argument(option, action=_Setting, metavar="VALUE", help=f"{key}: {_meaning(key)}")
    keys.add_argument(
        "--set",
        action=_Setting,
        metavar="table.key=VALUE",
        help="change any key; this option may be repeated",
    )
    parser.add_argument(
        "--ranks",
        type=int,
        metavar="N",
        help="use N MPI ranks, even if the mesh is too small to gain from that many",
    )
    parser.set_defaults(settings=[], petsc=[])
    parser.epilog = "PETSc options may follow CASE, with the prefixes -transport_, -filter_ and -inversion_."


def _meaning(key: str) -> str:
    table, name = key.split(".")
    return str(TABLES[table].model_fields[name].description).replace("`", "")


def chosen_case(args: argparse.Namespace) -> Case:
    return load_case(args.case, dict(args.settings))
