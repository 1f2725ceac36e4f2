"""Several weights' equations, joined by the generalised method of moments.

Each of K weights gives q equations mean(ψ_k) = 0. With ψ all of them, G their Jacobian and S their
covariance, the efficient q combinations are G'S⁻¹ψ. They are taken at the first weight's estimate,
and scaled to have that weight's Jacobian. So a combination changes the scores, and leaves W, its
products and its factors as they are.

A sample's G and S are noisy, and their noises do not cancel. But if the model holds, then
G = -Cov(ψ, t), and with that estimate of it G'S⁻¹ψ is the regression of the likelihood's score on
ψ, whose residual is small. That is `by_information`. It keeps its coverage on far fewer rows.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.weight import Static, Weight
from jaxscore._core.engine import curvature, objective
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points, locate

# The first weight serves alone if the regression's errors are larger than its own by this factor,
# as when the model is wrong. Its own are too small, so a factor of 1 would waste good regressions.
_MOST_LOSS = 1.15

# Each weight after the first, with its geometry.
Others = tuple[tuple[Static, Weight], ...]


class Mixing(NamedTuple):
    """A row's score is `matrix` times its scores under each weight, each times `whitener`."""

    others: Others
    whitener: Any
    matrix: Any


def terms(
    criterion: Criterion, points: Points, arrays: Arrays, others: Others, whitener: Any, power: Any
) -> jax.Array:
    """For each row: its whitened scores under each weight, its whitened t, and 1.

    All are times its sample weight to this `power`.
    """
    unweighted = points._replace(sample_weight=jnp.ones_like(points.sample_weight))
    blocks = [
        *_scores_of_each(criterion, unweighted, arrays, others),
        curvature.statistics(criterion, points, arrays),
    ]
    stacked = jnp.vstack([*(whitener @ block for block in blocks), unweighted.sample_weight])
    is_real = points.sample_weight > 0
    return stacked * (is_real * jnp.where(is_real, points.sample_weight, 1) ** power)


def scores(
    criterion: Criterion, points: Points, arrays: Arrays, mixing: Mixing | None
) -> jax.Array:
    """(q, rows): each row's term in the equations, whether of one weight or of several."""
    if mixing is None:
        return objective.scores(criterion, points, arrays)
    each = _scores_of_each(criterion, points, arrays, mixing.others)
    return mixing.matrix @ jnp.vstack([mixing.whitener @ own for own in each])


def efficient_rows(
    gram: Any, jacobian: Any, whitener: Any, by_information: bool
) -> tuple[Any, Any]:
    """B with B G = I, and B times the mean scores, in NumPy or in JAX.

    `gram` is that of `terms` with a power of 1/2, and `jacobian` is the whitened G.
    """
    xp, (size, rank) = gram.__array_namespace__(), jacobian.shape
    means = gram[-1] / gram[-1, -1]
    covariance = gram / gram[-1, -1] - xp.outer(means, means)
    S = covariance[:size, :size]
    slopes = covariance[:size, size:-1] if by_information else jacobian
    instruments = solve_covariance(S, slopes, rank).T
    rows = xp.linalg.solve(instruments @ jacobian, instruments)
    if by_information:
        first = xp.eye(rank, size, dtype=S.dtype)
        combined, alone = (((whitener.T @ B @ S) * (whitener.T @ B)).sum(1) for B in (rows, first))
        is_worse = ~(xp.log(combined / alone).mean() / 2 < np.log(_MOST_LOSS))
        rows = xp.where(is_worse, first, rows)
    return rows, rows @ means[:size]


def solve_covariance(S: Any, right: Any, rank: int) -> Any:
    """S⁻¹ right, for blocks of `rank` equations. A ridge allows for weights that repeat another."""
    xp = S.__array_namespace__()
    scale = xp.repeat(S.diagonal().reshape(-1, rank).mean(axis=1), rank)[:, None] ** -0.5
    ridge = xp.finfo(S.dtype).eps ** (2 / 3) * xp.eye(len(S), dtype=S.dtype)
    return scale * xp.linalg.solve(scale * S * scale.T + ridge, scale * right)


def _scores_of_each(
    criterion: Criterion, points: Points, arrays: Arrays, others: Others
) -> list[jax.Array]:
    z = jax.vmap(criterion.geometry.z)(points.x) if criterion.geometry.has_boundary else points.x
    batch = Batch(
        z**2 if criterion.geometry.has_boundary else z, points.sample_weight, points.covariates
    )
    each = [_scores(criterion, points, arrays)]
    for static, weight in others:
        own = dataclasses.replace(criterion, geometry=static.function)
        each.append(_scores(own, _locate(own.geometry, batch, weight, 0.0), arrays))
    return each


# Weights of one form then share a trace.
_scores, _locate = jax.jit(objective.scores, static_argnums=0), jax.jit(locate, static_argnums=0)
