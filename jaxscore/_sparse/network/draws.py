"""Posterior draws of the log abundances, given their bounds, by Gibbs sampling.

A row is y = x + t, where x lies within the row's bounds and t is the unknown log of its total.
Given the rest, t is normal, and each y_j is a truncated normal. Nothing needs tuning.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._sparse.network.margins import Bounds

_CPU_ROWS = 64  # a block stays in the cache, and a small table wastes little on padding
_NUMBERS_A_CELL = 12  # that the kernel holds at once


class Chains(NamedTuple):
    """One chain a row. All but the last two are (rows, p), measured from the row's mean."""

    x: jax.Array | np.ndarray
    low: jax.Array | np.ndarray
    high: jax.Array | np.ndarray
    weight: jax.Array | np.ndarray
    seed: jax.Array | np.ndarray


class PosteriorMoments(NamedTuple):
    """Each row's last x and its posterior mean of y, and the weighted sum of the E[yy']."""

    x: np.ndarray
    means: np.ndarray
    products: np.ndarray


def posterior_moments(
    x: np.ndarray,
    bounds: Bounds,
    weights: np.ndarray,
    K: np.ndarray,
    sweeps: int,
    blocks: Blocks,
    rng: np.random.Generator,
) -> PosteriorMoments:
    """Run the chains on from `x`, for y of mean zero and precision K."""
    n, p = x.shape
    # Each row has its own seed, so the draws do not depend on the blocks or the devices.
    chains = Chains(x, *bounds, weights, rng.integers(2**62, size=(n,)))
    # One more row, of no weight, fills up the last block.
    chains = take(chains, np.arange(n + 1) % n)._replace(weight=np.append(weights, 0))

    last, means, products = [], [], np.zeros((p, p))
    kernel = functools.partial(gibbs, jnp.asarray(K), sweeps)
    for block in blocks.each(kernel, chains, _CPU_ROWS, numbers=_NUMBERS_A_CELL * p):
        last.append(block.x)
        means.append(block.means)
        products += block.products
    return PosteriorMoments(np.concatenate(last)[:n], np.concatenate(means)[:n], products)


@jax.jit
def gibbs(K: jax.Array, sweeps: int, chains: Chains) -> PosteriorMoments:
    """Parts go first inside, so that updating one writes a contiguous stretch."""
    p, low, high = len(K), jnp.asarray(chains.low.T), jnp.asarray(chains.high.T)
    keys = jax.vmap(jax.random.key)(chains.seed)
    total_precision = K.sum()
    total_slopes = -K.sum(axis=0) / total_precision  # E[t | x] is these times x

    def uniforms(key: jax.Array, sweep: jax.Array) -> jax.Array:
        tiny = jnp.finfo(K.dtype).eps  # the normal quantile of 0 is infinite
        return jax.random.uniform(jax.random.fold_in(key, sweep), (p + 1,), K.dtype, tiny)

    def one_sweep(sweep: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        x, means, products = state
        uniform = jax.vmap(uniforms, (0, None), 1)(keys, sweep)
        total = total_slopes @ x + ndtri(uniform[p]) / jnp.sqrt(total_precision)

        def one_part(j: jax.Array, y: jax.Array) -> jax.Array:
            mean, spread = y[j] - K[j] @ y / K[j, j], K[j, j] ** -0.5
            ends = (low[j] + total - mean) / spread, (high[j] + total - mean) / spread
            return y.at[j].set(mean + spread * _truncated_normal(uniform[j], *ends))

        x = jax.lax.fori_loop(0, p, one_part, x + total) - total
        y = x + total_slopes @ x  # t is averaged over exactly, here and below
        return x, means + y / sweeps, products + (y * chains.weight) @ y.T / sweeps

    start = chains.x.T, jnp.zeros_like(low), jnp.zeros_like(K)
    x, means, products = jax.lax.fori_loop(0, sweeps, one_sweep, start)
    return PosteriorMoments(x.T, means.T, products + chains.weight.sum() / total_precision)


def _truncated_normal(uniform: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """By inversion, in the lower tail, where probabilities keep their digits."""
    sign = jnp.where(low > 0, -1, 1)
    start, end = ndtr(sign * low), ndtr(sign * high)
    level = jnp.maximum(start + uniform * (end - start), jnp.finfo(uniform.dtype).tiny)
    return jnp.clip(sign * ndtri(level), low, high)
