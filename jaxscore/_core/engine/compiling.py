"""Turning a kernel into a compiled function of one chunk, on one device or several."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.points import Points, locate
from jaxscore._core.geometry.metrics import Geometry

Kernel = Callable[..., Any]
BY_ROWS = PartitionSpec("rows")


class Target(NamedTuple):
    """Where compiled code runs. For a small table, compiling takes longer than running."""

    devices: tuple[Any, ...]
    is_small: bool = False

    @property
    def by_rows(self) -> Sharding:
        return _sharding(self.devices, BY_ROWS)

    @property
    def everywhere(self) -> Sharding:
        return _sharding(self.devices, PartitionSpec())

    def jit(self, function: Callable[..., Any], by_rows: int, **options: Any) -> Any:
        """`function`, whose results and first arguments are by rows. Its last is everywhere."""
        shardings = (*[self.by_rows] * by_rows, self.everywhere)
        jitted = jax.jit(
            function,
            in_shardings=shardings,
            out_shardings=self.by_rows,
            compiler_options=compiler_options(self.is_small),
            **options,
        )
        if len(self.devices) == 1:
            return jitted
        # With several hosts, jit does not share out a NumPy array by itself.
        return lambda *arguments: jitted(*jax.device_put(arguments, shardings))


class Compiled(NamedTuple):
    """Functions of each device's rows of a chunk. Results gain a leading axis of devices.

    `run(points, arguments)` applies the kernel. `add(total, points, arguments)` adds it to `total`
    in place, a block of rows at a time, so that one block's memory serves the whole chunk.
    `zeros(points, arguments)` is the total to start from.
    `over_stack(points, arguments)` is for use inside other compiled code. It gives the whole sum,
    with no axis of devices, over the chunks that `stacked` has joined.
    """

    run: Any
    add: Any
    zeros: Callable[[Points, Any], Any]
    over_stack: Callable[[Points, Any], Any]


@functools.lru_cache(maxsize=256)
def compiled(
    kernel: Kernel, criterion: Criterion, target: Target, block: int, dtype: Any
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

    known_shapes: dict[Hashable, Any] = {}

    def zeros(points: Points, arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        if (key := (tree, *map(np.shape, leaves))) not in known_shapes:
            rows = jax.tree.map(lambda x: _like(x, (block, *x.shape[1:])), points)
            known_shapes[key] = run.eval_shape(rows, jax.tree.map(_like, arguments))
        count = len(target.devices)
        return jax.tree.map(lambda x: np.zeros((count, *x.shape[1:]), x.dtype), known_shapes[key])

    def by_device(function: Callable[..., Any], *specs: PartitionSpec) -> Any:
        if len(target.devices) == 1:
            return function
        mesh, specs = _mesh(target.devices), (*specs, PartitionSpec())
        return jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=BY_ROWS, check_vma=False
        )

    def add_chunks(stack: Points, arguments: Any) -> Any:
        none = zeros(jax.tree.map(lambda x: x[0], stack), arguments)
        none = jax.tree.map(lambda x: jnp.zeros_like(x[:1]), none)
        return jax.lax.scan(lambda total, own: (add(total, own, arguments), None), none, stack)[0]

    def over_stack(stack: Points, arguments: Any) -> Any:
        sums = by_device(add_chunks, PartitionSpec(None, *BY_ROWS))(stack, arguments)
        return jax.tree.map(lambda x: x.sum(axis=0), sums)

    return Compiled(
        target.jit(by_device(run, BY_ROWS), 1),
        target.jit(by_device(add, BY_ROWS, BY_ROWS), 2, donate_argnums=0),
        zeros,
        over_stack,
    )


@jax.jit
def stacked(chunks: list[Any]) -> Any:
    """Chunks of one size along a new first axis, for a compiled loop to run over."""
    return jax.tree.map(lambda *each: jnp.stack(each), *chunks)


@functools.lru_cache(maxsize=64)
def locator(geometry: Geometry, target: Target) -> Callable[..., Points]:
    """`locate`, as a function of a batch and of (weight, floor)."""
    return target.jit(lambda batch, rest: locate(geometry, batch, *rest), 1)


def _like(array: Any, shape: tuple[int, ...] | None = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape or np.shape(array), jnp.result_type(array))


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


@functools.cache
def _sharding(devices: tuple[Any, ...], spec: PartitionSpec) -> Sharding:
    if len(devices) == 1:
        return make_single_device_sharding(devices[0])
    return NamedSharding(_mesh(devices), spec)
