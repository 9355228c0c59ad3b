"""Starting MPI and PETSc from a command line."""

import os
import re
import sys
import time
from pathlib import Path

from qgfem.errors import InputError
from qgfem.parallel import slurm

_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def rank() -> int:
    """As the launcher tells it, so that it is known before MPI starts, or when it cannot."""
    told = next((os.environ[name] for name in _RANKS if name in os.environ), None)
    mpi = sys.modules.get("mpi4py.MPI")
    return int(told) if told else mpi.COMM_WORLD.rank if mpi and mpi.Is_initialized() else 0


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: each word with one dash, and the value after it."""
    ours: list[str] = []
    theirs: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = theirs[-1:] == [before] and _PETSC_OPTION.fullmatch(before) and not word.startswith("--")
        (theirs if _PETSC_OPTION.fullmatch(word) or is_value else ours).append(word)
    return ours, theirs


def start(petsc_options: list[str], forced_ranks: int | None) -> None:
    if min(forced_ranks or 0, int(os.environ.get("MPI_LOCALNRANKS", 0))) > (os.cpu_count() or 1):
        # MPICH then naps when it has waited a while, which helps ranks that share a core.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    launched = max(int(os.environ.get(name, 1)) for name in _SIZES)
    foreign = "OMPI_COMM_WORLD_SIZE" in os.environ and "Open MPI" not in MPI.Get_library_version()
    if not (foreign or MPI.Is_initialized()):
        MPI.Init_thread()
    if not foreign and forced_ranks != 1 and (fault := slurm.unjoined_tasks(MPI.COMM_WORLD.size)):
        if slurm.first_task():
            raise InputError(f"{fault}; or give --ranks 1 for separate runs")
        time.sleep(1)  # or srun may kill the first task before it has spoken
        sys.exit(InputError.status)
    if foreign or (MPI.COMM_WORLD.size < launched and not slurm.unjoined_tasks(MPI.COMM_WORLD.size)):
        own = Path(sys.executable).with_name("mpirun")
        fix = own if own.exists() else "the one that came with mpi4py's MPI"
        raise InputError(f"this mpirun belongs to another MPI library than qgfem uses: use {fix}")
    words = [*os.environ.get("PETSC_OPTIONS", "").split(), *petsc_options]
    if fault := MPI.COMM_WORLD.bcast(_missing_options_file(words)):  # PETSc reads it on rank 0
        raise InputError(fault)
    import petsc4py

    petsc4py.init(["qgfem", "-no_signal_handler", *petsc_options])


def _missing_options_file(words: list[str]) -> str | None:
    for option, value in zip(words, [*words[1:], ""], strict=False):
        path = os.path.expandvars(os.path.expanduser(value.strip("'\"")))
        readable = os.access(path, os.R_OK) and not os.path.isdir(path)
        if option in ("-options_file", "-options_file_yaml") and not readable:
            return f"{option}: cannot read {value!r}; give the path of a file of PETSc options"
    return None
