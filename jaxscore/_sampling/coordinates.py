"""Unconstrained coordinates for MCMC.

On the sphere they are a vector of about unit length. On the simplex they are log-ratios to the
last part, unless some alpha is below 1. Then log-ratios have tails of length 1/alpha next to walls
of width 1, which no one step size suits. So the coordinates are the logits of stick-breaking,
which are independent under a Dirichlet, with each long tail drawn in.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._declare.specification import Specification
from jaxscore._sampling.target import LOG_FLOOR, log_density_at
from jaxscore._support.promotion import standard_promotion


@standard_promotion()
def pull_back(
    spec: Specification, arrays: list[Any], covariates: Any, alpha: jax.Array, x: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The log-density of the coordinates `x`, and the point that they stand for."""
    if spec.on == "sphere":
        radius = jnp.linalg.norm(x)
        shell = -(25 + spec.dim) * (radius - 1) ** 2 / 2
        return log_density_at(spec, arrays, x / radius, covariates) + shell, x / radius
    logits, slopes = jax.jvp(lambda x: _stretch(x, alpha), (x,), (jnp.ones_like(x),))
    broken_off = jax.nn.softplus(logits) @ np.tri(spec.dim, spec.dim - 1).T
    point = jax.nn.log_softmax(jnp.append(logits, 0) - _has_long_tail(alpha) * broken_off)
    floored = jnp.maximum(point, LOG_FLOOR)
    value = log_density_at(spec, arrays, floored, covariates) + alpha @ (point - floored)
    return value + jnp.log(slopes).sum(), point


@jax.jit
@jax.vmap
@standard_promotion()
def simplex_coordinates(points: jax.Array, alpha: jax.Array) -> jax.Array:
    """The coordinates of points of the simplex, each with its own alpha."""
    remainders = jax.lax.cumlogsumexp(points, reverse=True)[1:]
    logits = points[:-1] - jnp.where(_has_long_tail(alpha), remainders, points[-1])
    reach = jnp.abs(logits - _stretch(jnp.zeros_like(logits), alpha))  # as no slope is below 1

    def bisect(i: jax.Array, x: jax.Array) -> jax.Array:
        return x + jnp.sign(logits - _stretch(x, alpha)) * reach / 2.0 ** (i + 1)

    return jax.lax.fori_loop(0, 50, bisect, jnp.zeros_like(logits))


def _has_long_tail(alpha: jax.Array) -> jax.Array:
    return alpha.min() < 0.99


def _stretch(x: jax.Array, alpha: jax.Array) -> jax.Array:
    """An increasing map whose slope in each tail is the length of that tail of the logit."""

    def tail(x: jax.Array, rate: jax.Array) -> jax.Array:
        length = jnp.maximum(1 / rate, 1)
        return (length - 1) * jax.nn.softplus(x - jnp.log(length) / 2)

    return x + tail(x, alpha.sum() - jnp.cumsum(alpha)[:-1]) - tail(-x, alpha[:-1])
