"""What PETSc keeps for the whole process: its options, and the objects that wait to be freed."""

import gc
import logging

from mpi4py import MPI

from petsc4py import PETSc

log = logging.getLogger("qgfem")

# PetscFinalize reads these.
_READ_AT_EXIT = ("citations", "get_total_flops", "log_", "malloc_", "memory_view", "mpidump", "objects_dump")

_lasting: list[MPI.Comm] = []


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


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """The communicator for PETSc's objects on these ranks. Collective.

    On several ranks petsc4py only sets aside what Python drops, in the object's communicator. Each mesh
    has a communicator of its own, and what was set aside there could not be reached after the mesh.
    """
    for known in _lasting:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def free_garbage(comm: MPI.Comm) -> None:
    """Free what all these ranks have dropped. Collective."""
    if comm.size > 1:
        gc.collect()  # a model is full of cycles
        PETSc.garbage_cleanup(lasting(comm))
