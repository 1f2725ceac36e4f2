"""The objective, W and d, the estimate and its covariance, as compiled functions of an array."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from jaxscore._base.data.dataset import Batch
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.declare.weight import Static, Weight
from jaxscore._core.engine import combining, curvature
from jaxscore._core.engine import objective as kernels
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.gram import join_tiles, with_gram
from jaxscore._core.engine.points import FLOORS, Points
from jaxscore._core.engine.traced import traced_total


def _normalised(batch: Batch) -> Batch:
    batch = jax.tree.map(lambda x: jnp.asarray(x, float), batch)
    sample_weight = (
        jnp.ones(len(batch.rows)) if batch.sample_weight is None else batch.sample_weight
    )
    return batch._replace(sample_weight=sample_weight / sample_weight.sum())


def _arrays(model: Model, theta: Any) -> list[jax.Array]:
    return [jnp.asarray(array, float) for array in arrays_at(model, theta)]


def _jit(function: Callable[..., Any]) -> Any:
    return jax.jit(standard_promotion()(function), static_argnums=0)


class Weights(NamedTuple):
    """A weight, and any `others` that are combined with it, as in `combining`."""

    first: Weight
    others: combining.Others
    by_information: Static


@_jit
def objective(
    criterion: Criterion, model: Model, batch: Batch, weights: Weights, arrays: list[Any]
) -> jax.Array:
    rows = criterion, _normalised(batch), weights.first
    origin = _arrays(model, starting_theta(model) * (not criterion.structure.affine))
    arrays, floor = [jnp.asarray(a, float) for a in arrays], FLOORS[rows[1].rows.dtype.name]
    if weights.others and not criterion.structure.affine:
        return _moment_distance(criterion, batch, weights, arrays)
    value = traced_total(kernels.finite_value, criterion.value_cost, *rows, arrays, origin, floor)
    if not weights.others:
        return value
    theta = model.pack(criterion.spec.layout.params(arrays))
    alone = _own_form(criterion, model, batch, weights.first)[1]
    return value + theta @ (alone - _form(criterion, model, batch, weights, 0.0)[1])


@_jit
def quadratic_form(
    criterion: Criterion, model: Model, batch: Batch, weights: Weights
) -> tuple[jax.Array, jax.Array]:
    return _form(criterion, model, batch, weights, 0.0)[:2]


@_jit
def estimate(
    criterion: Criterion, model: Model, batch: Batch, weights: Weights, ridge: Any
) -> Params:
    W, d, _ = _form(criterion, model, batch, weights, ridge)
    return model.unpack(_minimum(W, d, ridge))


@_jit
def covariance(criterion: Criterion, model: Model, batch: Batch, weights: Weights) -> jax.Array:
    W, d, mixing = _form(criterion, model, batch, weights, 0.0)
    scale, arrays = jnp.diag(W) ** -0.5, _arrays(model, _minimum(W, d, 0.0))
    rest = criterion, _normalised(batch), weights.first, arrays, mixing, scale
    scaled = join_tiles(traced_total(with_gram(_scaled_scores), criterion.gram_cost, *rest)[1])
    return traced_solve(W, traced_solve(W, scaled / scale[:, None]).T / scale[:, None])


def _scaled_scores(
    criterion: Criterion, points: Points, arrays: Any, mixing: Any, scale: jax.Array
) -> jax.Array:
    return scale[:, None] * combining.scores(criterion, points, arrays, mixing)


def _minimum(W: jax.Array, d: jax.Array, ridge: Any) -> jax.Array:
    return traced_solve(W + ridge * jnp.eye(len(d)), d[:, None])[:, 0]


def _own_form(
    criterion: Criterion, model: Model, batch: Batch, weight: Weight
) -> tuple[jax.Array, jax.Array]:
    """W and d of one weight."""
    rest = (
        criterion,
        _normalised(batch),
        weight,
        _arrays(model, jnp.zeros(criterion.spec.layout.size)),
    )
    W = curvature.assemble(criterion, traced_total(curvature.pieces, criterion.gram_cost, *rest))
    return (W + W.T) / 2, -traced_total(kernels.gradient, criterion.gradient_cost, *rest)


def _form(
    criterion: Criterion, model: Model, batch: Batch, weights: Weights, ridge: Any
) -> tuple[jax.Array, jax.Array, combining.Mixing | None]:
    """W, d and the mixing. A combination has its first weight's W, as in `solve_combined`."""
    W, d = _own_form(criterion, model, batch, weights.first)
    if not weights.others:
        return W, d, None
    theta, scale = _minimum(W, d, ridge), jnp.diag(W) ** -0.5
    R = jax.lax.stop_gradient(
        jnp.linalg.inv(jnp.linalg.cholesky(W * scale * scale[:, None])) * scale
    )
    jacobians = [
        _own_form(dataclasses.replace(criterion, geometry=static.function), model, batch, weight)[0]
        for static, weight in weights.others
    ]
    with jax.default_matmul_precision("highest"):
        G = jnp.vstack([R @ jacobian @ R.T for jacobian in (W, *jacobians)])
        gram = _joint_gram(criterion, batch, weights, _arrays(model, theta), R)
        rows, mean = combining.efficient_rows(gram, G, R, weights.by_information.function)
        return W, W @ theta - W @ R.T @ mean, combining.Mixing(weights.others, R, W @ R.T @ rows)


def _moment_distance(
    criterion: Criterion, batch: Batch, weights: Weights, arrays: list[Any]
) -> jax.Array:
    """mean(ψ)'S⁻¹mean(ψ) / 2, with S at the same parameters: the continuously updated criterion."""
    q = criterion.spec.layout.size
    gram, size = (
        _joint_gram(criterion, batch, weights, arrays, jnp.eye(q)),
        q * (1 + len(weights.others)),
    )
    mean = gram[:size, -1:]
    return (
        mean * combining.solve_covariance(gram[:size, :size] - mean * mean.T, mean, 1)
    ).sum() / 2


def _joint_gram(
    criterion: Criterion, batch: Batch, weights: Weights, arrays: list[Any], R: jax.Array
) -> jax.Array:
    rest = criterion, _normalised(batch), weights.first, arrays, weights.others, R, 0.5
    return join_tiles(traced_total(with_gram(combining.terms), criterion.gram_cost, *rest)[1])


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
