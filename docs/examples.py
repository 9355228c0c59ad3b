"""Run the manual's examples: the blocks fenced as sh or python. Slow ones are indented instead.

Each page runs from top to bottom in a new folder, which holds a link to demos/.
A fenced block that follows the line `<!-- save as NAME -->` is written to that file, and is not run.
A picture that the examples draw has the drawn file as its title: ![...](pictures/a.png "runs/a/means.png").
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
SHELLS = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}
BLOCK = re.compile(r"^(?:<!-- save as (\S+) -->\n+)?```(\w*)\n(.*?)^```", re.M | re.S)
PICTURE = re.compile(r'\]\((pictures/\S+) "(\S+)"\)')


def shrink(drawn: Path, target: Path) -> None:
    """A palette makes the file several times smaller, and the repository keeps every version of it."""
    Image.open(drawn).convert("RGB").quantize(256).save(target, optimize=True)


def run(page: Path, folder: Path, redraw: bool) -> None:
    markdown = page.read_text("utf-8")
    (folder / "demos").symlink_to(DOCS.parent / "demos")
    for name, language, text in BLOCK.findall(markdown):
        if name:
            (folder / name).write_text(text, "utf-8")
        elif language in SHELLS:
            print(f"{page.name}: {text.splitlines()[0]}", flush=True)
            output = None if redraw else subprocess.DEVNULL
            subprocess.run([*SHELLS[language], text], cwd=folder, check=True, stdout=output)
    for shown, drawn in PICTURE.findall(markdown):
        if not (folder / drawn).exists():
            sys.exit(f"{page.name} shows {drawn}, but its examples did not draw that file")
        if redraw:
            shrink(folder / drawn, DOCS / shown)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", help="file names in docs/ (default: all)")
    parser.add_argument("--pictures", action="store_true", help="redraw the pictures, and show the output")
    arguments = parser.parse_args()
    for page in [DOCS / name for name in arguments.pages] or sorted(DOCS.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder:
            run(page, Path(folder), arguments.pictures)
