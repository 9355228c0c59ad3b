"""`python -m qgfem.run CASE [options]`, which is `qgfem run`."""

import sys

from qgfem import cli

if __name__ == "__main__":
    sys.exit(cli.program("run"))
