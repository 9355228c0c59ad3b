"""The pictures that `plot` and `qgfem plot` can draw."""

import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qgfem.case.messages import plain
from qgfem.errors import InputError, argument


class Picture(NamedTuple):
    function: str  # in qgfem.plotting, which is imported only when it is drawn
    options: tuple[str, ...]
    shows: str
    suffix: str = ".png"


PICTURES = {
    "overview": Picture("pictures.overview", (), "the mean flow and the enstrophy"),
    "means": Picture("pictures.means", ("field", "limits"), "time means"),
    "snapshot": Picture("pictures.snapshot", ("field", "time", "limits"), "one stored state"),
    "series": Picture("pictures.series", (), "the diagnostics against time"),
    "budget": Picture("budgets.budget", ("window",), "the budgets of energy and enstrophy"),
    "spectrum": Picture("spectra.spectrum", ("time", "window"), "energy and enstrophy against wavenumber"),
    "eofs": Picture("eofs.eofs", ("field", "window", "limits"), "the leading patterns of variability"),
    "movie": Picture("movie.movie", ("field", "limits"), "all stored states", ".gif"),
    "layers": Picture("stack.stacked_layers", ("field", "time", "limits", "show"), "the layers in 3-D"),
    "sweep": Picture("sweep.sweep", ("field", "against"), "a sweep's time means against the varied key"),
    "modes": Picture("steady.modes", (), "a steady state's normal modes"),
    "bifurcations": Picture("steady.diagram", (), "the branches of steady states"),
}


def plot(
    run: str | os.PathLike[str],
    picture: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    field: str | None = None,
    time: float | str | None = None,
    window: Sequence[float | str] | None = None,
    limits: Sequence[float] | None = None,
    against: str | None = None,
    show: bool = False,
) -> Path | None:
    """Draw a picture of the run or the sweep in the folder `run`, and return the file that was written.

    This is `qgfem plot` for Python, and each keyword is the option of the same name. `picture` is by default
    "overview" for a run and "sweep" for a sweep. `window` is a first and a last time, and `limits` gives the
    values at the two ends of the colour scale. The file goes into `run` unless `out` names another.
    """
    from qgfem.output.members import holds_ensemble

    folder = Path(run if os.path.exists(run) else os.path.expanduser(run))
    picture = picture or ("sweep" if holds_ensemble(folder) else "overview")
    if picture not in PICTURES:
        raise InputError(f"there is no picture {plain(picture)}: choose from {', '.join(PICTURES)}")
    given = {"field": field, "time": time, "window": window, "limits": limits, "against": against}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    for name in [*options, *["show"] * show]:
        if name not in PICTURES[picture].options:
            takers = ", ".join(other for other, row in PICTURES.items() if name in row.options)
            raise InputError(
                f"{picture} takes no {argument(name).rstrip('=')}, which applies only to {takers}: "
                "leave it out"
            )
    if out is not None and not Path(out).parent.is_dir():
        raise InputError(f"there is no folder {Path(out).parent} for the picture: make it first")
    target = None if show else Path(out or folder / f"{picture}{PICTURES[picture].suffix}")
    module, function = PICTURES[picture].function.split(".")
    getattr(importlib.import_module(f"qgfem.plotting.{module}"), function)(folder, target, **options)
    return target
