"""Write reference.md from the docstrings of the public names. `make docs` runs this."""

import functools
import inspect
import re
from pathlib import Path

import qgfem.torch
from qgfem import forms, meshes, plotting
from qgfem.analysis import Run
from qgfem.simulation.sources import Fields
from qgfem.simulation.state import State

INTRODUCTION = """<!-- Made by reference.py from the docstrings: edit those. -->

# Python reference

[From Python](python.md) shows these names in use.
"""


def call(name, function):
    """Its signature without the types, which name private modules."""
    parameters = [x.replace(annotation=x.empty) for x in inspect.signature(function).parameters.values()]
    text = str(inspect.Signature([x for x in parameters if x.name != "self"]))
    return name + re.sub(r"<mpi4py[^>]*>", "MPI.COMM_WORLD", text)


def entry(name, thing, level):
    is_field = isinstance(thing, property | functools.cached_property)
    title = (
        name
        if is_field or inspect.ismodule(thing) or thing in (qgfem.Case, Run, State, Fields)
        else call(name, thing)
    )
    text = f"\n{'#' * level} {name}\n" + f"\n`{title}`\n" * (title != name)
    return text + f"\n{prose(thing)}\n" * bool(thing.__doc__)


def prose(thing):
    return inspect.cleandoc(thing.__doc__ or "")


def described(name, thing, level=3):
    text = entry(name, thing, level)
    own = vars(thing).items() if inspect.isclass(thing) or inspect.ismodule(thing) else ()
    for key, member in own:
        if inspect.ismodule(thing) and getattr(member, "__module__", None) != thing.__name__:
            continue
        kinds = inspect.isfunction(member) or inspect.isclass(member)
        if (key == "__call__" or not key.startswith(("_", "model_"))) and (
            kinds or isinstance(member, property | functools.cached_property)
        ):
            text += entry(f"{name}.{key}", member, level + 1)
    return text


def page():
    sections = {
        "qgfem": {name: getattr(qgfem, name) for name in qgfem.__all__},
        "What they return": {kind.__name__: kind for kind in (Run, State, Fields)},
        **{
            module.__name__: {name: getattr(module, name) for name in module.__all__}
            for module in (forms, meshes, plotting, qgfem.torch)
        },
    }
    return INTRODUCTION + "".join(
        f"\n## {title}\n" + "".join(described(*item) for item in names.items())
        for title, names in sections.items()
    )


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
