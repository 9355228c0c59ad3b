"""Items that are spread over the ranks, put in the order of their keys without gathering them."""

from mpi4py import MPI

import numpy as np


class Sorting:
    """Each rank gets the items whose keys lie in its share of `range(limit)`. Every method is collective.

    In the order of all the items, those are the `size` from `start` on.
    """

    def __init__(self, comm: MPI.Intracomm, keys: np.ndarray, limit: int) -> None:
        self._comm, self._sent = comm, np.argsort(keys)
        keys = keys[self._sent].astype(np.int64)
        self._sent_counts = np.diff(np.searchsorted(keys, np.arange(comm.size + 1) * limit // comm.size))
        self._received_counts = np.empty_like(self._sent_counts)
        comm.Alltoall(self._sent_counts, self._received_counts)
        self._received = np.argsort(self._send(keys, self._sent_counts, self._received_counts))
        self.size = len(self._received)
        self.start = comm.exscan(self.size) or 0

    def sort(self, items: np.ndarray) -> np.ndarray:
        """An item may be a row of numbers."""
        return self._send(items[self._sent], self._sent_counts, self._received_counts)[self._received]

    def unsort(self, items: np.ndarray) -> np.ndarray:
        received = np.empty_like(items)
        received[self._received] = items
        sent = self._send(received, self._received_counts, self._sent_counts)
        sent[self._sent] = sent.copy()
        return sent

    def _send(self, items: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width = int(np.prod(items.shape[1:]))
        result = np.empty((received.sum(), *items.shape[1:]), items.dtype)
        self._comm.Alltoallv((np.ascontiguousarray(items), sent * width), (result, received * width))
        return result
