"""A Matplotlib figure laid out in inches, which is several times quicker than a layout engine."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from qgfem.errors import InputError
from qgfem.output.files import staged

HEADER = 0.55  # inches above the first row of axes
MIN_WIDTH = 7.0

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "legend.frameon": False,
}


class Page:
    """A figure under a title. Pyplot never hears of it."""

    def __init__(self, width: float, height: float, title: str) -> None:
        self.width, self.height, self._panels = width, height, 0
        self.figure = Figure((width, height), dpi=min(130, 3000 / max(width, height)))
        FigureCanvasAgg(self.figure)
        # A name with dollar signs in it is text, not TeX.
        size = min(13, 105 * width / len(title))
        self.title = self.figure.text(0.5, 1 - 0.2 / height, title, ha="center", va="top", size=size)
        self.title.set_parse_math(False)

    def note(self, text: str) -> None:
        """A line of small print under the title."""
        self.figure.text(0.5, 1 - 0.44 / self.height, text, ha="center", va="top", size=8, color="0.3")

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Axes at so many inches from the top left corner."""
        bottom = 1 - (top + height) / self.height
        return self.figure.add_axes((left / self.width, bottom, width / self.width, height / self.height))

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """The same, with the next letter above its top left corner, where it covers no data."""
        axes, (turns, letter) = self.axes(left, top, width, height), divmod(self._panels, 26)
        self._panels += 1

        def corner(renderer: Any) -> Affine2D:
            """A title that is wider than the axes pushes the letter to the left."""
            left = min(axes.bbox.x0, axes.title.get_window_extent(renderer).x0)
            return Affine2D().translate(left, axes.bbox.y1)

        text = f"({chr(ord('a') + letter) * (turns + 1)})"
        axes.annotate(text, (0, 0), (-4, 6), corner, "offset points", ha="right", weight="bold")
        return axes

    def save(self, target: Path) -> Path:
        if target.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise InputError(f"cannot draw to {target}: end its name in .png, .pdf, .svg or .jpg")
        with staged(target) as temporary:
            self.figure.savefig(temporary)
        return target


@contextmanager
def house_style() -> Iterator[None]:
    """Draw alike whatever the user's matplotlibrc says, and put their settings back afterwards."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
