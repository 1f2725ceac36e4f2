"""Running a compiled kernel over many items, in blocks of one size, so that it compiles once."""

import collections
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np


@dataclasses.dataclass(frozen=True)
class Blocks:
    """Devices take blocks in turn. `chunk_size` is the most points that one takes at once."""

    devices: tuple[Any, ...] = ()
    chunk_size: int | None = None

    def each(
        self, kernel: Callable[[Any], Any], items: Any, size: int, points_each: int = 1
    ) -> Iterator[Any]:
        """`kernel` of each block of `items`, a pytree. The last item fills up the last block."""
        size = max(1, min(size, self.chunk_size or size) // points_each)
        n, running = count(items), collections.deque[Any]()
        for turn, start in enumerate(range(0, n, size)):
            block = take(items, np.minimum(np.arange(start, start + size), n - 1))
            if len(self.devices) > 1 or self.devices not in ((), tuple(jax.devices()[:1])):
                block = jax.device_put(block, self.devices[turn % len(self.devices)])
            running.append(kernel(block))
            if len(running) > max(1, len(self.devices)):
                yield jax.tree.map(np.asarray, running.popleft())
        yield from (jax.tree.map(np.asarray, result) for result in running)

    def map(self, kernel: Callable[[Any], Any], items: Any, size: int, points_each: int = 1) -> Any:
        """The same, joined, for a kernel that gives one result an item."""
        results = list(self.each(kernel, items, size, points_each))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: count(items)], *results)


def count(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def take(items: Any, index: Any) -> Any:
    """The same rows of every array in a pytree."""
    return jax.tree.map(lambda array: array[index], items)


def add_to_runs(sums: np.ndarray, chunk: np.ndarray, start: int, run: int) -> None:
    """Add the columns of `chunk`, of which the first is number `start`, to their rows of `sums`."""
    runs = (start + np.arange(chunk.shape[1])) // run
    firsts = np.flatnonzero(np.diff(runs, prepend=-1))
    sums[runs[firsts]] += np.add.reduceat(chunk, firsts, axis=1).T
