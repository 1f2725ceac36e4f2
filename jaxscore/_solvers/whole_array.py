"""The objective, W and d, the estimate and its covariance, as compiled functions of an array."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine import curvature
from jaxscore._core.engine import objective as kernels
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.gram import join_tiles, with_gram
from jaxscore._core.engine.points import FLOORS
from jaxscore._core.engine.traced import traced_total
from jaxscore._solvers.traced import traced_solve
from jaxscore._support.promotion import standard_promotion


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


@_jit
def objective(
    criterion: Criterion, model: Model, batch: Batch, weight: Weight, arrays: list[Any]
) -> jax.Array:
    batch = _normalised(batch)
    origin = _arrays(model, starting_theta(model) * (not criterion.structure.affine))
    arrays, floor = [jnp.asarray(a, float) for a in arrays], FLOORS[batch.rows.dtype.name]
    return traced_total(
        kernels.finite_value, criterion.value_cost, criterion, batch, weight, arrays, origin, floor
    )


@_jit
def quadratic_form(
    criterion: Criterion, model: Model, batch: Batch, weight: Weight
) -> tuple[jax.Array, jax.Array]:
    rest = (
        criterion,
        _normalised(batch),
        weight,
        _arrays(model, jnp.zeros(criterion.spec.layout.size)),
    )
    pieces = traced_total(curvature.pieces, criterion.gram_cost, *rest)
    W = curvature.assemble(criterion, pieces)
    return (W + W.T) / 2, -traced_total(kernels.gradient, criterion.gradient_cost, *rest)


@_jit
def estimate(
    criterion: Criterion, model: Model, batch: Batch, weight: Weight, ridge: Any
) -> Params:
    W, d = quadratic_form(criterion, model, batch, weight)
    return model.unpack(traced_solve(W + ridge * jnp.eye(len(d)), d[:, None])[:, 0])


@_jit
def covariance(criterion: Criterion, model: Model, batch: Batch, weight: Weight) -> jax.Array:
    W, d = quadratic_form(criterion, model, batch, weight)
    scale = jnp.diag(W) ** -0.5
    rest = (
        criterion,
        _normalised(batch),
        weight,
        _arrays(model, traced_solve(W, d[:, None])[:, 0]),
        scale,
    )
    scaled = join_tiles(
        traced_total(with_gram(kernels.mapped_scores), criterion.gram_cost, *rest)[1]
    )
    return traced_solve(W, traced_solve(W, scaled / scale[:, None]).T / scale[:, None])
