"""PETSc's objects that wait to be freed by all their ranks together."""

import gc

from mpi4py import MPI

from petsc4py import PETSc

_lasting: list[MPI.Comm] = []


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
