"""PETSc's options, which hold for the whole process."""

import logging

from mpi4py import MPI

from petsc4py import PETSc

log = logging.getLogger("qgfem")

# PetscFinalize reads these.
_READ_AT_EXIT = ("citations", "get_total_flops", "log_", "malloc_", "memory_view", "mpidump", "objects_dump")


def has_options(prefix: str) -> bool:
    return any(name.startswith(prefix) for name in PETSc.Options().getAll())


def warn_of_unused_options(comm: MPI.Comm) -> None:
    """For when every solve has run once."""
    options = PETSc.Options()
    unused = [
        f"-{name}"
        for name in options.getAll()
        if not (options.used(name) or name.startswith((*_READ_AT_EXIT, "options_")))
    ]
    if unused and comm.rank == 0:
        log.warning(
            f"warning: PETSc has not used {', '.join(unused)}: "
            "check the spelling, the prefix, and that this case has that solve"
        )


def choose_factorisation(pc: PETSc.PC, kind: str) -> None:
    """PETSc's own factors are for one rank. Without a parallel package, each rank factorises the whole."""
    pc.setType(kind)
    if pc.comm.size > 1:
        packages = ("mumps", "superlu_dist") if kind == "lu" else ("mumps",)
        if package := next(filter(PETSc.Sys.hasExternalPackage, packages), None):
            pc.setFactorSolverType(package)
        else:
            pc.setType("redundant")
