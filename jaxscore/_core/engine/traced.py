"""The row loop as one traceable function, for rows that are already an array."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec as P

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine.compiling import Kernel
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.memory import Cost, chunk_rows
from jaxscore._core.engine.points import FLOORS, locate


def traced_total(
    kernel: Kernel, cost: Cost, criterion: Criterion, batch: Batch, weight: Weight, *arguments: Any
) -> Any:
    """The sum of `kernel` over the rows of `batch`. On a mesh, each device sums its own."""
    sharding = jax.typeof(batch.rows).sharding
    if not any(sharding.spec):
        return _in_chunks(kernel, cost, criterion, batch, weight, *arguments)
    axis = sharding.spec[0]

    def on_each_device(batch: Batch, rest: Any) -> Any:
        return jax.lax.psum(_in_chunks(kernel, cost, criterion, batch, *rest), axis or ())

    specs = P(axis), P()
    placed = [
        jax.reshard(tree, sharding.update(spec=spec))
        for tree, spec in zip((batch, (weight, *arguments)), specs, strict=True)
    ]
    return jax.shard_map(
        on_each_device, mesh=sharding.mesh, in_specs=specs, out_specs=P(), check_vma=False
    )(*placed)


def _in_chunks(
    kernel: Kernel, cost: Cost, criterion: Criterion, batch: Batch, weight: Weight, *arguments: Any
) -> Any:
    n = len(batch.rows)
    count = -(-n // chunk_rows(cost, n, jax.local_devices()[0]))
    size = -(-n // count)

    def run(chunk: Batch) -> Any:
        points = locate(criterion.geometry, chunk, weight, FLOORS[chunk.rows.dtype.name])
        with jax.default_matmul_precision("highest"):
            return kernel(criterion, points, *arguments)

    if count == 1:
        return run(batch)

    def chunk(index: Any) -> Batch:
        # The last chunk steps back to fit, and gives no weight to the rows it repeats.
        start = jnp.minimum(index * size, n - size)
        rows = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), batch)
        return rows._replace(
            sample_weight=rows.sample_weight * (start + jnp.arange(size) >= index * size)
        )

    @jax.checkpoint  # keeps the memory of a reverse pass to one chunk's
    def add(total: Any, index: jax.Array) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, run(chunk(index))), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: run(chunk(0))))
    return jax.lax.scan(add, zeros, jnp.arange(count))[0]
