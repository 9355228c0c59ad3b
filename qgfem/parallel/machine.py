"""What this process may use of its machine: cores, processor time and memory."""

import contextlib
import ctypes
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil


def cores() -> set[str]:
    """Those that this process may run on. The threads of one core count once."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    siblings = {cpu: Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list") for cpu in cpus}
    return {_text(path) or str(cpu) for cpu, path in siblings.items()}


def quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that a container or a job allows."""
    least = math.inf
    for group in _control_groups("cpu", root):
        words = _text(group / "cpu.max").split()
        words = words or [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        if all(word.isdecimal() for word in words):  # no limit is "max" or -1
            least = min(least, max(int(words[0]) // int(words[1]), 1))
    return least


def room(root: Path = Path("/")) -> tuple[float, float]:
    """The bytes that the node gives this job, and that this process may still take."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = [_text(group / name) for group in _control_groups("memory", root) for name in names]
    on_node = min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdecimal())])
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return on_node, on_node
    return on_node, max(cap - psutil.Process().memory_info().vms, 0)


def return_freed_memory() -> None:
    """glibc keeps what is freed between longer-lived arrays, and the next large array seldom fits there."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's and all above it, of either version: Slurm limits the job, far above the task."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / group for group in (own, *own.parents))


def _text(path: Path) -> str:
    """Empty where the system has no such file."""
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes()).strip()
    return ""
