"""The states of a forecast, kept within a limit of memory and recomputed in between."""

import math
from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

_FEWEST = 32  # that are kept, whatever the limit


class Checkpoints:
    """Of some arrays. State n is theirs before step n."""

    def __init__(self, arrays: Sequence[np.ndarray], limit: float, comm: MPI.Comm) -> None:
        """`limit` is in bytes, for each rank."""
        self._arrays, ends = [x.reshape(-1) for x in arrays], np.cumsum([x.size for x in arrays]).tolist()
        self._size, self._parts = ends[-1], [*map(slice, [0, *ends], ends)]
        self._capacity = max(int(limit / (8 * comm.allreduce(self._size, MPI.MAX))), _FEWEST)
        self._spare: list[np.ndarray] = []  # new memory is slow to touch
        self.kept: dict[int, np.ndarray] = {}
        self._stride = 1

    def save(self) -> np.ndarray:
        return np.concatenate(self._arrays, out=self._spare.pop() if self._spare else np.empty(self._size))

    def restore(self, state: np.ndarray) -> None:
        for array, part in zip(self._arrays, self._parts, strict=True):
            array[:] = state[part]

    def release(self, states: Sequence[np.ndarray]) -> None:
        self._spare += states

    def clear(self) -> None:
        self.release([*self.kept.values()])
        self.kept, self._stride = {}, 1

    def offer(self, n: int) -> None:
        """The number of steps is not known beforehand, so every other state goes when the memory is full."""
        if n % self._stride == 0:
            self.kept[n] = self.save()
        if len(self.kept) + min(self._stride, self._capacity // 2) > self._capacity:
            self._stride *= 2
            self.release([self.kept.pop(k) for k in [*self.kept] if k % self._stride])

    def backward(self, count: int, step: Callable[[int], None]) -> Iterator[tuple[int, np.ndarray]]:
        """Each of the first `count` states, last first. `step` leads from state n to the next."""
        return self._backward(self.kept, count, step, self._capacity - len(self.kept))

    def _backward(
        self, states: dict[int, np.ndarray], end: int, step: Callable[[int], None], room: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        for first, state in reversed(states.items()):
            if (length := end - first) == 1:
                yield first, state
            else:
                stride, more = 1 if length <= room else math.ceil(length / max(room // 2, 2)), {}
                self.restore(state)
                for n in range(first + stride, end, stride):
                    for k in range(n - stride, n):
                        step(k)
                    more[n] = self.save()
                yield from self._backward({first: state} | more, end, step, room - len(more))
                self.release([*more.values()])
            end = first
