"""Run the manual's examples: the blocks fenced as sh or python. Slow ones are indented instead.

Each page runs from top to bottom in a new folder, which holds a link to demos/.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
SHELLS = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}

for page in [DOCS / name for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "demos").symlink_to(DOCS.parent / "demos")
        for language, text in re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            print(f"{page.name}: {text.splitlines()[0]}", flush=True)
            subprocess.run([*SHELLS[language], text], cwd=folder, check=True, stdout=subprocess.DEVNULL)
