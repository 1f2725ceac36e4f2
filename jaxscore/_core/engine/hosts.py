"""Combining what the hosts of a `jax.distributed` job find. With one host, nothing happens."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from jaxscore._base.errors import BadData

Finding = TypeVar("Finding")


def gather(tree: Any) -> list[Any]:
    """Every host's `tree`, in the same order on all of them. It is for small results."""
    if jax.process_count() == 1:
        return [tree]
    stacked = _across_hosts(_stacked, tree)
    return [jax.tree.map(lambda x, i=i: x[i], stacked) for i in range(jax.process_count())]


def add_up(tree: Any) -> Any:
    """The sum of every host's `tree`, by an all-reduce: no host holds the others' terms."""
    return tree if jax.process_count() == 1 else _across_hosts(_summed, tree)


def concatenate(values: np.ndarray) -> np.ndarray:
    """Every host's vector, of any lengths, joined."""
    lengths = [int(length) for length in gather(len(values))]
    padded = gather(np.pad(values, (0, max(lengths) + 1 - len(values))))
    return np.concatenate([part[:length] for part, length in zip(padded, lengths, strict=True)])


def first(finding: Finding | None) -> Finding | None:
    """What the first host found, of those that found anything, such as a message."""
    if jax.process_count() == 1:
        return finding
    own = b"" if finding is None else pickle.dumps(finding)
    joined = concatenate(np.frombuffer(own, np.uint8)).tobytes()
    return pickle.loads(joined) if joined else None  # which reads only the first


@contextmanager
def together() -> Iterator[None]:
    """Fail on every host if the body fails on one, so that none is left waiting for it."""
    try:
        yield
    except Exception:
        gather(1)
        raise
    for host in np.flatnonzero(gather(0))[:1]:
        raise BadData(f"Host {host} refused its rows. Its own error gives the cause and remedy.")


def own_rows(array: Any) -> Any:
    """This host's rows of an array that is sharded over hosts. Anything else passes through."""
    if not isinstance(array, jax.Array) or array.is_fully_addressable:
        return array
    shards = [shard for shard in array.addressable_shards if shard.replica_id == 0]
    if any(shard.data.shape[1:] != array.shape[1:] for shard in shards):
        raise BadData("An array that spans hosts must be sharded by rows only.", "reshard it")
    shards.sort(key=lambda shard: shard.index[0].start or 0)
    return np.concatenate([np.empty((0, *array.shape[1:])), *(shard.data for shard in shards)])


def _across_hosts(combine: Callable[[jax.Array], jax.Array], tree: Any) -> Any:
    """`combine` of each leaf, stacked by host. One device a host takes part, whatever each has."""
    firsts = [jax.local_devices(process_index=i)[0] for i in range(jax.process_count())]
    mesh = Mesh(np.array(firsts), ("hosts",))
    by_host, everywhere = (NamedSharding(mesh, P(*axes)) for axes in (["hosts"], []))

    def leaf(own: Any) -> Any:
        own = jax.device_put(np.asarray(own)[None], firsts[jax.process_index()])
        shape = len(firsts), *own.shape[1:]
        stacked = jax.make_array_from_single_device_arrays(shape, by_host, [own])
        combined = jax.jit(combine, out_shardings=everywhere)(stacked)
        return np.array(combined.addressable_data(0))[()]

    return jax.tree.map(leaf, tree)


def _stacked(by_host: jax.Array) -> jax.Array:
    return by_host


def _summed(by_host: jax.Array) -> jax.Array:
    return by_host.sum(axis=0)
