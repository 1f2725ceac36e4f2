"""Turning a kernel into a compiled function of one chunk, on one device or several."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxscore._engine.criterion import Criterion
from jaxscore._engine.points import Points
from jaxscore._support.promotion import standard_promotion

Kernel = Callable[..., Any]
BY_ROWS = PartitionSpec("rows")


def mesh_of(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


class Compiled(NamedTuple):
    """Functions of each device's rows of a chunk. Results gain a leading axis of devices.

    `run(points, arguments)` applies the kernel. `add(total, points, arguments)` adds it to `total`
    in place, a block of rows at a time, so that one block's memory serves the whole chunk.
    """

    run: Any
    add: Any
    shapes: Callable[[Points, Any], Any]


@functools.lru_cache(maxsize=256)
def compiled(
    kernel: Kernel, criterion: Criterion, devices: tuple[Any, ...], block: int, dtype: Any
) -> Compiled:
    @jax.jit
    def run(points: Points, arguments: Any) -> Any:
        # GPUs would otherwise round float32 products to about three digits.
        with jax.default_matmul_precision("highest"), standard_promotion():
            results = kernel(criterion, points, *arguments)
        return jax.tree.map(lambda x: x[None].astype(dtype), results)

    @standard_promotion()
    def add(total: Any, points: Points, arguments: Any) -> Any:
        def add_block(index: Any, total: Any) -> Any:
            rows = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, index * block, block), points
            )
            return jax.tree.map(jnp.add, total, run(rows, arguments))

        if len(points.sample_weight) == block:
            return add_block(0, total)
        # Blocks of nothing but padding are skipped.
        count = jnp.where(
            points.sample_weight > 0, jnp.arange(len(points.sample_weight)) // block + 1, 0
        ).max()
        return jax.lax.fori_loop(jnp.zeros_like(count), count, add_block, total)

    def shapes(points: Points, arguments: Any) -> Any:
        rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct((block, *x.shape[1:]), x.dtype), points)
        return run.eval_shape(
            rows, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)
        )

    def shared(function: Callable[..., Any], by_rows: int) -> Any:
        if len(devices) == 1:
            return function
        specs = (*[BY_ROWS] * by_rows, PartitionSpec())
        mesh = mesh_of(devices)
        return jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=BY_ROWS, check_vma=False
        )

    return Compiled(jax.jit(shared(run, 1)), jax.jit(shared(add, 2), donate_argnums=0), shapes)
