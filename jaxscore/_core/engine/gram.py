"""Symmetric products by tiles of the upper triangle, which take about half the work."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_TILE = 256
_MOST_TILES = 8


def gram_tiles(left: jax.Array, right: jax.Array) -> list[jax.Array]:
    """`left @ right.T`, known to be symmetric, as bands of rows that start at the diagonal."""
    q = len(left)
    edges = np.linspace(0, q, np.clip(q // _TILE, 1, _MOST_TILES) + 1).astype(int)
    return [left[start:stop] @ right[start:].T for start, stop in itertools.pairwise(edges)]


@functools.cache
def with_gram(per_row: Callable[..., jax.Array]) -> Callable[..., Any]:
    """From a kernel that gives (k, rows), one that gives their sum and their Gram matrix."""

    def kernel(*arguments: Any) -> Any:
        each = per_row(*arguments)
        return each.sum(axis=1), gram_tiles(each, each)

    return kernel


def join_tiles(tiles: Sequence[Any]) -> Any:
    """The whole symmetric matrix; in NumPy unless the tiles are JAX arrays."""
    q = tiles[0].shape[1]
    if isinstance(tiles[0], jax.Array):
        upper = jnp.concatenate([jnp.pad(tile, ((0, 0), (q - tile.shape[1], 0))) for tile in tiles])
        return jnp.triu(upper) + jnp.triu(upper, 1).T
    matrix = np.empty((q, q))
    for tile in tiles:
        start = q - tile.shape[1]
        matrix[start : start + len(tile), start:] = tile
        for i in range(0, tile.shape[1], _TILE):  # a piece at a time stays in the cache
            matrix[start + i : start + i + _TILE, start : start + len(tile)] = tile[
                :, i : i + _TILE
            ].T
    return matrix
