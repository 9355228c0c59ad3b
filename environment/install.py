"""Make .venv a conda-forge environment: by micromamba, mamba or conda, or else by py-rattler.

`install.py torch` adds PyTorch.
Any Python 3 starts this, so it keeps to old syntax and to the standard library.
"""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import List

HERE = Path(__file__).resolve().parent
PREFIX = HERE.parent / ".venv"
CONDAS = ("micromamba", "mamba", "conda")
RATTLER = "py-rattler>=0.20,<0.29"
TORCH = "pytorch=*=cpu_generic*"  # PyPI's would bring gigabytes for GPUs

# Python's own activation scripts, for sh, csh and fish.
ACTIVATION = """
import sys, types, venv
venv.EnvBuilder().setup_scripts(types.SimpleNamespace(env_dir=sys.prefix, env_name=".venv", prompt=".venv",
    bin_name="bin", bin_path=sys.prefix + "/bin", env_exe=sys.executable))
"""


def subdir() -> str:
    """conda's name for this platform."""
    system = "osx" if sys.platform == "darwin" else sys.platform
    return system + "-" + platform.machine().replace("x86_64", "64")


def wishes() -> List[str]:
    dependencies = (HERE.parent / "environment.yml").read_text().partition("\ndependencies:")[2]
    return re.findall(r"^  - (\S+)", dependencies, re.M)


def packages() -> List[str]:
    lock, with_torch = HERE / (subdir() + ".lock"), "torch" in sys.argv[1:]
    if lock.exists():
        more = (HERE / (subdir() + "-torch.lock")).read_text().split() if with_torch else []
        return lock.read_text().split() + more
    print("There is no lock for " + subdir() + ", so environment.yml is solved afresh.", flush=True)
    return wishes() + [TORCH] * with_torch


def run(*words: object, cure: str) -> None:
    if subprocess.call([str(word) for word in words]):
        sys.exit("qgfem: the environment could not be made: " + cure)


def set_aside_a_plain_venv() -> None:
    """Release 0.1 made one. It may hold the user's own packages, so it is kept."""
    if (PREFIX / "pyvenv.cfg").exists():
        aside = Path(tempfile.mkdtemp(prefix=".venv-old-", dir=str(PREFIX.parent)))
        PREFIX.replace(aside)
        print("The earlier .venv is now " + aside.name + ", and may be deleted.", flush=True)


def install_by_conda(program: str) -> None:
    # An empty history makes it an environment, so one command makes, updates and completes it.
    (PREFIX / "conda-meta").mkdir(parents=True, exist_ok=True)
    (PREFIX / "conda-meta" / "history").touch()
    options = ["--yes", "--quiet", "--prefix", PREFIX, "--override-channels", "--channel", "conda-forge"]
    cure = "see what " + program + " says above, or try make env INSTALLER=rattler"
    run(program, "install", *options, *packages(), cure=cure)


def install_by_rattler(python: str) -> None:
    if sys.version_info < (3, 9):
        sys.exit("qgfem: py-rattler needs Python 3.9: give make PYTHON=/a/newer/one, or install micromamba")
    with tempfile.TemporaryDirectory() as scratch:
        if importlib.util.find_spec("ensurepip"):
            run(python, "-m", "venv", scratch, cure="install Python's venv module, or micromamba")
            python = os.path.join(scratch, "bin", "python")
        cure = "install pip or venv for this Python (python3-venv), or micromamba; and check the network"
        run(python, "-m", "pip", "install", "--quiet", "--target", scratch + "/site", RATTLER, cure=cure)
        os.environ["PYTHONPATH"] = scratch + "/site"
        run(python, HERE / "by_rattler.py", PREFIX, *packages(), cure="see what py-rattler says above")
        del os.environ["PYTHONPATH"]


def main() -> None:
    python = os.path.realpath(sys.executable)  # this one may be in the venv that is set aside
    # A conda that is only a shell function names its program in one of these variables.
    candidates = [*CONDAS, os.environ.get("MAMBA_EXE", ""), os.environ.get("CONDA_EXE", "")]
    installer = os.environ.get("INSTALLER") or next(filter(shutil.which, candidates), "rattler")
    if installer != "rattler" and not shutil.which(installer):
        sys.exit("qgfem: INSTALLER: no program " + installer + "; give micromamba, mamba, conda or rattler")
    set_aside_a_plain_venv()
    what = "PyTorch" if "torch" in sys.argv[1:] else "DOLFINx"
    print("Installing " + what + " from conda-forge into .venv, by " + installer + ".", flush=True)
    if installer == "rattler":
        install_by_rattler(python)
    else:
        install_by_conda(installer)
    run(PREFIX / "bin" / "python", "-c", ACTIVATION, cure="delete .venv, and try again")


if __name__ == "__main__":
    main()
