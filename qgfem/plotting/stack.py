"""The PyVista view of the stacked layers, drawn in a process of its own.

Without a graphics library VTK ends its process with a segmentation fault, which no `except` can catch.
"""

import os
import subprocess
import sys
from pathlib import Path

from qgfem.errors import InputError, QgfemError
from qgfem.output.files import staged
from qgfem.plotting.choosing import check_variable, open_with, state_at
from qgfem.plotting.scales import Limits, checked_limits


def stacked_layers(
    path: str | Path,
    target: Path | None,
    field: str = "q",
    time: float | str | None = None,
    limits: Limits = None,
) -> None:
    """Draw the state nearest to `time` to a PNG file, or in a window if `target` is None."""
    run = open_with(path, field)
    with run.fields:
        check_variable(run.fields, field)
        ends = "" if limits is None else " ".join(map(repr, checked_limits(limits)))
        arguments = [str(run.path), field, repr(float(state_at(run, time)["time"])), ends]
    if target is None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("there is no display: leave out --show to get a file, or log in with ssh -X")
        _render(arguments, "check DISPLAY and install OpenGL (apt install libgl1), or leave out --show")
    elif target.suffix.lower() == ".png":
        with staged(target) as temporary:
            temporary.touch()  # so that a folder that cannot be written is not blamed on the graphics
            _render([*arguments, str(temporary)], "install EGL (apt install libegl1 libgl1-mesa-dri)")
    else:
        raise InputError(f"cannot draw the layers to {target}: end its name in .png")


def _render(arguments: list[str], fix: str) -> None:
    command = [sys.executable, "-P", "-m", "qgfem.plotting.scene", *arguments]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if child.returncode:
        raised = child.returncode > 0 and child.stderr.strip()
        cause = raised.splitlines()[-1] if raised else "no graphics library"
        raise QgfemError(f"PyVista cannot draw here ({cause}): {fix}")
