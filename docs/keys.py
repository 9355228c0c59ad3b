"""Write keys.md from the schema of a case. `make docs` runs this."""

import json
import typing
from pathlib import Path

from qgfem import Case
from qgfem.case.keys import FORMAT
from qgfem.case.tables import TABLES, GriddedFile, TracerTable

INTRODUCTION = f"""<!-- Made by keys.py from qgfem/case/tables: edit that. -->

# Case keys

Lists run from the top layer down, and paths start from the case file's folder.
[Case files](case.md) has the rules for formulas, units and overrides.

| before any table | |
|---|---|
| `name` | {Case.model_fields["name"].description} |
| `format` | The version of this format: {FORMAT}. Earlier ones are read too, and later ones refused. |
"""


def words(annotation):
    """The values of a key that is a choice."""
    parts = typing.get_args(annotation)
    return parts if typing.get_origin(annotation) is typing.Literal else sum(map(words, parts), ())


def shown(value):
    """As TOML has it."""
    return json.dumps(value).strip('"')


def row(key, field):
    default = "" if field.is_required() or field.default is None else f"`{shown(field.default)}`"
    if field.is_required() and "default" not in field.description:
        default = "required"
    choices = words(field.annotation)
    unlisted = any(f"`{word}`" not in field.description for word in choices)
    listed = f" One of {', '.join(f'`{word}`' for word in choices)}." * unlisted
    return f"| `{key}` | {default} | {field.description.replace('|', '&#124;')}{listed} |\n"


def page():
    return (
        INTRODUCTION
        + "".join(
            f"\n## [{name}]\n\n{table.__doc__}\n\n| key | default | meaning |\n|---|---|---|\n"
            + "".join(row(key, field) for key, field in table.model_fields.items())
            for name, table in TABLES.items()
        )
        + f"\n## [tracers.NAME]\n\n{TracerTable.__doc__}\n\n| key | default | meaning |\n|---|---|---|\n"
        + "".join(row(key, field) for key, field in TracerTable.model_fields.items())
        + (
            "\n## A gridded topography\n\n`topography` takes a file's name, or these keys in braces.\n\n"
            "| key | default | meaning |\n|---|---|---|\n"
            + "".join(row(key, field) for key, field in GriddedFile.model_fields.items())
        )
    )


if __name__ == "__main__":
    Path(__file__).with_name("keys.md").write_text(page(), encoding="utf-8")
