"""The row loop: stream chunks to the devices, run a kernel on each, and add up.

Each device keeps its own running sum, so nothing is exchanged until the last chunk. JAX runs a
kernel in the background, and the next chunk is read and transferred meanwhile.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxscore._base.data.dataset import Batch, Dataset
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import BadData
from jaxscore._base.progress import progress
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.compiling import Kernel, Target, compiled, locator, stacked
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.memory import Cost, chunk_rows, device_bytes, is_host
from jaxscore._core.engine.points import FLOORS, Points, to_single
from jaxscore._core.geometry.metrics import Geometry

_ALWAYS_KEPT, _KEPT_ON_CPU = 2**25, 2**28  # bytes
# A small table takes small chunks, which are then mostly its own rows and not padding. Points that
# are made up for it take the same, and so its compiled code, unless they are very many.
_SMALL_CHUNK, _MOST_MADE_UP = 128, 2**14
_LITTLE_WORK = 2**16  # rows times parameters; up to here, optimising takes many fits to repay

_to_single = jax.jit(to_single)


@dataclasses.dataclass(frozen=True)
class Rows:
    """This host's `n` rows as chunks of points.

    Attributes:
        chunk_size: Rows a device takes at once, or None to follow its memory.
        unit: If set, chunks are in float32, with the weight divided by this.
        is_small: Whether the chunks and the compiled code are those for a small table.
        kept: Chunks already on the devices, or None to keep nothing.
    """

    criterion: Criterion
    dataset: Dataset
    n: int
    weight: Weight
    devices: tuple[Any, ...]
    chunk_size: int | None = None
    is_small: bool = False
    floor: float = FLOORS["float64"]
    unit: float | None = None
    kept: list[tuple[int, Points]] | None = None

    @property
    def target(self) -> Target:
        return Target(self.devices, self.is_small)

    @property
    def are_on_host(self) -> bool:
        """Then NumPy and LAPACK read the results in place, and have nothing to compile."""
        return is_host(self.devices[0])

    def but(self, **changes: Any) -> "Rows":
        """These rows with other settings, and nothing kept."""
        changes.setdefault("kept", None)
        return dataclasses.replace(self, **changes)

    def under(self, weight: Weight, geometry: Geometry) -> "Rows":
        return self.but(
            weight=weight, criterion=dataclasses.replace(self.criterion, geometry=geometry)
        )

    def over(self, batch: Batch) -> "Rows":
        """The same settings on other rows, held in memory."""
        tables, n = [Table(batch.rows)], len(batch.rows)
        dataset = Dataset(
            lambda: tables,
            self.dataset.dim,
            self.dataset.parts,
            sample_weight=batch.sample_weight,
            covariates=batch.covariates,
        )
        return self.but(dataset=dataset, n=n, is_small=self.is_small and n <= _MOST_MADE_UP)

    def some_covariates(self, count: int) -> np.ndarray | None:
        """Covariates drawn from the data's, for rows that are made up."""
        covariates = self.dataset.covariates
        if covariates is None:
            return None
        if not self.n:
            return np.ones((count, *covariates.shape[1:]))
        return covariates[np.random.default_rng(0).integers(self.n, size=count)]

    def sample_weights(self) -> np.ndarray:
        given = self.dataset.sample_weight
        return np.ones(self.n) if given is None else np.asarray(given)

    def placeholder(self) -> Batch:
        """One row of no weight: a host with no rows still has to contribute its zeros."""
        row = np.arange(1.0, self.dataset.dim + 1)[None]
        return Batch(row, np.zeros(1), self.some_covariates(1))

    def compiled_for(self, fits: int) -> "Rows":
        """With optimised code, if the work of so many fits would repay it."""
        is_repaid = self.is_small and not is_small_table(
            fits * self.n, self.criterion, self.devices
        )
        return self.but(is_small=False) if is_repaid else self

    def keeping(self, many_passes: bool) -> "Rows":
        """Keep the chunks on the devices between passes, if they fit a bounded budget."""
        device = self.devices[0]
        room = _ALWAYS_KEPT
        if many_passes:
            room = _KEPT_ON_CPU if is_host(device) else device_bytes(device) // 8
        fits = 8 * self.n * self._numbers_a_row <= room * len(self.devices)
        return self.but(kept=[]) if fits and self.kept is None else self

    def total(self, kernel: Kernel, cost: Cost, *arguments: Any, **options: Any) -> Any:
        """The sum of `kernel(criterion, points, *arguments)` over all hosts' rows, in NumPy."""
        by_device = self._running_sums(kernel, cost, *arguments, **options)
        return hosts.add_up(jax.tree.map(_to_host, by_device))

    def total_on_device(self, kernel: Kernel, cost: Cost, *arguments: Any, **options: Any) -> Any:
        """The same, left on the first device."""
        if jax.process_count() > 1:
            sums = self.total(kernel, cost, *arguments, **options)
        else:
            sums = _over_devices(self._running_sums(kernel, cost, *arguments, **options))
        return jax.device_put(sums, self.devices[0])

    def resident_total(self, kernel: Kernel, cost: Cost) -> Partial | None:
        """`total` as a pure function of a tuple of the arguments, for a compiled loop to call.

        It is None unless all the rows are kept on this host's devices.
        """
        if self.kept is None or jax.process_count() > 1:
            return None
        block = min(self._size(cost), self._transfer_size)
        total = compiled(kernel, self.criterion, self.target, block, jnp.float64).over_stack
        return Partial(total, stacked([points for _, points in self.chunks()]))

    def each(self, kernel: Kernel, cost: Cost, *arguments: Any) -> Iterator[np.ndarray]:
        """Chunk by chunk, a kernel's result whose last axis is this host's rows."""
        for count, result in self.each_on_device(kernel, cost, *arguments):
            yield joined(np.asarray(result))[..., :count]

    def each_on_device(
        self, kernel: Kernel, cost: Cost, *arguments: Any
    ) -> Iterator[tuple[int, Any]]:
        """Each chunk's number of real rows, and its result, whose first axis is the devices."""
        size = min(self._size(cost), self._transfer_size)
        run = compiled(kernel, self.criterion, self.target, size, jnp.float64).run
        rows = self if size == self._transfer_size else self.but(chunk_size=size)
        placed, waiting = self._for_every_chunk(arguments), []
        with progress("Checking", self.n, "row") as bar:
            for count, points in rows.chunks():
                waiting.append((count, run(points, placed)))
                bar.update(count)
                if len(waiting) > 1:
                    yield jax.block_until_ready(waiting.pop(0))
        yield waiting.pop()

    def chunks(self) -> Iterator[tuple[int, Points]]:
        """Each chunk's number of real rows, and its points, padded to one size."""
        if self.kept is None:
            return self._stream()
        if not self.kept:
            self.kept.extend(list(self._stream()))
        return iter(self.kept)

    def scalars(self) -> np.ndarray:
        """The weight's scalar factor at each row."""
        return np.concatenate([np.asarray(points.weight)[:n] for n, points in self.chunks()])

    def weights(self, directions: np.ndarray | None = None) -> np.ndarray:
        """The weight at each row. With a metric of its own, that is w v'Mv for each row's v.

        By default it is w tr M.
        """
        values, start = [], 0
        for count, points in self.chunks():
            w, metric = jax.tree.map(
                lambda x, n=count: np.asarray(x)[:n], (points.weight, points.metric)
            )
            if metric is not None and directions is None:
                w = w * (
                    metric.diagonal.sum(1) + (metric.signs * (metric.factors**2).sum(2)).sum(1)
                )
            elif metric is not None and directions is not None:
                v = directions[start : start + count]
                along = np.einsum("nrp,np->nr", metric.factors, v)
                w = w * ((metric.diagonal * v**2).sum(1) + (metric.signs * along**2).sum(1))
            values.append(w)
            start += count
        return np.concatenate(values)

    def points(self, batch: Batch, size: int) -> Points:
        """One batch on the devices, padded to `size` rows."""
        locate = locator(self.criterion.geometry, self.target)
        points = locate(_padded(batch, size), (self.weight, self.floor))
        return points if self.unit is None else _to_single(points, self.unit)

    def everywhere(self, tree: Any) -> Any:
        """A copy of `tree` on each device."""
        return jax.device_put(tree, self.target.everywhere)

    def _running_sums(
        self,
        kernel: Kernel,
        cost: Cost,
        *arguments: Any,
        label: str = "Summing",
        dtype: Any = jnp.float64,
    ) -> Any:
        block = min(self._size(cost), self._transfer_size)
        _, add, zeros, _ = compiled(kernel, self.criterion, self.target, block, dtype)
        placed, running = self._for_every_chunk(arguments), None
        with progress(label, self.n, "row") as bar:
            for count, points in self.chunks():
                # Waiting for the last chunk, once this one is under way, bounds the memory.
                so_far = (
                    zeros(points, placed) if running is None else jax.block_until_ready(running)
                )
                running = add(so_far, points, placed)
                bar.update(count)
        return running

    def _for_every_chunk(self, arguments: Any) -> Any:
        """For a few chunks, it is faster to let each call copy them."""
        return arguments if self.is_small else self.everywhere(arguments)

    def _size(self, cost: Cost) -> int:
        per_device = -(-self.n // len(self.devices))
        return self.chunk_size or chunk_rows(cost, per_device, self.devices[0])

    @property
    def _transfer_size(self) -> int:
        if self.is_small and not self.chunk_size:
            return _SMALL_CHUNK
        return self._size(Cost(2 * self._numbers_a_row, least_rows=2048))

    @property
    def _numbers_a_row(self) -> int:
        """In `Points`: x, the weight's gradient, and any metric's diagonal, factors and drift."""
        geometry, p = self.criterion.geometry, self.dataset.dim
        return p * (2 + geometry.is_own * (4 + geometry.extra_factors(p)))

    def _stream(self) -> Iterator[tuple[int, Points]]:
        seen, size = 0, self._transfer_size * len(self.devices)
        for batch in self.dataset.batches(size) if self.n else [self.placeholder()]:
            count = len(batch.rows) if self.n else 0
            seen += count
            if seen > self.n:
                break
            yield count, self.points(batch, size)
        if seen != self.n:
            raise BadData(
                f"The source of data gave {self.n} rows on its first pass, and another number "
                "later. It must give the same rows each time it is iterated."
            )


def is_small_table(n: int, criterion: Criterion, devices: tuple[Any, ...]) -> bool:
    """Whether compiling and padding would take longer than the work on the rows."""
    work = max(n, 2 * _SMALL_CHUNK) * criterion.spec.layout.size
    return work <= _LITTLE_WORK and is_host(devices[0])


def joined(result: Any) -> Any:
    """The devices' results of a chunk, end to end along their last axis."""
    xp = result.__array_namespace__()
    return xp.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], -1)


def _padded(batch: Batch, size: int) -> Batch:
    missing = size - len(batch.rows)
    if not missing:
        return batch._replace(rows=batch.rows.copy())  # a source may refill its buffer meanwhile
    # Padding repeats a real row, where the user's functions are known to be finite.
    padded = jax.tree.map(lambda x: np.concatenate([x, np.repeat(x[-1:], missing, axis=0)]), batch)
    return padded._replace(sample_weight=np.concatenate([batch.sample_weight, np.zeros(missing)]))


def _to_host(sums: jax.Array) -> np.ndarray:
    """They are added where they are, so that one total goes to the host."""
    return np.asarray(sums)[0] if len(sums) == 1 else np.asarray(_over_devices(sums))


@jax.jit
def _over_devices(sums: Any) -> Any:
    return jax.tree.map(lambda x: x.sum(axis=0), sums)
