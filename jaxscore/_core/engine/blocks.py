"""Running a compiled kernel over many items, in blocks of one size, so that it compiles once."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxscore._base.jax_settings import default_devices
from jaxscore._core.engine.compiling import Target
from jaxscore._core.engine.memory import Cost, chunk_rows, is_host

_MOST_GROWTH = 32  # of the chains on an accelerator; with more, their draws would swamp the host


@dataclasses.dataclass(frozen=True)
class Blocks:
    """Each block is shared among the `devices`, as a chunk of rows is.

    Attributes:
        chunk_size: The most points that a device takes at once.
        single: Whether chains follow their trajectories in float32.
    """

    devices: tuple[Any, ...] = ()
    chunk_size: int | None = None
    single: bool = False

    def each(
        self,
        kernel: Callable[[Any], Any],
        items: Any,
        size: int,
        points_each: int = 1,
        numbers: int | None = None,
    ) -> Iterator[Any]:
        """`kernel` of each block of `items`, a pytree. The last item fills up the last block.

        A CPU takes `size` points at once. An accelerator takes what its memory holds, if it is told
        how many `numbers` the kernel has for a point.
        """
        n, devices, running = count(items), self._devices, None
        each = size // len(devices)
        if numbers and not is_host(devices[0]):
            each = chunk_rows(Cost(numbers), n * points_each // len(devices), devices[0])
        size = len(devices) * max(1, min(each, self.chunk_size or each) // points_each)
        for start in range(0, n, size):
            block = take(items, np.minimum(np.arange(start, start + size), n - 1))
            if self.devices not in ((), tuple(jax.devices()[:1])):
                block = jax.device_put(block, Target(devices).by_rows)
            finished, running = running, kernel(block)
            if finished is not None:
                yield jax.tree.map(np.asarray, finished)
        if running is not None:
            yield jax.tree.map(np.asarray, running)

    def map(self, kernel: Callable[[Any], Any], items: Any, *sizes: int, **more: Any) -> Any:
        """The same, joined, for a kernel that gives one result an item."""
        return joined(self.each(kernel, items, *sizes, **more), count(items))

    def chains(self, usual: int, numbers: int) -> int:
        """`usual` on a CPU. Accelerators run as many more as they hold at `numbers` a chain."""
        devices = self._devices
        if is_host(devices[0]):
            return usual
        room = len(devices) * chunk_rows(Cost(numbers), _MOST_GROWTH * usual, devices[0])
        return usual * int(np.clip(room // usual, 1, _MOST_GROWTH))

    @property
    def _devices(self) -> tuple[Any, ...]:
        return self.devices or default_devices()[:1]


def joined(results: Iterable[Any], n: int) -> Any:
    """The first `n` rows of the blocks' results."""
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:n], *results)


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
