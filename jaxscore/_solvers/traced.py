"""A linear solve that works under `jit`, `vmap` and `grad`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve


def traced_solve(W: jax.Array, right: jax.Array) -> jax.Array:
    """W⁻¹ right, by Cholesky at a unit diagonal. NaN where W is singular."""
    fixed = jax.lax.stop_gradient(W)
    scale = jnp.diag(fixed)[:, None] ** -0.5
    factor = _one_at_a_time(jnp.linalg.cholesky)(fixed * scale * scale.T)
    regular = jnp.diag(factor).min() ** 2 > 4 * len(W) * jnp.finfo(W.dtype).eps

    def solve(_: Any, right: jax.Array) -> jax.Array:
        return scale * _one_at_a_time(lambda L, b: cho_solve((L, True), b))(factor, scale * right)

    times = functools.partial(jnp.matmul, W, precision="highest")
    solution = jax.lax.custom_linear_solve(times, right, solve, symmetric=True)
    return jnp.where(regular, solution, jnp.nan)


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    # On a CPU, batched LAPACK calls that run at once can take every thread and wait for ever.
    if jax.default_backend() == "cpu":
        return jax.custom_batching.sequential_vmap(function)
    return function
