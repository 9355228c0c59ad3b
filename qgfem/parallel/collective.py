"""Work that one rank does for all."""

from collections.abc import Callable

from mpi4py import MPI

from qgfem.errors import QgfemError


def on_root[T](comm: MPI.Comm, work: Callable[[], T], share: bool = False) -> T:
    """Do the work on rank 0, and raise its failure on every rank. Only with `share` do all get its result."""
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = work()
        except (QgfemError, OSError) as error:
            failure = error
    shared, failure = comm.bcast((result if share else None, failure)) if comm.size > 1 else (result, failure)
    if failure:
        raise failure
    return result if comm.rank == 0 else shared  # type: ignore[return-value]
