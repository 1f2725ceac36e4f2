"""Combining what the hosts of a `jax.distributed` job find. With one host, nothing happens."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils


def gather(tree: Any) -> list[Any]:
    """Every host's `tree`, in the same order on all of them."""
    if jax.process_count() == 1:
        return [tree]
    stacked = multihost_utils.process_allgather(tree)
    return [
        jax.tree.map(lambda x, i=i: np.asarray(x)[i], stacked) for i in range(jax.process_count())
    ]


def add_up(tree: Any) -> Any:
    return jax.tree.map(lambda first, *rest: sum(rest, first), *gather(tree))


def concatenate(values: np.ndarray) -> np.ndarray:
    """Every host's vector, of any lengths, joined."""
    lengths = [int(length) for length in gather(len(values))]
    padded = gather(np.pad(values, (0, max(lengths) + 1 - len(values))))
    return np.concatenate([part[:length] for part, length in zip(padded, lengths, strict=True)])


def first_text(text: str | None) -> str | None:
    """The text of the first host that has one."""
    joined = concatenate(np.frombuffer(f"{text}\0".encode() if text else b"", np.uint8))
    return joined.tobytes().decode().partition("\0")[0] or None


@contextmanager
def together() -> Iterator[None]:
    """Fail on every host if the body fails on one, so that none is left waiting for it."""
    try:
        yield
    except Exception:
        gather(1)
        raise
    for host in np.flatnonzero(gather(0))[:1]:
        raise ValueError(f"Host {host} refused its rows. Its own error gives the cause and remedy.")


def own_rows(array: Any) -> Any:
    """This host's rows of an array that is sharded over hosts. Anything else passes through."""
    if not isinstance(array, jax.Array) or array.is_fully_addressable:
        return array
    shards = [shard for shard in array.addressable_shards if shard.replica_id == 0]
    if any(shard.data.shape[1:] != array.shape[1:] for shard in shards):
        raise ValueError("An array that spans hosts must be sharded by rows only. Reshard it.")
    shards.sort(key=lambda shard: shard.index[0].start or 0)
    return np.concatenate([np.empty((0, *array.shape[1:])), *(shard.data for shard in shards)])
