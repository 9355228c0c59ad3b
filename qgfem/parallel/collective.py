"""Work whose failure on one rank must be raised on all. With no communicator there is one process."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from qgfem.errors import QgfemError

if TYPE_CHECKING:
    from mpi4py import MPI  # which reading a run must not start

type Comm = "MPI.Comm | None"


def on_root[T](comm: Comm, work: Callable[[], T], share: bool = False) -> T:
    """Do the work on rank 0, and raise its failure on every rank. Only with `share` do all get its result."""
    if comm is None or comm.size == 1:
        return work()
    result, failure = _attempt(work) if comm.rank == 0 else (None, None)
    shared, failure = comm.bcast((result if share else None, failure))
    if failure:
        raise failure
    return result if comm.rank == 0 else shared  # type: ignore[return-value]


def on_each[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do the work, which must not communicate, on every rank. All raise the lowest rank's failure."""
    if comm is None or comm.size == 1:
        return work()
    result, failure = _attempt(work)
    first = comm.allreduce(comm.rank if failure else comm.size, min)
    if first < comm.size:
        raise comm.bcast(failure, first)
    return result  # type: ignore[return-value]


def _attempt[T](work: Callable[[], T]) -> tuple[T | None, Exception | None]:
    try:
        return work(), None
    except (QgfemError, OSError) as error:
        return None, error
