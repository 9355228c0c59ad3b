"""A movie of one variable in every layer."""

import subprocess
from pathlib import Path

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter

from qgfem.analysis.geometry import less_wall_value
from qgfem.analysis.results import open_run
from qgfem.errors import InputError, QgfemError
from qgfem.output.files import staged
from qgfem.plotting import labels
from qgfem.plotting.choosing import check_variable, open_with, state_at
from qgfem.plotting.maps import Maps
from qgfem.plotting.page import Page, house_style
from qgfem.plotting.scales import Limits, scale_of

_FRAMES_PER_SECOND = 12
# Pillow keeps every frame of a GIF in memory.
_GIF_FRAMES, _GIF_PIXELS = 240, 600_000


def movie(path: str | Path, target: Path, field: str | None = None, limits: Limits = None) -> Path:
    """Draw a GIF, or with ffmpeg an MP4, on colour scales that stay fixed."""
    is_gif = target.suffix.lower() == ".gif"
    writer: AbstractMovieWriter = PillowWriter(_FRAMES_PER_SECOND) if is_gif else _ffmpeg(target)
    if field is None:
        with open_run(path).fields as fields:
            field = "vorticity" if labels.is_si(fields) else "q"  # since there βy swamps q
    run = open_with(path, field)
    with run.fields as fields, house_style():
        check_variable(fields, field)
        last = state_at(run, None)[[field, *({"faces", "x", "y"} & set(fields.variables))]]
        count = fields.sizes["time"]
        samples = less_wall_value(field, fields[field].isel(time=_spread(count, 12)).values, last)
        scales = [scale_of(field, layer, labels.is_si(fields), limits) for layer in samples.swapaxes(0, 1)]
        maps = Maps(last, [field])
        page = Page(maps.width, maps.height, labels.heading(last, labels.moment(last, float(last["time"]))))
        maps.place(page)
        dpi = min(100, (_GIF_PIXELS / (page.width * page.height)) ** 0.5) if is_gif else page.figure.dpi
        try:
            with staged(target) as temporary, writer.saving(page.figure, str(temporary), dpi):
                for index in _spread(count, _GIF_FRAMES if is_gif else count):
                    state = fields[[field]].isel(time=index).load()
                    maps.draw(state, scales)
                    page.title.set_text(labels.heading(state, labels.moment(state, float(last["time"]))))
                    writer.grab_frame()
        except subprocess.CalledProcessError as error:
            raise QgfemError(f"ffmpeg could not write {target}: choose a name that ends in .gif") from error
    return target


def _ffmpeg(target: Path) -> FFMpegWriter:
    if target.suffix.lower() != ".mp4":
        raise InputError(f"cannot write a movie to {target}: end its name in .gif or .mp4")
    if not FFMpegWriter.isAvailable():
        raise InputError(f"{target} needs ffmpeg: install it (apt install ffmpeg), or choose a .gif")
    return FFMpegWriter(_FRAMES_PER_SECOND)


def _spread(count: int, most: int) -> range:
    """At most `most` of `count` indices, evenly spaced up to the last."""
    stride = int(np.ceil(count / most))
    return range((count - 1) % stride, count, stride)
