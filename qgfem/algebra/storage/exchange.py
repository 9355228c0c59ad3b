"""Scattered values of some fields, brought from the ranks that own them, or added back to them."""

import functools
import weakref
from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..jit import native
from ..jit.native import Operation
from .layout import Vector


class HaloRequest(NamedTuple):
    vector: Vector
    numbers: np.ndarray  # global
    here: np.ndarray  # the address of this rank's copy of each
    owned: np.ndarray | None = None  # the addresses of this rank's own unknowns, if not in the vector's array


def addresses(array: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
    return array.ctypes.data + 8 * (np.arange(array.size) if places is None else places).astype(np.int64)


def transfer(to: np.ndarray, source: np.ndarray, keep: object, add: bool = False) -> Operation | None:
    """From one list of addresses to another. `keep` owns the memory."""
    if not len(to):
        return None
    if not add and (np.diff(to) == 8).all():
        call = native.call("pick", len(to), int(to[0]), source)
    else:
        call = native.call("add" if add else "move", len(to), to, source)
    call.keep_alive = (call.keep_alive, keep)
    return call


def clear(array: np.ndarray) -> Operation:
    return native.call("clear", array.size, array)


def exchange(comm: MPI.Comm, halos: Sequence[HaloRequest], keep: object, add_back: bool = False) -> Operation:
    """Fill the copies from their owners; or, with `add_back`, add the copies to their owners' values."""
    owners = [np.searchsorted(halo.vector.layout.starts, halo.numbers, side="right") - 1 for halo in halos]
    asked: list[list[np.ndarray]] = [[] for _ in range(comm.size)]
    copies: list[list[np.ndarray]] = [[] for _ in range(comm.size)]
    for rank in {int(rank) for ranks in owners for rank in np.flatnonzero(np.bincount(ranks))}:
        for (vector, numbers, here, _), ranks in zip(halos, owners, strict=True):
            asked[rank].append(numbers[ranks == rank] - vector.layout.starts[rank])
            copies[rank].append(here[ranks == rank])
    keep, nothing = (keep, [halo.vector for halo in halos]), np.zeros(0, np.int64)
    unpack: list[Operation | None] = []
    pack, requests = [], []
    for rank, places in enumerate(comm.alltoall(asked)):
        owned = [
            addresses(halo.vector.array, k) if halo.owned is None else halo.owned[k]
            for halo, k in zip(halos, places, strict=False)  # only neighbours ask
        ]
        source, target = np.concatenate([nothing, *owned]), np.concatenate([nothing, *copies[rank]])
        if add_back:
            source, target = target, source
        if rank == comm.rank:
            unpack.insert(0, transfer(target, source, keep, add_back))
            continue
        if len(source):
            outbox = np.zeros(len(source))
            pack.append(transfer(addresses(outbox), source, (keep, outbox)))
            requests.append(comm.Send_init(outbox, rank))
        if len(target):
            inbox = np.zeros(len(target))
            unpack.append(transfer(target, addresses(inbox), (keep, inbox), add_back))
            requests.insert(0, comm.Recv_init(inbox, rank))
    if not requests:
        return native.chain(*unpack)
    communicate = functools.partial(_communicate, requests)
    weakref.finalize(communicate, _free, requests)
    return native.chain(*pack, communicate, *unpack)


def _communicate(requests: list[MPI.Prequest]) -> None:
    MPI.Prequest.Startall(requests)
    MPI.Request.Waitall(requests)  # type: ignore[arg-type]


def _free(requests: list[MPI.Prequest]) -> None:
    for request in requests:
        request.free()
