"""The ranks that work, the ranks that sleep, and how they fail together."""

import contextlib
import math
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from qgfem.errors import QgfemError
from qgfem.parallel.garbage import free_garbage

from . import machine

_SUBCOMMUNICATORS = MPI.Comm.Create_keyval()
_PATIENCE = 5.0  # seconds that a failed rank waits for the others to fail likewise


def ranks_with_a_core(world: MPI.Comm) -> list[int]:
    """As many ranks as can each have a core to itself, whether or not the launcher pinned them."""
    taken: dict[str, set[str]] = {}
    chosen = []
    for rank, (node, cores, quota) in enumerate(
        world.allgather((MPI.Get_processor_name(), machine.cores(), machine.quota()))
    ):
        used = taken.setdefault(node, set())
        if (free := sorted(cores - used)) and len(used) < quota:
            used.add(free[0])
            chosen.append(rank)
    return chosen


@contextlib.contextmanager
def subcommunicator(world: MPI.Comm, members: list[int]) -> Iterator[MPI.Comm | None]:
    """The members' communicator. Other ranks get None, then sleep until the members are done.

    An error of the members is raised on all ranks. One that strands other members ends the job.
    """
    everyone = world.Dup()
    comm = _communicator(world, members)
    exit_line = comm.Dup() if comm else None
    failure: Exception | None = None
    try:
        if comm:  # of earlier runs: at their own end they were still in use
            free_garbage(comm)
        with threadpool_limits(1):
            yield comm
    except Exception as error:
        failure = error
    finally:
        if exit_line:
            if not _sleep_until(exit_line.Ibarrier(), _PATIENCE if failure else math.inf):
                _abort(world, failure)
            exit_line.Free()
        _sleep_until(everyone.Ibarrier(), math.inf)
        told = everyone.allgather(
            failure if isinstance(failure, QgfemError | OSError | None) else _retold(failure)
        )
        everyone.Free()
    if failure := failure or next(filter(None, told), None):
        raise failure


def _communicator(world: MPI.Comm, members: list[int]) -> MPI.Comm | None:
    """Made once and kept: a user's states may outlive their run, and MPI has only so many."""
    known: Any = world.Get_attr(_SUBCOMMUNICATORS) or {}
    if (key := tuple(members)) not in known:
        known[key] = world.Split(0 if world.rank in members else MPI.UNDEFINED, world.rank) or None
        world.Set_attr(_SUBCOMMUNICATORS, known)
    return known[key]


def _retold(error: BaseException | None) -> QgfemError:
    return QgfemError(f"a rank failed with {type(error).__name__}: {error}")


def _sleep_until(request: MPI.Request, seconds: float) -> bool:
    """MPI's own waits spin, and would take a core from those that work."""
    deadline, nap = time.monotonic() + seconds, 1e-4
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(nap := min(2 * nap, 0.1))
    return True


def _abort(world: MPI.Comm, error: Exception | None) -> None:
    if not isinstance(error, QgfemError | OSError | MemoryError):
        traceback.print_exception(error)
    print(
        f"qgfem: rank {world.rank} failed, so all ranks stop: {error or type(error).__name__}",
        file=sys.stderr,
        flush=True,
    )
    time.sleep(0.2)  # for the launcher to pass the line on
    world.Abort(getattr(error, "status", 1))
